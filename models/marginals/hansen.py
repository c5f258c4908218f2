"""Hansen's (1994) skewed t, which is the two-piece t with a given mean and standard deviation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcast.models.marginals import student
from tailcast.models.marginals.location_scale import ClosedCdf
from tailcast.models.marginals.parametric import HeavyTailed, Skewable
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape

LAM = Shape("lam", -0.99, 0.99, start=0, degenerate=True)


@dataclass(frozen=True)
class Hansen(ClosedCdf):
    """Hansen's skewed t.

    It is two halves of a t with scales s (1 - lam) and s (1 + lam), joined at the mode.
    """

    mu: float
    sigma: float
    nu: float
    lam: float

    @property
    def _valid(self) -> bool:
        return self.nu > 2 and abs(self.lam) < 1

    @property
    def _pieces(self) -> tuple[float, float]:
        """The mode and the scale s of the standard form."""
        nu, lam = self.nu, self.lam
        mean = 4 * lam * nu / (nu - 1) * math.exp(student.log_constant(nu))
        scale = 1 / math.sqrt((1 + 3 * lam**2) * nu / (nu - 2) - mean**2)
        return -mean * scale, scale

    @property
    def anchor(self) -> tuple[float, float]:
        mode, scale = self._pieces
        return self.mu + self.sigma * mode, self.sigma * scale

    def _halves(self, z: Floats) -> tuple[Floats, Floats]:
        """Return z on the scale of its own half, and that scale."""
        mode, scale = self._pieces
        half_scale = scale * np.where(z < mode, 1 - self.lam, 1 + self.lam)
        return (z - mode) / half_scale, half_scale

    def _logpdf(self, z: Floats) -> Floats:
        return student.logpdf(self._halves(z)[0], self.nu) - math.log(self._pieces[1])

    def _slope(self, z: Floats) -> Floats:
        y, half_scale = self._halves(z)
        return student.slope(y, self.nu) / half_scale

    def _moments(self) -> tuple[float, float]:
        return 0.0, 1.0

    def logit_cdf(self, x: Floats) -> Floats:
        y = self._halves(self._standard(x))[0]
        side = np.where(y < 0, -1, 1)
        outer = student.logcdf(-np.abs(y), self.nu) + np.log1p(side * self.lam)
        return np.asarray(-side * logits.from_log(outer))

    def to_epsilon_skew(self) -> dict[str, float]:
        """Gomez, Torres and Bolfarine's (2007) form, with scales scale * (1 +- epsilon)."""
        mode, scale = self.anchor
        return {"mode": mode, "scale": scale, "nu": self.nu, "epsilon": -self.lam}

    def to_fernandez_steel(self) -> dict[str, float]:
        """Fernandez and Steel's (1998) form, with scales scale / beta and scale * beta."""
        mode, scale = self.anchor
        left, right = math.sqrt(1 - self.lam), math.sqrt(1 + self.lam)
        return {"mode": mode, "scale": scale * left * right, "nu": self.nu, "beta": right / left}

    @classmethod
    def from_epsilon_skew(cls, mode: float, scale: float, nu: float, epsilon: float) -> Self:
        own_mode, own_scale = cls(0, 1, nu, -epsilon).anchor
        sigma = scale / own_scale
        return cls(mode - sigma * own_mode, sigma, nu, -epsilon)

    @classmethod
    def from_fernandez_steel(cls, mode: float, scale: float, nu: float, beta: float) -> Self:
        epsilon = (1 - beta**2) / (1 + beta**2)
        return cls.from_epsilon_skew(mode, scale * (beta + 1 / beta) / 2, nu, epsilon)


class HansenMarginal(HeavyTailed, Skewable):
    """Hansen's skewed t: `mu` and `sigma`, the mean and standard deviation, `nu`, `lam`.

    It is two halves of a t with scales in the ratio 1 - lam to 1 + lam. Fernandez and Steel's and
    the epsilon-skew t are the same family: a fit's `distribution` has `to_fernandez_steel()` and
    `to_epsilon_skew()`, and the reverse as `from_...`. Equation 1 of Hlawatsch and Reichling (2010)
    is the Fernandez-Steel form, and its scale belongs outside the square root.
    """

    family: str = "hansen"
    law = Hansen
    skew = "lam"
    lowest_nu = 2.01
    seconds = 0.001
    suits_joint_fit = True

    def shapes(self) -> list[Shape]:
        return [self.nu_shape, LAM]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        return [{"sigma": 1.2}]
