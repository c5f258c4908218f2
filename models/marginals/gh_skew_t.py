"""The generalised hyperbolic skew t (Aas and Haff, 2006)."""

from dataclasses import dataclass

from tailcast.models.events import Event
from tailcast.models.marginals.gig import Mixing
from tailcast.models.marginals.hyperbolic import GAMMA, NormalVarianceMixture
from tailcast.models.marginals.parametric import HeavyTailed, Skewable
from tailcast.models.marginals.t import TMarginal
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape


@dataclass(frozen=True)
class GhSkewT(NormalVarianceMixture):
    """The generalised hyperbolic skew t.

    W is inverse gamma with chi = nu, so gamma = 0 gives Student's t.

    The tail on the side of gamma's sign has index nu / 2, and the other is nearly exponential.
    """

    nu: float

    @property
    def _valid(self) -> bool:
        return self.nu > 0

    @property
    def mixing(self) -> Mixing:
        return Mixing(-self.nu / 2, self.nu, 0)

    @property
    def doubts(self) -> tuple[Event, ...]:
        return super().doubts + extreme_tail(self.nu) * (self.gamma != 0)


def extreme_tail(nu: float) -> tuple[Event, ...]:
    """The event for a skewed fit whose mean and ES barely exist."""
    detail = (
        f"nu = {nu:.2f} gives the heavy tail an index of {nu / 2:.2f}, so the mean and ES rest on "
        "moves that the sample cannot show; kept the fit, but `nu_bounds: [4, 200]` is safer"
    )
    return (Event("extreme-tail", detail),) * (nu < 2.5)


class GhSkewTMarginal(HeavyTailed, Skewable):
    """The generalised hyperbolic skew t: `mu`, `sigma`, `gamma`, `nu`.

    It is mu + gamma W + sigma sqrt(W) N, with W inverse gamma (nu/2, nu/2). With gamma below 0 the
    lower tail is the heavy one, with index nu/2.
    """

    family: str = "gh-skew-t"
    law = GhSkewT
    skew = "gamma"
    lowest_nu = 1
    seconds = 0.04
    suits_joint_fit = True

    def shapes(self) -> list[Shape]:
        return [GAMMA, self.nu_shape]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        return [self._nested(TMarginal, z, nu_bounds=self.nu_bounds)]
