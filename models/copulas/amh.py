"""The Ali-Mikhail-Haq copula, for weak dependence between two assets."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.copulas.dependence import Pair
from tailcast.models.copulas.one_parameter import OneParameter
from tailcast.models.numerics.arrays import Floats


@dataclass(frozen=True)
class Amh(Pair):
    """The Ali-Mikhail-Haq copula, C(u, v) = u v / (1 - theta (1 - u) (1 - v)).

    Its tau lies between -0.18 and 1/3.
    """

    theta: float

    @property
    def _valid(self) -> bool:
        return -1 <= self.theta <= 1

    def _parts(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return u, v, 1 - v, and C's denominator in a form that is stable near the origin."""
        u, v, rest = special.expit(np.clip([first, second, -second], -200, 200))
        return u, v, rest, 1 - self.theta + self.theta * (v + u * rest)

    def logit_logpdf(self, logit: Floats) -> Floats:
        u, v, _, below = self._parts(*logit.T)
        above = (1 - self.theta) * below + 2 * self.theta * u * v
        return np.asarray(np.log(np.maximum(above, 1e-300)) - 3 * np.log(below))

    def logit_h(self, given: Floats, other: Floats) -> Floats:
        _, v, _, below = self._parts(given, other)
        h = v * (1 - self.theta + self.theta * v) / below**2
        return np.asarray(special.logit(np.clip(h, 1e-300, 1 - 1e-16)))

    @property
    def kendall_tau(self) -> float:
        theta = self.theta
        if abs(theta) < 1e-3:
            return 2 * theta / 9 + theta**2 / 18
        return float(1 - 2 * (theta + special.xlog1py((1 - theta) ** 2, -theta)) / (3 * theta**2))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The lower and upper tail dependence; at theta = 1, those of Clayton's with theta = 1."""
        return 0.5 * math.floor(max(self.theta, 0)), 0.0


class AmhCopula(OneParameter):
    """Ali-Mikhail-Haq, for two assets: -1 <= theta <= 1, so that tau cannot exceed 1/3."""

    family: str = "amh"
    law = Amh
    pairs_only = True

    def grid(self, dim: int) -> list[float]:
        return [-1, -0.5, 0, 0.5, 0.8, 0.95, 0.995, 1]
