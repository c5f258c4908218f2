"""A run's VaR and ES forecasts, with their tests and comparisons."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.evaluation import comparison
from tailcast.models.evaluation.exceedance import (
    FEWEST_IN_TAIL,
    TESTS,
    Assessment,
    assess,
    assess_points,
)
from tailcast.models.evaluation.fixed_rates import allow_for_rounding, errors_by_day
from tailcast.models.evaluation.forecast import Forecasts
from tailcast.models.evaluation.judgement import VERDICTS
from tailcast.models.evaluation.resampling import block_shares
from tailcast.models.evaluation.rivals import Rival, common_samples, scored
from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.risk import tail_count
from tailcast.models.study.histories import portfolio_value
from tailcast.tasks.results.arrays import Grid
from tailcast.tasks.results.rivals import rivals_of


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
    series: dict[str, list[Rival]] = {case.label: [] for case in context.timeline.cases}
    for length in study.windows:
        positions, stops = context.positions(length), context.timeline.stops(length)
        latest = context.timeline.latest(length)[stops[0] :]
        since = np.arange(latest.size) + stops[0] - np.take(stops, latest)
        errors = errors_by_day(context.market, length, stops)
        for position in positions:
            _add_position(grid, position, length)
        for model in study.models:
            stored = context.keys.forecasts(model, length).read(
                context.keys.forecast_names(length, model)
            )
            for index, position in enumerate(positions):
                rows = np.full((len(position.weights), stored.shape[-1]), math.nan)
                rows[stops[0] :] = stored[latest, since, index]
                rows[~position.due] = math.nan  # a task cannot know of a ruin before its windows
                every = context.timeline.recorder.unpack(rows)
                riskless = allow_for_rounding(position, every, errors)
                own = _add_tests(grid, model, length, position, every, riskless)
                series[position.case.label].append(own)
            _add_simulation_error(grid, model, length)
            note_thin_tails(grid, model, model, length, grid.axes["level"], few_too=True)
    shares = cache(lambda periods: block_shares(periods, np.random.default_rng(study.seed)))
    longest = max(study.windows)
    for position in context.positions(longest):
        rivals = series[position.case.label]
        ours = next(own for own in rivals if own.window == longest)
        for theirs in list(rivals_of(grid, position, longest, ours)):
            found = assess_points(theirs.realized, theirs.var, theirs.es, grid.axes["level"])
            _put_tests(grid, position, theirs, found, found.scores["periods"])
            rivals.append(theirs)
    for label, rivals in series.items():
        for group, days in common_samples(rivals):
            grid.put("compared_periods", {"portfolio": label}, "", days.size)
            for level, loss, members, losses in scored(group, days, grid.axes["level"]):
                at = {"portfolio": label, "level": level, "loss": loss}
                _add_ranking(grid, at, members, losses, shares)


def add_next_risk(grid: Grid, risk: pd.DataFrame) -> None:
    """Replace the backtest's last forecasts by today's, which have always seen the last close."""
    if not grid.context.timeline.cases:
        return
    names = {"var": "next_value_at_risk", "es": "next_expected_shortfall"}
    if grid.study.exceedance and grid.study.exceedance.replicates:
        names |= {f"{column}_error": f"{name}_error" for column, name in names.items()}
    keys = ["model", "window", "portfolio"]
    for labels, by_level in risk.groupby(keys, sort=False):
        for column, name in names.items():
            grid.put(name, dict(zip(keys, labels, strict=True)), "level", by_level[column])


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


def _add_simulation_error(grid: Grid, model: str, length: int) -> None:
    if place := grid.context.keys.noise(model, length):
        (errors,), at = place[0].read([place[1]]), {"model": model, "window": length}
        errors[[not own.due[-1] for own in grid.context.positions(length)]] = math.nan
        grid.put("next_value_at_risk_error", at, "portfolio level", errors[:, 0])
        grid.put("next_expected_shortfall_error", at, "portfolio level", errors[:, 1])


def _add_position(grid: Grid, position: PortfolioHistory, length: int) -> None:
    case, context = position.case, grid.context
    at = {"portfolio": case.label, "window": length}
    grid.put("realized", at, "date", position.by_last_day(position.realized)[grid.days])
    if (value := portfolio_value(context.portfolios, position)) is not None:
        grid.put("position_value", at, "date", position.by_last_day(value)[grid.days])
    for lacking, outcome in (
        (position.suspended, "its risk is that of its own past, grown with the wait"),
        (position.uncovered, "it has too few returns of its own, so VaR and ES are withheld"),
    ):
        for day, column in np.argwhere(lacking[1:] & ~lacking[:-1]):
            detail = f"{case.label} holds it, but the models lack it; {outcome}"
            asset = context.market.assets[position.columns][column]
            event = Event("unmodelled-position", detail, asset)
            grid.events.append(event.located("exceedance", length, context.market.closes[day + 1]))
    periods = np.count_nonzero(~np.isnan(position.realized))
    for level in grid.axes["level"]:
        if (expected := tail_count(int(periods), level)) < FEWEST_IN_TAIL:
            detail = (
                f"{case.label} has {periods} periods, so {expected:.2g} exceedances are expected "
                f"at the level {level:g}; that is too few for its tests to tell much"
            )
            grid.note_once("exceedance", length, "short-sample", detail)


def _add_tests(
    grid: Grid,
    model: str,
    length: int,
    position: PortfolioHistory,
    every: Forecasts,
    riskless: Flags,
) -> Rival:
    recorder = grid.context.timeline.recorder
    at = {"model": model, "window": length, "portfolio": position.case.label}
    realized = np.where(riskless, math.nan, position.realized)
    grid.put("pit", at, "date", position.by_last_day(every.pit)[grid.days])
    if untested := int(np.count_nonzero(riskless & ~np.isnan(position.realized))):
        detail = f"{position.case.label} earned a fixed rate in {untested} periods"
        grid.note_once(model, length, "no-risk", f"{detail}, which are not tested")
    found = assess(realized, every, recorder, grid.study.seed, untested > 0)
    own = Rival(model, length, realized, every.var.copy(), every.es.copy())
    _put_tests(grid, position, own, found, _scenarios(grid, model, length, position.case.horizon))
    return own


def _put_tests(
    grid: Grid, position: PortfolioHistory, own: Rival, found: Assessment, scenarios: float
) -> None:
    at = {"model": own.model, "window": own.window, "portfolio": position.case.label}
    for name, values in (("value_at_risk", own.var), ("expected_shortfall", own.es)):
        grid.put(name, at, "level date", position.by_last_day(values)[grid.days].T)
        grid.put(f"next_{name}", at, "level", values[-1])
    grid.put("verdict", at, "level", [VERDICTS.index(each.verdict) for each in found.judged])
    grid.put("rate_lower", at, "level", [each.lower for each in found.judged])
    grid.put("rate_upper", at, "level", [each.upper for each in found.judged])
    grid.put("statistic", at, "level test", found.statistics)
    grid.put("p_value", at, "level test", found.p_values)
    fewest = int(min(found.scores["periods"], scenarios))
    thin = [tail_count(fewest, level) < FEWEST_IN_TAIL for level in grid.axes["level"]]
    grid.put("too_few", at, "level", thin)
    grid.put_figures("scores", at, "score", found.scores)


def _add_ranking(
    grid: Grid,
    case: dict[str, Any],
    members: list[Rival],
    losses: Floats,
    shares: Callable[[int], Floats],
) -> None:
    alone = len(members) == 1  # which saves drawing the resamples
    included = np.ones(1) if alone else comparison.model_confidence_set(losses, shares(len(losses)))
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
