"""The sample's own distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.marginals.base import Distribution, Estimator
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.likelihood import Estimate
from tailcast.models.specs.spec import check_level


@dataclass(frozen=True)
class Empirical(Distribution):
    """The empirical law, with equal mass spread evenly between neighbouring `values`.

    That is the convention of `numpy.quantile`.

    Nothing lies beyond the extremes. Tied values are atoms, which `logpdf` leaves out.
    """

    values: list[float]

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(np.asarray(self.values, dtype=np.float64))

    @cached_property
    def _grid(self) -> Floats:
        return np.linspace(0, 1, len(self.values))

    def logpdf(self, x: ArrayLike) -> Floats:
        x, knots = np.asarray(x, dtype=np.float64), np.unique(self._sorted)
        if knots.size == 1:
            return np.where(x == knots[0], np.inf, -np.inf)[()]
        cell = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, knots.size - 2)
        density = -np.log(np.diff(knots)[cell] * (len(self.values) - 1))
        outside = (x < knots[0]) | (x > knots[-1])
        return np.where(outside, -np.inf, np.where(np.isnan(x), x, density))[()]

    def logit_cdf(self, x: Floats) -> Floats:
        return np.asarray(special.logit(np.interp(x, self._sorted, self._grid)))

    def sample_logits(self, x: Floats) -> Floats:
        """Return the logits of mid-ranks over n + 1, which keep the extremes inside (0, 1)."""
        below = np.searchsorted(self._sorted, x, side="left")
        up_to = np.searchsorted(self._sorted, x, side="right")
        return np.asarray(special.logit((below + up_to + 1) / (2 * (len(self.values) + 1))))

    def logit_ppf(self, logit: Floats) -> Floats:
        return np.asarray(np.interp(special.expit(logit), self._grid, self._sorted))

    @property
    def mean(self) -> float:
        return self.lower_mean(1)

    @property
    def variance(self) -> float:
        middles, widths = (self._sorted[1:] + self._sorted[:-1]) / 2, np.diff(self._sorted)
        return float(middles.var() + np.square(widths).mean() / 12)

    def lower_mean(self, share: float) -> float:
        """The mean of the lowest `share` of the probability."""
        grid = np.append(self._grid[self._grid < share], share)
        return float(np.trapezoid(np.interp(grid, self._grid, self._sorted), grid) / share)

    def expected_shortfall(self, level: float) -> float:
        return -self.lower_mean(1 - check_level(level))


class EmpiricalMarginal(Estimator):
    """Linear between the sorted values, as numpy.quantile. Nothing lies beyond the extremes.

    Ties are atoms. Every value counts as a parameter, which keeps AIC and BIC from rewarding the
    overfit. Its likelihood is not comparable with other families', so keep it out of auto.
    """

    family: str = "empirical"
    law = Empirical

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        return Estimate(Empirical(np.sort(x).tolist()), estimated=x.size)
