"""Summary figures of a strategy's path."""

import math

import numpy as np

from tailcast.models.portfolio.accounting import STARTING_WEALTH, Holdings
from tailcast.models.portfolio.risk import var_and_es


def performance(holdings: Holdings, per_year: float, level: float) -> dict[str, float]:
    """Figures over the days held, before costs and with no risk-free rate.

    `cagr`, `volatility`, `sharpe` and `turnover` (the sum of absolute weight changes) are
    annual. `realized_cvar` is per period at `level`, for comparison with a strategy's limit.
    """
    held = ~np.isnan(holdings.returns)
    returns, wealth = holdings.returns[held], holdings.wealth[held]
    years = returns.size / per_year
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
