"""What is kept of a portfolio's scenarios for one period: enough for every test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation.rounding import FLOAT32
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.risk import sorted_tail_risks, tail_count


class Forecasts(NamedTuple):
    """One portfolio's forecasts by period.

    `pit` is the probability that the model gave to a return below the realised one, and `spread`
    the scenarios' standard deviation. `var` and `es` are (periods, levels). `draws` (periods,
    kept) are the largest of `simulations` losses drawn from the scenarios.
    """

    pit: Floats
    spread: Floats
    var: Floats
    es: Floats
    draws: Floats


@dataclass(frozen=True)
class Recorder:
    """Packs each forecast into one row of numbers."""

    levels: Sequence[float]
    simulations: int

    @property
    def kept(self) -> int:
        """How many of the draws can lie beyond the lowest VaR."""
        return math.ceil(tail_count(self.simulations, min(self.levels)))

    @property
    def width(self) -> int:
        return 2 + 2 * len(self.levels) + self.kept

    def record(self, losses: Floats, realized: float, uniforms: Floats) -> Floats:
        """Return the row that stands for one forecast's scenario `losses`.

        `realized` is the return, or NaN if it is not known. `uniforms` are two random numbers, for
        the PIT and for the draws.

        The PIT is the realised loss's rank among the scenarios, spread evenly over its step, which
        makes it exactly uniform if it is one more draw of theirs. Scenarios that match it to their
        own precision are ties. The draws are evenly spaced in rank from a random start, so each
        alone is a uniform choice among the scenarios.
        """
        count, ordered = losses.size, np.sort(losses)
        tie = FLOAT32 * abs(realized)
        smaller = np.searchsorted(ordered, -realized - tie, "left")
        not_larger = np.searchsorted(ordered, -realized + tie, "right")
        pit = (count - not_larger + uniforms[0] * (not_larger - smaller + 1)) / (count + 1)
        ranks = ((np.arange(self.kept) + uniforms[1]) * count / self.simulations).astype(int)
        risks = np.transpose(sorted_tail_risks(ordered, count, self.levels)).ravel()
        first = [math.nan if math.isnan(realized) else pit, ordered.std()]
        return np.concatenate([first, risks, ordered[-1 - ranks]])

    def unpack(self, rows: Floats) -> Forecasts:
        size = len(self.levels)
        var, es, draws = np.split(rows[:, 2:], [size, 2 * size], axis=1)
        return Forecasts(rows[:, 0], rows[:, 1], var, es, draws)
