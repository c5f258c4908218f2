"""The extended skew-t distribution of Arellano-Valle and Genton (2010)."""

from dataclasses import dataclass

from tailcast.models.marginals import tilted
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import HeavyTailed, Skewable
from tailcast.models.marginals.skew_t import ALPHA, SkewTMarginal
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape


@dataclass(frozen=True)
class ExtendedSkewT(LocationScale):
    """The skew-t with a free threshold `tau`; see `tilted` for the density."""

    xi: float
    omega: float
    alpha: float
    nu: float
    tau: float

    @property
    def _valid(self) -> bool:
        return self.nu > 0

    def _logpdf(self, z: Floats) -> Floats:
        return tilted.logpdf(z, self.alpha, self.nu, self.tau)

    def _slope(self, z: Floats) -> Floats:
        return tilted.slope(z, self.alpha, self.nu, self.tau)

    def _moments(self) -> tuple[float, float]:
        return tilted.moments(self.alpha, self.nu, self.tau)


class EstMarginal(HeavyTailed, Skewable):
    """Arellano-Valle and Genton's extended skew t: the parameters of skew-t, and `tau`.

    It has alpha z + tau in place of alpha z, with tau within 10 of 0. The likelihood is nearly flat
    in tau, which often ends on a bound.
    """

    family: str = "est"
    law = ExtendedSkewT
    skew = "alpha"
    seconds = 0.1

    def shapes(self) -> list[Shape]:
        return [ALPHA, self.nu_shape, Shape("tau", -10, 10, start=0)]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        simpler = self._nested(SkewTMarginal, z, nu_bounds=self.nu_bounds, symmetric=self.symmetric)
        return [simpler, {**simpler, "tau": 1.5}]
