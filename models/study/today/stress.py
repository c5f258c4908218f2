"""Each factor's move under a stress, as stated and with nothing else moving.

A move is the simple return of the factor's index, with one entry for each column of the market.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from tailcast.models.errors import InputError, unknown
from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.market.factors import Factors
from tailcast.models.market.prices import Market
from tailcast.models.market.tenors import parse_tenor
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.specs.spec import ANY_OTHER
from tailcast.models.study.questions import Stress
from tailcast.models.study.timeline import Timeline
from tailcast.models.study.today.stress_spreads import without_negative_spreads
from tailcast.models.study.today.stress_volatilities import (
    with_unquoted_maturities,
    without_calendar_arbitrage,
)


def stated_moves(name: str, timeline: Timeline) -> Floats:
    """Return each factor's move as the stress `name` states it, by a shock or a past stretch.

    It is NaN for the factors that have no shock, or no quote at one end of the stretch. But in a
    past stretch, an underlying's volatilities move together if any of them was quoted.
    """
    market = timeline.market
    if timeline.study.stress[name].start is None:
        return _by_column(shocks_of(name, timeline), market)
    moves = with_unquoted_maturities(_past_moves(name, timeline), market)
    return within_bounds(moves, ~np.isnan(moves), market)


def within_bounds(moves: Floats, may_change: Flags, market: Market) -> Floats:
    """Keep the moves that `may_change` to levels that the spreads and volatilities can take."""
    moves = without_negative_spreads(moves, may_change, market)
    return without_calendar_arbitrage(moves, may_change, market)


def _by_column(moves: Mapping[str, float], market: Market) -> Floats:
    return np.array([moves.get(asset, np.nan) for asset in market.assets])


def _past_moves(name: str, timeline: Timeline) -> Floats:
    stress, market = timeline.study.stress[name], timeline.market
    if name in timeline.dated.replays:
        return _by_column(timeline.dated.replays[name], market)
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
