"""Each factor's move under a stress: as stated, with nothing else moving, and as the model implies.

A move is the simple return of the factor's index, with one entry for each column of the market.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from tailcast.models.errors import InputError, unknown
from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.market.factors import Factors
from tailcast.models.market.prices import Market
from tailcast.models.market.tenors import parse_tenor
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.lazy_matrix import Matrix, blocks_of, take_columns
from tailcast.models.specs.spec import ANY_OTHER
from tailcast.models.study.questions import Stress
from tailcast.models.study.timeline import Timeline


def stated_moves(name: str, timeline: Timeline) -> Floats:
    """Return each factor's move as the stress `name` states it, by a shock or a past stretch.

    It is NaN for the factors that have no shock, or no quote at one end of the stretch.
    """
    stress, market = timeline.study.stress[name], timeline.market
    if stress.start is None or name in timeline.dated.replays:
        by_name = timeline.dated.replays[name] if stress.start else shocks_of(name, timeline)
        return np.array([by_name.get(asset, np.nan) for asset in market.assets])
    days = np.array([stress.start, stress.end], dtype="datetime64[D]")
    ends = np.searchsorted(market.closes, days, side="right") - 1
    # A price that was carried over more than a holiday would hide the move.
    first, last = np.where(market.waited[ends] > LONGEST_HOLIDAY, np.nan, market.prices[ends])
    return np.asarray(last / first - 1)


def shocks_of(name: str, timeline: Timeline) -> dict[str, float]:
    """Return the moves that the shocks of the stress `name` state, by factor.

    Raises:
        InputError: If a shock names nothing in the market, or a factor is shocked in two ways.
    """
    study, market, key = timeline.study, timeline.market, f"stress.{name}"
    stress, levels = study.stress[name], dict(zip(market.assets, market.levels[-1], strict=True))
    moves: dict[str, float] = {}

    def add(column: str, move: float) -> None:
        if moves.setdefault(column, move) != move:
            raise InputError(f"{key}: it moves {column} in two ways; keep one")

    base = study.data.currency.base if study.data.currency else None
    rates = stress.exchange_rates(base, market.assets, key)
    for asset, shock in stress.shocks.items():
        factor = market.factors.get(asset)
        if asset in rates:
            code, move = rates[asset]
            add(market.factors.exchange_rates[code], move)
        elif asset in market.factors.series:
            raise InputError(
                f"{key}.shocks: {asset} is no price; move it under `rates`, `spreads` or "
                "`volatilities`"
            )
        elif factor.scale:
            add(asset, factor.move(levels[asset], shock * abs(levels[asset])))
        else:
            add(asset, shock)
    _check_volatilities(stress, market, key)
    for column, change in _level_changes(stress, market.factors, key):
        factor = market.factors.get(column)
        if np.isnan(levels[column]):  # a maturity that is not quoted yet
            continue
        if factor.kind == "volatility" and levels[column] + change <= 0:
            raise InputError(
                f"{key}.volatilities: {column} is {levels[column]:.1%}, so it cannot change by "
                f"{change:g}; give a smaller fall"
            )
        add(column, factor.move(levels[column], change))
    return moves


def parallel_volatilities(stress: Stress, factors: Factors) -> frozenset[str]:
    """Return the volatility factors that a stress moves by the same points at all maturities."""
    return frozenset(column for column, _ in _volatility_changes(stress, factors))


def direct_moves(stated: Floats, market: Market) -> Floats:
    """Fill in the moves that the stress does not state, as if nothing else moved.

    A foreign price then stays as it is in its own currency, and so follows its exchange rate.
    """
    moves, factors = np.nan_to_num(stated), market.factors
    for asset, code in factors.quoted_in.items():
        column, rate = market.columns_of([asset, factors.exchange_rates[code]])
        if np.isnan(stated[column]):
            moves[column] = moves[rate]
    return moves


def implied_moves(stated: Floats, scenarios: Matrix, modelled: Flags, market: Market) -> Floats:
    """Fill in the moves of the `modelled` factors that the stress does not state.

    Each gets the stated moves times its slopes on them in the `scenarios` (scenarios, all factors).
    That is how far the conditional mean of any elliptical law shifts. A stress takes no time, so
    the scenarios' own means are left out. A few wild scenarios would rule the slopes, so each is
    damped by its size. Nothing loses more than all, and a volatility, which is regressed in logs,
    stays positive. The factors that are not modelled get their `direct_moves`.
    """
    all_moves = direct_moves(stated, market)
    moves, given = stated[modelled], ~np.isnan(stated[modelled])
    if given.all() or not given.any():
        return all_moves
    names = np.array(market.assets)[modelled]
    in_logs = np.array([market.factors.get(name).kind == "volatility" for name in names])
    columns = np.flatnonzero(modelled)
    logs = np.log1p(np.maximum(take_columns(scenarios, columns[in_logs]), -0.99))
    moves[in_logs] = np.log1p(moves[in_logs])
    known = take_columns(scenarios, columns[given])
    known[:, in_logs[given]] = logs[:, given[in_logs]]
    known -= known.mean(axis=0)
    shapes = _stated_shapes(list(names[given]), moves[given], market.factors)
    known = known @ shapes
    scales = np.maximum(known.std(axis=0), 1e-12)
    known /= scales
    damping = (1 + np.einsum("ij,ij->i", known, known) / known.shape[1] / 9) ** -0.5
    known *= damping[:, None]
    # A regression's prediction is a weighted sum of the scenarios, with the same weights for all.
    target = moves[given] @ shapes / scales
    weights = np.linalg.lstsq(known.T, target, rcond=1e-6)[0] * damping
    weights -= weights.mean()
    implied = np.zeros(columns.size)
    for rows, block in blocks_of(scenarios):
        implied += (weights[rows] @ block)[columns]
    implied[in_logs] = weights @ logs
    moves[~given] = implied[~given]
    moves[in_logs] = np.expm1(moves[in_logs])
    all_moves[modelled] = np.where(given, stated[modelled], np.maximum(moves, -1))
    return _without_calendar_arbitrage(all_moves, modelled & np.isnan(stated), market)


def _without_calendar_arbitrage(moves: Floats, is_implied: Flags, market: Market) -> Floats:
    """Cap each implied volatility where its total variance reaches that of the next maturity.

    The shortest have the steepest slopes, so in a crash they would leave the others far behind.
    """
    moves, levels = moves.copy(), market.levels[-1]
    for series in market.factors.volatilities.values():
        columns = market.columns_of(series.factors)
        deviations = dict(
            zip(columns.tolist(), levels[columns] * np.sqrt(series.years), strict=True)
        )
        quoted = [column for column, deviation in deviations.items() if deviation > 0]
        for longer, shorter in pairwise(reversed(quoted)):
            if is_implied[shorter]:
                # Where today's quotes cross already, a stress need not put them right.
                room = max(deviations[longer] / deviations[shorter], 1)
                moves[shorter] = min(moves[shorter], room * (1 + moves[longer]) - 1)
    return moves


def _stated_shapes(names: list[str], moves: Floats, factors: Factors) -> Floats:
    """Return the combinations of the stated factors to regress on, shape (stated, regressors).

    A curve's tenors are all but collinear, so slopes on each would be noise, which a large shock
    multiplies. Each curve, and each underlying's volatilities, therefore counts once: by how far
    it moves in the stated shape.
    """
    shapes, kept = np.eye(len(names)), np.ones(len(names), dtype=bool)
    for structure in (*factors.curves.values(), *factors.volatilities.values()):
        if places := [names.index(name) for name in structure.factors if name in names]:
            largest = np.abs(moves[places]).max()
            shapes[places, places[0]] = moves[places] / largest if largest else 1
            kept[places[1:]] = False
    return shapes[:, kept]


def _level_changes(stress: Stress, factors: Factors, key: str) -> Iterator[tuple[str, float]]:
    """Yield each zero rate, spread and volatility that the stress names, with what it adds."""
    for code, shock in stress.rates.items():
        _check_named(code, factors.curves, f"{key}.rates", "curve")
        curve = factors.curves[code]
        by_tenor = shock if isinstance(shock, dict) else {"1Y": shock}
        points = sorted((parse_tenor(tenor).years, change) for tenor, change in by_tenor.items())
        changes = np.interp(curve.years, *np.transpose(points))
        yield from zip(curve.factors, changes.tolist(), strict=True)
    for spread, change in stress.spreads.items():
        _check_named(spread, factors.spreads, f"{key}.spreads", "spread")
        yield factors.spreads[spread], change
    yield from _volatility_changes(stress, factors)


def _check_volatilities(stress: Stress, market: Market, key: str) -> None:
    """Refuse a name that has no series. `"*"` in the data gives one to every price."""
    known = list(market.factors.volatilities)
    if ANY_OTHER in known:
        known += [name for name in market.assets if market.factors.get(name).kind == "price"]
    for underlying in stress.volatilities:
        if underlying != ANY_OTHER or not known:
            _check_named(underlying, known, f"{key}.volatilities", "volatility")


def _volatility_changes(stress: Stress, factors: Factors) -> Iterator[tuple[str, float]]:
    """Yield each volatility with what it adds. An underlying without its own moves that of "*"."""
    named, known = set[str](), factors.volatilities
    for underlying, change in stress.volatilities.items():
        series = known.get(underlying, known.get(ANY_OTHER))
        if underlying != ANY_OTHER and series:
            named.update(series.factors if underlying in known else ())
            yield from ((column, change) for column in series.factors)
    if ANY_OTHER in stress.volatilities:
        for column, factor in factors.by_name.items():
            if factor.kind == "volatility" and column not in named:
                yield column, stress.volatilities[ANY_OTHER]


def _check_named(name: str, known: Collection[str], key: str, noun: str) -> None:
    if name not in known:
        source = {"curve": "curves", "spread": "spreads", "volatility": "volatilities"}[noun]
        problem = unknown(noun, name, known) if known else f"there is no {noun} for {name}"
        raise InputError(f"{key}: {problem}; data.{source} gives them")
