"""Summary figures of a strategy's path."""

import math

import numpy as np

from tailcast.models.evaluation.rounding import NO_SPREAD
from tailcast.models.numerics.arrays import Dates, Flags, Floats
from tailcast.models.portfolio.accounting import STARTING_WEALTH, Holdings
from tailcast.models.portfolio.risk import realized_risk, var_and_es
from tailcast.models.portfolio.strategy import Strategy

RATIOS = ("sharpe", "sortino", "downside_ratio")
"""How the names of figures begin that divide by a risk, and mean nothing without one."""
_DUST = 1e-7
"""A weight that an interior-point solver leaves where it means zero."""


def all_figures(
    holdings: Holdings, strategy: Strategy, dates: Dates, rebalance: int
) -> dict[str, float]:
    risk = own_risk(strategy, holdings.returns) if strategy.optimising else math.nan
    return {
        **performance(holdings, dates, strategy.level),
        "realized_risk": risk,
        "realized_to_limit": risk / (strategy.limit or math.nan),
        **exposure(holdings, dates),
        **downside(holdings, dates),
        **moves(holdings, rebalance),
    }


def own_risk(strategy: Strategy, returns: Floats) -> float:
    """By the strategy's own measure, over the days held."""
    earned = returns[~np.isnan(returns)]
    return realized_risk(earned, strategy.risk, strategy.level, strategy.path_length)


def performance(holdings: Holdings, dates: Dates, level: float) -> dict[str, float]:
    """Figures over the days held, after costs and with no risk-free rate.

    `cagr`, `volatility`, `sharpe` and `turnover` (the sum of absolute weight changes) are
    annual, over the calendar time since the first trade. `realized_cvar` is per period at `level`,
    for comparison with a strategy's limit.
    """
    held = ~np.isnan(holdings.returns)
    returns, wealth = holdings.returns[held], holdings.wealth[held]
    years = _years(held, dates)
    per_year = returns.size / years
    volatility = float(returns.std(ddof=1)) * math.sqrt(per_year) if returns.size > 1 else math.nan
    return {
        "final_wealth": float(wealth[-1]),
        "cagr": float((wealth[-1] / STARTING_WEALTH) ** (1 / years) - 1),
        "volatility": volatility,
        "sharpe": float(returns.mean()) * per_year / volatility if volatility else math.nan,
        "max_drawdown": float(drawdowns(wealth).max()),
        "realized_cvar": var_and_es(-returns, level)[1],
        "turnover": float(holdings.traded[held].sum()) / years,
        "days": float(returns.size),
    }


def downside(holdings: Holdings, dates: Dates) -> dict[str, float]:
    """The Sortino ratio, and the ratios of Hlawatsch and Reichling's (2010) Table 4.

    For each calendar month, half-year and year they divide the mean return by the root mean
    square of the shortfalls below it. Given are that ratio's mean and standard deviation, over
    the periods with at least three returns and half the usual number.
    """
    held = ~np.isnan(holdings.returns)
    returns = holdings.returns[held]
    risk = math.sqrt(np.mean(np.minimum(returns, 0) ** 2))
    per_year = returns.size / _years(held, dates)
    figures = {"sortino": returns.mean() * math.sqrt(per_year) / risk if risk else math.nan}
    months = dates[held].astype("datetime64[M]").astype(int)
    for name, length in (("month", 1), ("half_year", 6), ("year", 12)):
        periods = np.split(returns, np.flatnonzero(np.diff(months // length)) + 1)
        fewest = max(3, float(np.median([period.size for period in periods])) / 2)
        ratios = []
        for period in periods:
            below = period[period < period.mean()] - period.mean()
            if period.size >= fewest and np.ptp(period) > NO_SPREAD:
                ratios.append(period.mean() / math.sqrt(np.mean(below**2)))
        figures |= _mean_and_spread(f"downside_ratio_{name}", np.array(ratios))
    return figures


def moves(holdings: Holdings, rebalance: int) -> dict[str, float]:
    """The mean and standard deviation of the gains, and of the losses, of whole holding periods."""
    returns = holdings.returns[~np.isnan(holdings.returns)]
    whole = returns[: returns.size // rebalance * rebalance].reshape(-1, rebalance)
    changes = np.prod(1 + whole, axis=1) - 1
    return {
        **_mean_and_spread("up_move", changes[changes > 0]),
        **_mean_and_spread("down_move", changes[changes < 0]),
        "up_share": float(np.mean(changes > 0)) if changes.size else math.nan,
    }


def drawdowns(wealth: Floats) -> Floats:
    """The share lost since the highest point so far, which may be the start."""
    return np.asarray(1 - wealth / np.fmax.accumulate(np.maximum(wealth, STARTING_WEALTH)))


def long_share(weights: Floats) -> Floats:
    """Long positions as a share of all, by absolute value, along the last axis."""
    gross = np.abs(weights).sum(axis=-1)
    return np.asarray(np.maximum(weights, 0).sum(axis=-1) / np.where(gross > 0, gross, np.nan))


def exposure(holdings: Holdings, dates: Dates) -> dict[str, float]:
    """Averages of the weights held at each day's start, and what costs took from the return."""
    held = ~np.isnan(holdings.returns)
    weights = holdings.weights[held]
    invested = weights[np.abs(weights).max(axis=1) > _DUST]
    counted = np.where(np.abs(invested) > _DUST, np.sign(invested), 0)
    return {
        "long_share": float(long_share(invested).mean()) if invested.size else math.nan,
        "long_positions": float(long_share(counted).mean()) if invested.size else math.nan,
        "leverage": float(np.abs(weights).sum(axis=1).mean()),
        "costs": float((holdings.gross - holdings.returns)[held].sum()) / _years(held, dates),
    }


def years_between(first: np.datetime64, last: np.datetime64) -> float:
    return float((last - first) / np.timedelta64(1, "D")) / 365.25


def _years(held: Flags, dates: Dates) -> float:
    first, last = np.flatnonzero(held)[[0, -1]]
    return years_between(dates[first - 1], dates[last])


def _mean_and_spread(name: str, values: Floats) -> dict[str, float]:
    return {
        f"{name}_mean": float(values.mean()) if values.size else math.nan,
        f"{name}_sd": float(values.std(ddof=1)) if values.size > 1 else math.nan,
    }
