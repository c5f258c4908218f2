"""The normal distribution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.errors import FitError, InputError
from tailcast.models.likelihood import Estimate
from tailcast.models.marginals.base import Distribution, Marginal


@dataclass(frozen=True)
class Normal(Distribution):
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        if not self.sigma > 0:
            raise InputError(f"a normal distribution needs sigma > 0, got {self.sigma}")

    def logpdf(self, x: ArrayLike) -> Floats:
        z = (np.asarray(x, dtype=np.float64) - self.mu) / self.sigma
        return -0.5 * z * z - math.log(self.sigma * math.sqrt(2 * math.pi))

    def logit_cdf(self, x: Floats) -> Floats:
        return logits.from_normal((x - self.mu) / self.sigma)

    def logit_ppf(self, logit: Floats) -> Floats:
        return self.mu + self.sigma * logits.to_normal(logit)

    @property
    def mean(self) -> float:
        return self.mu

    @property
    def variance(self) -> float:
        return self.sigma**2


class NormalMarginal(Marginal):
    """Maximum likelihood, so `sigma` divides by n and not by n - 1."""

    family: str = "normal"
    law = Normal

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        if x.std() <= 1e-9 * np.abs(x).max():
            raise FitError(f"all {x.size} values equal {x[0]:g}")
        return Estimate(Normal(float(x.mean()), float(x.std())), estimated=2)
