"""The skew t of Jones and Faddy (2003), whose two tails have indices of their own."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import HeavyTailed
from tailcast.models.marginals.t import TMarginal
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape


@dataclass(frozen=True)
class JonesFaddy(LocationScale):
    """Jones and Faddy's skew t.

    f(z) is proportional to (1 + y)^(a + 1/2) (1 - y)^(b + 1/2), y = z / sqrt(a + b + z^2).

    The lower tail has index 2a and the upper 2b. With a = b it is Student's t.
    """

    mu: float
    sigma: float
    a: float
    b: float

    @property
    def _valid(self) -> bool:
        return self.a > 0 and self.b > 0

    def _logpdf(self, z: Floats) -> Floats:
        a, b = self.a, self.b
        # y = tanh(s) turns both factors into exponentials, which do not cancel in the tails.
        s = np.arcsinh(z / math.sqrt(a + b))
        constant = (a + b - 1) * math.log(2) + special.betaln(a, b) + math.log(a + b) / 2
        return np.asarray((a - b) * s - (a + b + 1) / 2 * np.log1p(z * z / (a + b)) - constant)

    def _slope(self, z: Floats) -> Floats:
        square = self.a + self.b + z * z
        return np.asarray((self.a - self.b) / np.sqrt(square) - (self.a + self.b + 1) * z / square)

    def _moments(self) -> tuple[float, float]:
        a, b = self.a, self.b
        if min(a, b) <= 0.5:
            return math.nan, math.inf
        mean = float((a - b) * math.sqrt(a + b) / 2 * special.poch(a, -0.5) * special.poch(b, -0.5))
        if min(a, b) <= 1:
            return mean, math.inf
        return mean, (a + b) * ((a - b) ** 2 + a + b - 2) / (4 * (a - 1) * (b - 1)) - mean**2


class JonesFaddyMarginal(HeavyTailed):
    """Jones and Faddy's skew t: `mu`, `sigma`, `a`, `b`.

    Attributes:
        nu_bounds: The range of both tail indices: 2a for the lower tail and 2b for the upper.
    """

    family: str = "jones-faddy"
    law = JonesFaddy
    seconds = 0.015

    def shapes(self) -> list[Shape]:
        lowest, highest = self.nu_bounds
        return [Shape(name, lowest / 2, highest / 2, start=2.5, scale="inverse") for name in "ab"]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        simpler = self._nested(TMarginal, z, nu_bounds=self.nu_bounds)
        return [{**simpler, "a": simpler["nu"] / 2, "b": simpler["nu"] / 2}]
