"""VaR and ES forecasts: tested one by one, then compared."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tailcast.models.evaluation import comparison
from tailcast.models.evaluation.coverage import error_sums, exceeds
from tailcast.models.evaluation.exceedance import FEWEST_IN_TAIL, TESTS, WITHOUT_RISK, validate
from tailcast.models.evaluation.forecast import Forecasts
from tailcast.models.evaluation.judgement import TIMING_TESTS, VERDICTS, judge
from tailcast.models.evaluation.resampling import block_shares
from tailcast.models.evaluation.rounding import fixed_rate_errors
from tailcast.models.evaluation.schedule import Position
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.study.positions import position_value
from tailcast.tasks.results.arrays import Grid


class _Series(NamedTuple):
    """By the first day of each period, and NaN on other days. `var` and `es` are by level too."""

    model: str
    window: int
    realized: Floats
    var: Floats
    es: Floats


def add_exceedances(grid: Grid) -> None:
    context, study = grid.context, grid.study
    if not context.timeline.cases:
        return
    grid.axes.update(
        portfolio=[case.label for case in context.timeline.cases],
        level=list(context.timeline.recorder.levels),
        test=list(TESTS),
        rival_model=grid.axes["model"],
        rival_window=grid.axes["window"],
        loss=list(comparison.LOSSES),
    )
    series: dict[str, list[_Series]] = {case.label: [] for case in context.timeline.cases}
    for length in study.windows:
        positions, errors = context.positions(length), _rounding(grid, length)
        for position in positions:
            _add_position(grid, position, length)
        for model in study.models:
            stored = context.keys.forecasts(model, length).read(context.keys.forecast_names(length))
            for index, position in enumerate(positions):
                rows = np.full((len(position.weights), stored.shape[-1]), math.nan)
                rows[length:] = stored[:, :, index].reshape(-1, rows.shape[1])[: len(rows) - length]
                every = context.timeline.recorder.unpack(rows)
                riskless = _allow_for_rounding(position, every, errors)
                own = _add_tests(grid, model, length, position, every, riskless)
                series[position.case.label].append(own)
            note_thin_tails(grid, model, model, length, grid.axes["level"], few_too=True)
    shares = cache(lambda periods: block_shares(periods, np.random.default_rng(study.seed)))
    for label, rivals in series.items():
        _add_comparisons(grid, label, rivals, shares)


def note_thin_tails(
    grid: Grid, source: str, model: str, length: int, levels: Sequence[float], few_too: bool = False
) -> None:
    count = _scenarios(grid, model, length)
    for level in levels:
        if (beyond := tail_count(count, level)) < 1:
            detail = (
                f"{count} scenarios cannot resolve the level {level:g}; "
                "its VaR and ES are both the worst scenario, and too low"
            )
            grid.note_once(source, length, "thin-tail", detail)
        elif few_too and beyond < FEWEST_IN_TAIL:
            detail = f"only {beyond:.3g} of {count} scenarios lie beyond the level {level:g}"
            grid.note_once(source, length, "few-scenarios", f"{detail}; its VaR and ES are rough")


def _scenarios(grid: Grid, model: str, length: int, horizon: int = 1) -> int:
    """How many lie behind a forecast; behind the middle one, if the windows expand."""
    rows = (
        (length + grid.context.timeline.stops(length)[-1]) // 2 if grid.study.expanding else length
    )
    return grid.study.recipe(model).count(rows - horizon + 1)


def _by_last_day(grid: Grid, position: Position, values: Floats) -> Floats:
    """From the first day of each period to the `date` axis, where it stands on its last."""
    starts = np.flatnonzero(~np.isnan(position.realized))
    moved = np.full((len(values), *values.shape[1:]), math.nan)
    moved[starts + position.case.horizon - 1] = values[starts]
    return moved[grid.days]


def _add_position(grid: Grid, position: Position, length: int) -> None:
    case, context = position.case, grid.context
    at = {"portfolio": case.label, "window": length}
    grid.put("realized", at, "date", _by_last_day(grid, position, position.realized))
    strategy = None if case.single_asset else grid.study.strategies[case.holder]
    if strategy and strategy.shares is not None:
        value = position_value(strategy, position)
        grid.put("position_value", at, "date", _by_last_day(grid, position, value))
    for day, column in np.argwhere(position.unmodelled[1:] & ~position.unmodelled[:-1]):
        detail = (
            f"{case.label} holds it, but the models lack it; VaR and ES leave it out while it has "
            "no price, and are withheld while it has one"
        )
        event = Event("unmodelled-position", detail, context.market.assets[column])
        grid.events.append(event.located("exceedance", length, context.market.closes[day + 1]))
    periods = np.count_nonzero(~np.isnan(position.realized))
    for level in grid.axes["level"]:
        if (expected := tail_count(int(periods), level)) < FEWEST_IN_TAIL:
            detail = (
                f"{case.label} has {periods} periods, so {expected:.2g} exceedances are expected "
                f"at the level {level:g}; that is too few for its tests to tell much"
            )
            grid.note_once("exceedance", length, "short-sample", detail)


def _rounding(grid: Grid, length: int) -> Floats:
    """`fixed_rate_errors` by day and asset, from the last window before each day."""
    context = grid.context
    errors = np.zeros(context.market.prices.shape)
    for stop in context.timeline.stops(length):
        rows = slice(stop - length, stop + 1)
        found = fixed_rate_errors(context.market.prices[rows], context.market.closes[rows])
        errors[stop : stop + grid.study.rebalance] = found
    return errors


def _allow_for_rounding(position: Position, forecasts: Forecasts, errors: Floats) -> Flags:
    """Where rounding is all the risk that is held, raise VaR and ES by it and drop the PIT.

    Gives those periods, which test nothing; or none, if a loss on one proved the risk real.
    """
    sizes, errors = np.abs(position.weights), errors[:, position.columns]
    error = (sizes * errors).sum(axis=1) * position.case.horizon
    # A model with no mean takes the rate itself for a spread, and an optimiser leaves crumbs.
    only_fixed = (sizes * (errors == 0)).sum(axis=1) <= error
    riskless = (error > 0) & (only_fixed | (forecasts.spread <= error))
    for risks in (forecasts.var, forecasts.es):
        risks[riskless] += error[riskless, None]
    if exceeds(-position.realized[riskless, None], forecasts.var[riskless]).any():
        return np.zeros(riskless.size, dtype=bool)
    forecasts.pit[riskless] = math.nan
    return np.asarray(riskless)


def _add_tests(
    grid: Grid, model: str, length: int, position: Position, every: Forecasts, riskless: Flags
) -> _Series:
    recorder, levels = grid.context.timeline.recorder, np.array(grid.axes["level"])
    at: dict[str, Any] = {"model": model, "window": length, "portfolio": position.case.label}
    realized = np.where(riskless, math.nan, position.realized)
    tested = ~np.isnan(realized)
    for name, values in (("value_at_risk", every.var), ("expected_shortfall", every.es)):
        grid.put(name, at, "level date", _by_last_day(grid, position, values).T)
        grid.put(f"next_{name}", at, "level", values[-1])
    grid.put("pit", at, "date", _by_last_day(grid, position, every.pit))
    if untested := np.count_nonzero(riskless & ~np.isnan(position.realized)):
        detail = f"{position.case.label} earned a fixed rate in {untested} periods"
        grid.note_once(model, length, "no-risk", f"{detail}, which are not tested")
    found = [WITHOUT_RISK if untested else {}] * levels.size
    if tested.any():
        sample = (realized[tested], Forecasts(*(part[tested] for part in every)))
        found = list(validate(*sample, recorder.levels, recorder.simulations, grid.study.seed))
    table = np.array([[own.get(test, (math.nan,) * 2) for test in TESTS] for own in found], float)
    _add_verdicts(grid, at, table, int(tested.sum()))
    grid.put("statistic", at, "level test", table[:, :, 0])
    grid.put("p_value", at, "level test", table[:, :, 1])
    fewest = min(int(tested.sum()), _scenarios(grid, model, length, position.case.horizon))
    grid.put("too_few", at, "level", [tail_count(fewest, x) < FEWEST_IN_TAIL for x in levels])
    rates = table[:, TESTS.index("exceedance-ratio"), 0] if tested.any() else math.nan
    squared, absolute = error_sums(rates, levels)
    figures = {
        "periods": tested.sum(),
        "squared_error_sum": squared,
        "absolute_error_sum": absolute,
    }
    grid.put_figures("scores", at, "score", figures)
    return _Series(model, length, realized, every.var.copy(), every.es.copy())


def _add_verdicts(grid: Grid, at: dict[str, Any], table: Floats, periods: int) -> None:
    """`table` has a statistic and a p-value for each level and test."""
    hits = np.nan_to_num(table[:, TESTS.index("binomial"), 0])
    timing = table[:, [TESTS.index(test) for test in TIMING_TESTS], 1]
    judged = [
        judge(int(count), periods, level, p_values)
        for count, level, p_values in zip(hits, grid.axes["level"], timing, strict=True)
    ]
    grid.put("verdict", at, "level", [VERDICTS.index(own.verdict) for own in judged])
    grid.put("rate_lower", at, "level", [own.lower for own in judged])
    grid.put("rate_upper", at, "level", [own.upper for own in judged])


def _add_comparisons(
    grid: Grid, label: str, rivals: list[_Series], shares: Callable[[int], Floats]
) -> None:
    """On the periods that all windows cover, and across windows only if they hold the same."""
    groups = [[r for r in rivals if r.window == length] for length in grid.study.windows]
    days = [_tested_by_all(rivals)] * len(groups)
    if days[0].size < comparison.FEWEST_PERIODS:
        # Holding periods begin on other days for each window length.
        days = [_tested_by_all(group) for group in groups]
    elif np.ptp([rival.realized[days[0]] for rival in rivals], axis=0).max() <= 1e-12:
        groups, days = [rivals], days[:1]
    if (periods := min(map(len, days))) < comparison.FEWEST_PERIODS:
        return
    grid.put("compared_periods", {"portfolio": label}, "", periods)
    samples = [(group, own[-periods:]) for group, own in zip(groups, days, strict=True)]
    for (group, common), (k, level) in product(samples, enumerate(grid.axes["level"])):
        losses = -group[0].realized[common, None]
        var = np.column_stack([rival.var[common, k] for rival in group])
        es = np.column_stack([rival.es[common, k] for rival in group])
        scores = (
            comparison.quantile_loss(losses, var, level),
            comparison.fz0_loss(losses, var, es, level),
        )
        for name, scored in zip(comparison.LOSSES, scores, strict=True):
            if (usable := np.flatnonzero(np.isfinite(scored).all(axis=0))).size:
                members = [group[column] for column in usable]
                at = {"portfolio": label, "level": level, "loss": name}
                _add_ranking(grid, at, members, scored[:, usable], shares(periods))


def _tested_by_all(rivals: list[_Series]) -> Indices:
    return np.flatnonzero(~np.isnan(np.sum([rival.realized for rival in rivals], axis=0)))


def _add_ranking(
    grid: Grid, case: dict[str, Any], members: list[_Series], losses: Floats, shares: Floats
) -> None:
    included = comparison.model_confidence_set(losses, shares)
    statistics, p_values = comparison.diebold_mariano(losses)
    for i, own in enumerate(members):
        at = {"model": own.model, "window": own.window, **case}
        grid.put("mean_loss", at, "", losses[:, i].mean())
        grid.put("mcs_p_value", at, "", included[i])
        for j, rival in enumerate(members):
            if i != j:
                pair = {**at, "rival_model": rival.model, "rival_window": rival.window}
                grid.put("dm_statistic", pair, "", statistics[i, j])
                grid.put("dm_p_value", pair, "", p_values[i, j])
