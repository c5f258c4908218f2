"""The normal distribution."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from tailcast.models.errors import FitError
from tailcast.models.marginals.base import Distribution
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import Parametric
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.numerics.hermite import interpolate
from tailcast.models.numerics.likelihood import Estimate


@cache
def _quantiles() -> tuple[Floats, Floats, Floats]:
    """Logits with the standard quantile and its slope, which a spline follows within 1e-9."""
    logit = np.linspace(-24, 24, 961)
    scores = logits.to_normal(logit)
    return logit, scores, math.sqrt(math.pi / 2) * np.exp(scores**2 / 2) / (1 + np.cosh(logit))


@dataclass(frozen=True)
class Normal(LocationScale):
    mu: float
    sigma: float

    @property
    def _valid(self) -> bool:
        return True

    def _logpdf(self, z: Floats) -> Floats:
        return -0.5 * z * z - 0.5 * math.log(2 * math.pi)

    def _slope(self, z: Floats) -> Floats:
        return -z

    def _moments(self) -> tuple[float, float]:
        return 0.0, 1.0

    def logit_cdf(self, x: Floats) -> Floats:
        return logits.from_normal(self._standard(x))

    def logit_ppf(self, logit: Floats) -> Floats:
        return self.mu + self.sigma * logits.to_normal(logit)

    def simulate(self, logit: Floats) -> Floats:
        scores = interpolate(*_quantiles(), logit)
        beyond = np.isnan(scores)
        scores[beyond] = logits.to_normal(logit[beyond])
        return self.mu + self.sigma * scores


class NormalMarginal(Parametric):
    """The normal law: `mu`, `sigma`.

    By maximum likelihood, so `sigma` divides by n and not by n - 1.
    """

    family: str = "normal"
    law = Normal
    seconds = 0.001
    suits_joint_fit = True

    def shapes(self) -> list[Shape]:
        return []

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        if x.std() <= 1e-9 * np.abs(x).max():
            raise FitError(f"all {x.size} values equal {x[0]:g}")
        mu = self.fixed.get("mu", float(x.mean()))
        sigma = self.fixed.get("sigma", math.sqrt(np.square(x - mu).mean()))
        return Estimate(Normal(mu, sigma), estimated=2 - len(self.fixed))
