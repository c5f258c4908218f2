"""Student's t distribution."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.marginals import student
from tailcast.models.marginals.location_scale import ClosedCdf
from tailcast.models.marginals.parametric import HeavyTailed
from tailcast.models.marginals.t_kernels import LARGEST_NU
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape
from tailcast.models.specs.spec import check_level


@dataclass(frozen=True)
class StudentT(ClosedCdf):
    """Student's t law, in which `sigma` is a scale: the variance is sigma^2 nu / (nu - 2)."""

    mu: float
    sigma: float
    nu: float

    @property
    def _valid(self) -> bool:
        return self.nu > 0

    def _logpdf(self, z: Floats) -> Floats:
        return student.logpdf(z, self.nu)

    def _slope(self, z: Floats) -> Floats:
        return student.slope(z, self.nu)

    def by_shape(self, x: Floats, name: str) -> Floats:
        return student.logpdf_by_nu(self._standard(x), self.nu)

    def _moments(self) -> tuple[float, float]:
        nu = self.nu
        return 0.0 if nu > 1 else math.nan, nu / (nu - 2) if nu > 2 else math.inf

    def logit_cdf(self, x: Floats) -> Floats:
        return student.logit_cdf(self._standard(x), self.nu)

    def logit_ppf(self, logit: Floats) -> Floats:
        if self.nu > LARGEST_NU or not np.ndim(logit):
            return super().logit_ppf(logit)
        z = student.refined_quantiles(np.abs(logit), self.nu)
        found = self.mu + self.sigma * np.copysign(z, logit)
        if (beyond := np.isnan(found)).any():
            found[beyond] = super().logit_ppf(logit[beyond])
        return np.asarray(found)

    def simulate(self, logit: Floats) -> Floats:
        if self.nu > LARGEST_NU:
            return super().simulate(logit)
        z = np.copysign(student.spline_quantiles(np.abs(logit), self.nu), logit)
        return self._completed(self.mu + self.sigma * z, logit)

    def value_at_risk(self, level: float) -> float:
        # One quantile is not worth a table.
        return self.sigma * float(special.stdtrit(self.nu, check_level(level))) - self.mu


class TMarginal(HeavyTailed):
    """Student's t: `mu`, `sigma`, `nu`. The variance is sigma^2 nu / (nu - 2)."""

    family: str = "t"
    law = StudentT
    seconds = 0.001
    suits_joint_fit = True

    def shapes(self) -> list[Shape]:
        return [self.nu_shape]
