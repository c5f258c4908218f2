"""The generalised hyperbolic distribution and its named cases."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from tailcast.models.events import Event
from tailcast.models.marginals.base import Distribution
from tailcast.models.marginals.gig import Mixing
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import ONE_TAIL_LOST, Skewable
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape

GAMMA = Shape("gamma", -1e3, 1e3, start=0)
_ALPHA_BAR = Shape("alpha_bar", 1e-4, 300, start=1, scale="log")


@dataclass(frozen=True)
class NormalVarianceMixture(LocationScale):
    """The law of X = mu + gamma W + sigma sqrt(W) N, with W generalised inverse Gaussian."""

    mu: float
    sigma: float
    gamma: float

    drift = "gamma"

    @property
    @abstractmethod
    def mixing(self) -> Mixing: ...

    @property
    def doubts(self) -> tuple[Event, ...]:
        detail = f"gamma swamps sigma, {ONE_TAIL_LOST}"
        return (Event("marginal-at-bound", detail),) * (abs(self.gamma) > 30 * self.sigma)

    def _logpdf(self, z: Floats) -> Floats:
        return self.mixing.logpdf(z, self.gamma / self.sigma)

    def _slope(self, z: Floats) -> Floats:
        return self.mixing.slope(z, self.gamma / self.sigma)

    def _moments(self) -> tuple[float, float]:
        return self.mixing.moments(self.gamma / self.sigma)


@dataclass(frozen=True)
class GeneralisedHyperbolic(NormalVarianceMixture):
    """The generalised hyperbolic law, with the parameters of R's `ghyp`.

    W has mean 1, index `lam` and sqrt(chi psi) = `alpha_bar`.
    """

    lam: float
    alpha_bar: float

    @property
    def _valid(self) -> bool:
        return self.alpha_bar > 0 or (self.alpha_bar == 0 and self.lam > 0)

    @property
    def mixing(self) -> Mixing:
        return self._mixing

    @cached_property
    def _mixing(self) -> Mixing:
        if self.alpha_bar == 0:
            return Mixing(self.lam, 0, 2 * self.lam)
        mean = Mixing(self.lam, self.alpha_bar, self.alpha_bar).moment(1)
        return Mixing(self.lam, self.alpha_bar / mean, self.alpha_bar * mean)

    @classmethod
    def from_mixing(
        cls, mu: float, sigma: float, gamma: float, lam: float, chi: float, psi: float
    ) -> Self:
        """The same law from the six parameters of McNeil, Frey and Embrechts; psi > 0."""
        mean = Mixing(lam, chi, psi).moment(1)
        return cls(mu, sigma * math.sqrt(mean), gamma * mean, lam, math.sqrt(chi * psi))


class _Hyperbolic(Skewable):
    law = GeneralisedHyperbolic
    skew = "gamma"
    seconds = 0.04
    suits_joint_fit = True

    def at(self, **params: Any) -> Distribution:
        """Return the law at `params`, which may omit the one that defines a named case."""
        pinned = {shape.name: shape.lower for shape in self.shapes() if shape.lower == shape.upper}
        return super().at(**{**pinned, **params})

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        return [{"sigma": 1.2}]

    def _has_cusp(self, params: dict[str, float]) -> bool:
        return params["alpha_bar"] < 0.02 and 0 < params["lam"] < 1.3


class NigMarginal(_Hyperbolic):
    """Normal inverse Gaussian: gh with lam = -1/2."""

    family: str = "nig"

    def shapes(self) -> list[Shape]:
        return [GAMMA, Shape("lam", -0.5, -0.5, start=-0.5), _ALPHA_BAR]


class HyperbolicMarginal(_Hyperbolic):
    """gh with lam = 1, so that the log-density is a hyperbola."""

    family: str = "hyperbolic"

    def shapes(self) -> list[Shape]:
        return [GAMMA, Shape("lam", 1, 1, start=1), _ALPHA_BAR]


class VarianceGammaMarginal(_Hyperbolic):
    """gh with alpha_bar = 0.

    As lam falls to 1/2 the likelihood grows without limit, so lam >= 0.55.
    """

    family: str = "variance-gamma"

    def shapes(self) -> list[Shape]:
        return [
            GAMMA,
            Shape("lam", 0.55, 100, start=1.6, scale="inverse"),
            Shape("alpha_bar", 0, 0, 0),
        ]


class GhMarginal(_Hyperbolic):
    """Generalised hyperbolic: `mu`, `sigma`, `gamma`, `lam`, `alpha_bar`.

    It is mu + gamma W + sigma sqrt(W) N, with W generalised inverse Gaussian of mean 1, and
    alpha_bar = sqrt(chi psi) >= 0.01.
    """

    family: str = "gh"
    seconds = 0.25

    def shapes(self) -> list[Shape]:
        # Below 0.01 and with lam near 0, the peak is a spike that settles on tied returns.
        return [GAMMA, Shape("lam", -20, 20, start=-0.5), Shape("alpha_bar", 0.01, 300, 1, "log")]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        cases = (NigMarginal, HyperbolicMarginal)
        return [self._nested(case, z, symmetric=self.symmetric) for case in cases]
