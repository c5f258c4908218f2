"""Whether two strategies differ by more than noise, by a block bootstrap of their returns."""

import math

import numpy as np

from tailcast.models.arrays import Floats
from tailcast.models.evaluation.resampling import block_shares

MEASURES = ("cagr", "volatility", "sharpe", "sortino", "cvar_95")
BOUNDS = ("estimate", "lower", "upper", "p_value")
_TAIL = 0.05


def differences(returns: Floats, years: float, seed: int) -> Floats:
    """Column i's measures less column j's, shape (i, j, `MEASURES`, `BOUNDS`).

    `returns` (periods, strategies) must be above -1. All strategies are resampled in the same
    blocks. The bounds are the resampled differences' central 95%, and the p-value is the least
    a at which their central 1 - a leaves out zero.
    """
    periods = len(returns)
    shares = block_shares(periods, np.random.default_rng(seed))
    values = _measures(np.vstack([np.full(periods, 1 / periods), shares]), returns, periods / years)
    gaps = values[:, :, None] - values[:, None, :]
    estimate, resampled = gaps[0], gaps[1:]
    rarer = np.minimum((resampled <= 0).sum(axis=0), (resampled >= 0).sum(axis=0))
    lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0)
    p_value = np.where(np.isnan(lower), np.nan, np.minimum(2 * (rarer + 1) / len(gaps), 1))
    return np.stack([estimate, lower, upper, p_value], axis=-1)


def _measures(shares: Floats, returns: Floats, per_year: float) -> Floats:
    """Shape (samples, strategies, measures), for samples that weigh the periods by `shares`."""
    periods, root = len(returns), math.sqrt(per_year)
    mean = shares @ returns
    centred = returns - returns.mean(axis=0)
    variance = (shares @ centred**2 - (shares @ centred) ** 2) * periods / (periods - 1)
    spread, shortfall = (
        np.sqrt(np.maximum(variance, 0)),
        np.sqrt(shares @ np.minimum(returns, 0) ** 2),
    )
    cvar = np.empty_like(mean)
    for column, own in enumerate(returns.T):
        worst = np.argsort(own)[: max(periods // 4, 200)]
        reached = np.minimum(np.cumsum(shares[:, worst], axis=1), _TAIL)
        cvar[:, column] = -np.diff(reached, axis=1, prepend=0) @ own[worst] / _TAIL
        cvar[:, column] -= (1 - reached[:, -1] / _TAIL) * own[worst[-1]]
    with np.errstate(over="ignore"):
        growth = np.expm1(shares @ np.log1p(returns) * per_year)
    ratios = (mean * root / np.where(risk > 0, risk, np.nan) for risk in (spread, shortfall))
    return np.stack([growth, spread * root, *ratios, cvar], axis=-1)
