"""How much of a sweep's best result is luck.

The deflated Sharpe ratio is that of Bailey and López de Prado (2014). The probability of backtest
overfitting is that of Bailey, Borwein, López de Prado and Zhu (2017). `returns` has the shape
(periods, trials), and Sharpe ratios are per period with no risk-free rate.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tailcast.models.evaluation.rounding import NO_SPREAD
from tailcast.models.numerics.arrays import Floats

_MOST_BLOCKS = 16
_SHORTEST_BLOCK = 5
FEWEST_TO_SPLIT = 4 * _SHORTEST_BLOCK
_CELLS_AT_ONCE = 2_000_000


def sharpe_ratios(returns: Floats) -> Floats:
    """Return each trial's Sharpe ratio per period; NaN for one whose returns do not vary."""
    spread = np.where(np.ptp(returns, axis=0) > NO_SPREAD, returns.std(axis=0, ddof=1), np.nan)
    return np.asarray(returns.mean(axis=0) / spread)


def expected_maximum(trials: int, spread: float) -> float:
    """Return the best Sharpe ratio to expect of so many `trials` without skill.

    `spread` is the standard deviation of their ratios. The formula is
    spread * ((1 - g) Z(1 - 1/N) + g Z(1 - 1/(N e))), with Euler's g and the normal quantile Z.
    """
    if trials < 2:
        return 0.0
    low, high = ndtri(1 - 1 / trials), ndtri(1 - 1 / (trials * math.e))
    return float(spread * ((1 - np.euler_gamma) * low + np.euler_gamma * high))


def probabilistic_sharpe(returns: Floats, benchmark: float = 0.0) -> Floats:
    """The confidence that each true Sharpe ratio is above `benchmark`, for independent periods.

    Phi((S - benchmark) sqrt(T - 1) / sqrt(1 - skewness S + (kurtosis - 1) S^2 / 4))
    """
    sharpe = sharpe_ratios(returns)
    scores = (returns - returns.mean(axis=0)) / np.where(np.isnan(sharpe), np.nan, returns.std(0))
    skewness, kurtosis = (scores**3).mean(axis=0), (scores**4).mean(axis=0)
    variance = 1 - skewness * sharpe + (kurtosis - 1) / 4 * sharpe**2
    error = np.sqrt(np.where(variance > 0, variance, np.nan) / (len(returns) - 1))
    return np.asarray(ndtr((sharpe - benchmark) / error))


def deflated_sharpe(returns: Floats, trials: int | None = None) -> tuple[Floats, float]:
    """Return each trial's deflated Sharpe ratio, and the best ratio that luck would give.

    The first is `probabilistic_sharpe` with the second as its benchmark.
    `trials` also counts the trials that have no column, such as ruined ones.
    """
    sharpe = sharpe_ratios(returns)
    known = sharpe[~np.isnan(sharpe)]
    spread = float(known.std(ddof=1)) if known.size > 1 else 0.0
    best_by_chance = expected_maximum(trials or returns.shape[1], spread)
    return probabilistic_sharpe(returns, best_by_chance), best_by_chance


class Overfitting(NamedTuple):
    """Over all splits, how the best trial of one half of the periods did in the other half."""

    probability: float
    """The share of splits in which it fell below the median. A tie with it counts half."""
    chosen_sharpe: float
    later_sharpe: float
    splits: int


def overfitting(returns: Floats) -> Overfitting | None:
    """Estimate the probability of overfitting by combinatorially symmetric cross-validation.

    It uses up to 16 blocks of consecutive periods.
    None with fewer than two trials or `FEWEST_TO_SPLIT` periods.
    """
    periods, trials = returns.shape
    if trials < 2 or periods < FEWEST_TO_SPLIT:
        return None
    count = min(_MOST_BLOCKS, periods // _SHORTEST_BLOCK // 2 * 2)
    blocks = np.array_split(returns, count)
    powers = np.array([[(block**power).sum(axis=0) for block in blocks] for power in range(3)])
    halves = np.array(list(combinations(range(count), count // 2)))
    inside = np.zeros((len(halves), count))
    np.put_along_axis(inside, halves, 1.0, axis=1)

    found = []
    for share in np.array_split(inside, math.ceil(len(inside) * trials / _CELLS_AT_ONCE)):
        before, after = _sharpe_of_sums(share @ powers), _sharpe_of_sums((1 - share) @ powers)
        later = np.take_along_axis(after, before.argmax(axis=1)[:, None], axis=1)
        standing = (after > later).sum(axis=1) - (after < later).sum(axis=1)
        found.append([(1 + np.sign(standing)) / 2, before.max(axis=1), later[:, 0]])
    below, chosen, afterwards = np.concatenate(found, axis=1).mean(axis=1).tolist()
    return Overfitting(below, chosen, afterwards, len(inside))


def _sharpe_of_sums(sums: Floats) -> Floats:
    count, total, squares = sums
    variance = (squares - total**2 / count) / (count - 1)
    return np.asarray(total / count / np.sqrt(np.where(variance > 0, variance, np.inf)))
