"""Finding limits and costs that were written in the wrong unit."""

import math
import warnings
from collections.abc import Iterator

from scipy.special import ndtri

from tailcast.models.errors import InputError, TailcastWarning
from tailcast.models.portfolio.costs import DEAR_TRADE, Costs
from tailcast.models.strategies.limits import WeightLimits
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.models.strategies.solvers.side_limits import WILDEST_TRACKING_ERROR

_LARGEST_BETA, _LARGEST_LEVERAGE = 10.0, 99.0
_BOLD_TRACKING_ERROR, _BOLD_VOLATILITY = 0.1, 1.0
_BOLD_WEIGHT = 5.0
"""A fund that borrows or sells short could hold five times its wealth in one name, but few do."""


def check_limit_units(strategy: str, limits: WeightLimits) -> None:
    """Refuse a limit that is beyond the fund's reach; warn of one that is merely implausible."""
    for beta in filter(None, limits.beta or ()):
        if abs(beta) > _LARGEST_BETA:
            raise InputError(_in_percent("beta", beta))
    if limits.leverage is not None and limits.leverage > _LARGEST_LEVERAGE:
        raise InputError(_in_percent("leverage", limits.leverage))
    is_unlevered = _is_unlevered(limits)
    for key, value, weight in _weight_limits(limits):
        if is_unlevered and weight > 1:
            raise InputError(
                f"{_in_percent(key, value)}. As written it limits nothing, in a fund that neither "
                "borrows nor sells short; for no limit, write null"
            )
        if weight >= _BOLD_WEIGHT:
            message = f"strategies.{strategy}: {_in_percent(key, value)}; took it as {value:.0%}"
            warnings.warn(message, TailcastWarning, stacklevel=2)
            return


def check_risk_limit(name: str, strategy: OptimisedStrategy, rows_in_year: int) -> None:
    """Warn of a `limit` that was likely meant in percent or for a year; refuse one on active risk.

    VaR and CVaR are turned into a volatility as if returns were normal.
    """
    if (limit := strategy.risk_limit) is None or strategy.path_length:
        return
    quantile = float(ndtri(strategy.level))
    beyond = math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / (1 - strategy.level)
    volatility = {
        "volatility": limit,
        "variance": math.sqrt(limit),
        "cvar": limit / beyond,
        "var": limit / max(quantile, 1),
    }[strategy.risk]
    annual = volatility * math.sqrt(rows_in_year / strategy.rows)
    span = "per row of prices" if strategy.rows == 1 else f"over {strategy.rows} rows"
    if not strategy.is_relative:
        if annual > _BOLD_VOLATILITY:
            message = (
                f"strategies.{name}: `limit` is a fraction {span}, not a percentage or a year's "
                f"figure, so {limit:g} allows a volatility of about {annual:.0%} a year"
            )
            warnings.warn(message, TailcastWarning, stacklevel=2)
        return
    words = (
        f"`limit` is {span}, so with `relative: true`, {limit:g} allows a tracking error of about "
        f"{annual:.0%} a year; for a year's limit, such as 4%, write `tracking_error: 0.04` instead"
    )
    if annual > WILDEST_TRACKING_ERROR:
        raise InputError(words)
    if annual > _BOLD_TRACKING_ERROR and strategy.measure == "variance":
        warnings.warn(f"strategies.{name}: {words}", TailcastWarning, stacklevel=2)


def check_cost_units(key: str, costs: Costs) -> None:
    """Warn of one cost for all assets that is so dear that it was likely meant in percent."""
    if isinstance(rate := costs.trade, float) and rate >= DEAR_TRADE:
        message = f"{_in_percent(key, rate)}; took it as {rate * 10_000:g} basis points a trade"
        warnings.warn(message, TailcastWarning, stacklevel=2)


def _is_unlevered(limits: WeightLimits) -> bool:
    """Return whether neither any weight nor the cash may be negative."""
    pairs = (limits.bounds, *limits.bounds_by_asset.values(), limits.cash or (0, 0))
    return all(pair is not None and pair[0] is not None and pair[0] >= 0 for pair in pairs)


def _weight_limits(limits: WeightLimits) -> Iterator[tuple[str, float, float]]:
    """Yield each limit's key, its value, and the weight that a fund would need to reach it."""
    pairs = {
        "bounds": limits.bounds,
        **{f"bounds_by_asset.{asset}": pair for asset, pair in limits.bounds_by_asset.items()},
        **{f"groups.{name}.bounds": group.bounds for name, group in limits.groups.items()},
    }
    for key, pair in pairs.items():
        for bound in filter(None, pair or ()):
            yield key, bound, abs(bound)
    if limits.turnover is not None:
        yield "turnover", limits.turnover, limits.turnover / 2  # half is sold, and half bought


def _in_percent(key: str, value: float) -> str:
    return f"`{key}` takes fractions, so {value:g}% is {value / 100:g}"
