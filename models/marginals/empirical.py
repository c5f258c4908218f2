"""The sample's own distribution."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.arrays import Floats
from tailcast.models.likelihood import Estimate
from tailcast.models.marginals.base import Distribution, Marginal


@dataclass(frozen=True)
class Empirical(Distribution):
    """Equal mass on each of `values`. It has no density, so its likelihood is NaN."""

    values: list[float]

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.values)

    def logpdf(self, x: ArrayLike) -> Floats:
        return np.full(np.shape(x), math.nan)

    def logit_cdf(self, x: Floats) -> Floats:
        """The logit of the mid-rank over n + 1, which keeps a copula's input inside (0, 1)."""
        below = np.searchsorted(self._sorted, x, side="left")
        up_to = np.searchsorted(self._sorted, x, side="right")
        return np.asarray(special.logit((below + up_to + 1) / (2 * (self._sorted.size + 1))))

    def logit_ppf(self, logit: Floats) -> Floats:
        size = self._sorted.size
        return np.asarray(
            self._sorted[np.minimum(special.expit(logit) * size, size - 1).astype(int)]
        )

    @property
    def mean(self) -> float:
        return float(self._sorted.mean())

    @property
    def variance(self) -> float:
        return float(self._sorted.var())


class EmpiricalMarginal(Marginal):
    family: str = "empirical"
    law = Empirical

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        return Estimate(Empirical(np.sort(x).tolist()), estimated=0)
