"""Summary figures of a strategy's path."""

import math

import numpy as np

from tailcast.models.arrays import Dates
from tailcast.models.portfolio.accounting import STARTING_WEALTH, Holdings
from tailcast.models.portfolio.risk import var_and_es


def performance(holdings: Holdings, dates: Dates, level: float) -> dict[str, float]:
    """Figures over the days held, before costs and with no risk-free rate.

    `cagr`, `volatility`, `sharpe` and `turnover` (the sum of absolute weight changes) are
    annual, over the calendar time since the first trade. `realized_cvar` is per period at `level`,
    for comparison with a strategy's limit.
    """
    held = ~np.isnan(holdings.returns)
    returns, wealth = holdings.returns[held], holdings.wealth[held]
    first, last = np.flatnonzero(held)[[0, -1]]
    years = float((dates[last] - dates[first - 1]) / np.timedelta64(1, "D")) / 365.25
    per_year = returns.size / years
    peaks = np.maximum.accumulate(np.maximum(wealth, STARTING_WEALTH))
    volatility = float(returns.std(ddof=1)) * math.sqrt(per_year) if returns.size > 1 else math.nan
    return {
        "final_wealth": float(wealth[-1]),
        "cagr": float((wealth[-1] / STARTING_WEALTH) ** (1 / years) - 1),
        "volatility": volatility,
        "sharpe": float(returns.mean()) * per_year / volatility if volatility else math.nan,
        "max_drawdown": float((1 - wealth / peaks).max()),
        "realized_cvar": var_and_es(-returns, level)[1],
        "turnover": float(holdings.traded[held].sum()) / years,
        "days": float(returns.size),
    }
