"""Plackett's copula of two assets, which has a constant odds ratio."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.copulas.dependence import Pair
from tailcast.models.copulas.one_parameter import OneParameter
from tailcast.models.numerics.arrays import Floats


@dataclass(frozen=True)
class Plackett(Pair):
    """Plackett's copula, in which `theta` is the odds ratio and 1 is independence."""

    theta: float

    @property
    def _valid(self) -> bool:
        return self.theta > 0

    def _parts(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        u, v = special.expit([first, second])
        eta, apart = self.theta - 1, u * (1 - v) + v * (1 - u)
        return u, v, 1 + eta * apart, 1 + 2 * eta * apart + (eta * (u - v)) ** 2

    def logit_logpdf(self, logit: Floats) -> Floats:
        _, _, above, square = self._parts(*logit.T)
        return np.asarray(np.log(self.theta * above) - 1.5 * np.log(square))

    def logit_h(self, given: Floats, other: Floats) -> Floats:
        """Return the logit of the h-function, h = (1 - a / root) / 2.

        The identity root^2 - a^2 = 4 theta v (1 - v) spares the subtraction.
        """
        u, v, _, square = self._parts(given, other)
        a = 1 + (self.theta - 1) * u - (self.theta + 1) * v
        product = np.log(4 * self.theta) + special.log_expit(other) + special.log_expit(-other)
        return np.asarray(np.sign(a) * (product - 2 * np.log(np.sqrt(square) + np.abs(a))))

    @property
    def kendall_tau(self) -> float:
        """Kendall's tau, as 1 - 4 times the integral of the h-functions' product.

        The integral is by trapezoids in logits.
        """
        step = 0.08
        grid = np.arange(-20, 20, step)
        weights = step * special.expit(grid) * special.expit(-grid)
        h = special.expit(self.logit_h(*np.meshgrid(grid, grid)))
        return float(1 - 4 * weights @ (h * h.T) @ weights)


class PlackettCopula(OneParameter):
    """For two assets, with the odds ratio 0.001 <= theta <= 1000."""

    family: str = "plackett"
    law = Plackett
    pairs_only = True

    def grid(self, dim: int) -> list[float]:
        return [0.001, 0.01, 0.1, 0.4, 1, 2.5, 7, 25, 120, 1000]
