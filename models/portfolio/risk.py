"""VaR and ES of equally likely scenarios. Levels are confidence levels; losses are positive."""

import math

import numpy as np

from tailcast.models.arrays import Floats


def tail_count(scenarios: int, level: float) -> float:
    """(1 - level) * scenarios, without the rounding that makes 0.1 * 500 less than 50."""
    count = (1 - level) * scenarios
    return float(round(count)) if math.isclose(count, round(count), rel_tol=1e-10) else count


def var_and_es(losses: Floats, level: float) -> tuple[float, float]:
    """VaR, the smallest loss exceeded with probability at most 1 - level, and ES (or CVaR).

    ES is the mean of the worst 1 - level of the probability, splitting the scenario at the
    boundary where the tail holds no whole number of them (Rockafellar and Uryasev, 2000).
    """
    count = tail_count(losses.size, level)
    at = max(losses.size - math.floor(count) - 1, 0)
    tail = np.partition(losses, at)[at:]
    var = float(tail[0])
    return var, var + float((tail - var).sum()) / count
