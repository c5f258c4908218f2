"""VaR and ES of equally likely scenarios. Levels are confidence levels; losses are positive."""

import math
from collections.abc import Sequence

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
    return tail_risks(losses, [level])[0]


def tail_risks(losses: Floats, levels: Sequence[float]) -> list[tuple[float, float]]:
    """`var_and_es` at several levels, from one pass over the losses."""
    counts = [tail_count(losses.size, level) for level in levels]
    first = max(losses.size - math.floor(max(counts)) - 1, 0)
    worst = np.sort(np.partition(losses, first)[first:])
    tails = [worst[-math.floor(count) - 1 :] for count in counts]
    return [
        (float(tail[0]), float(tail[0] + (tail - tail[0]).sum() / count))
        for tail, count in zip(tails, counts, strict=True)
    ]
