"""Fitting the Gaussian and Student t copulas."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from tailcast.models.copulas import correlation
from tailcast.models.copulas.base import Estimator
from tailcast.models.copulas.correlated import Correlated, exchangeable
from tailcast.models.copulas.dependence import Dependence
from tailcast.models.copulas.elliptical import Elliptical, Gaussian, StudentCopula
from tailcast.models.events import Event
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import NuBounds, Shape, nu_shape
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.ranks import kendall_matrix, mean_of_pairs, unit_diagonal

_SINGULAR = Event(
    "singular-correlation",
    "the correlations are not positive definite, from too few rows or duplicated assets; "
    f"lifted their eigenvalues to {correlation.SINGULAR:g}, but `shrinkage: auto` is safer",
)


class _Attempt(NamedTuple):
    loglik: float
    law: Elliptical
    events: tuple[Event, ...]


class _EllipticalCopula(Estimator):
    """A copula with correlations: `corr`, or `rho` for a pair or an exchangeable structure.

    Attributes:
        structure: exchangeable gives all pairs one correlation.
        method: kendall takes each correlation as sin(pi tau / 2), in place of maximum likelihood.
        shrinkage: Moves the correlations this share of the way to their average. auto takes the
            share of their spread that is sampling noise. Use it unless rows far outnumber assets.
    """

    structure: Literal["unstructured", "exchangeable"] = "unstructured"
    method: Literal["ml", "kendall"] = "ml"
    shrinkage: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = 0.0

    law: ClassVar[type[Elliptical]]

    @property
    def is_maximum(self) -> bool:
        return self.method == "ml" and not self.shrinkage

    def shapes(self, law: Dependence) -> list[Shape]:
        assert isinstance(law, Correlated)
        return law.correlation_shapes()

    @abstractmethod
    def _profile(self, fit_at: Callable[..., _Attempt]) -> _Attempt:
        """Find the best law; `fit_at` fits the correlations given the other parameters."""

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        rows, dim = logit.shape
        common = self.structure == "exchangeable" or dim == 2
        if self.method == "kendall":
            rough = np.sin(np.pi / 2 * kendall_matrix(logit))
        else:
            scores = logits.to_normal(logit)
            rough = unit_diagonal(scores.T @ scores)
        if common:
            rough = exchangeable(dim, mean_of_pairs(rough))
        # No maximum exists where some assets are combinations of others.
        searched = self.method == "ml" and not correlation.is_singular(rough)
        intensity = 0.0 if common else self.shrinkage
        if intensity == "auto":
            intensity = correlation.shrinkage_intensity(rough, rows)
        latest = rough

        def fit_at(**others: Any) -> _Attempt:
            nonlocal latest
            shell = self.law(dim, rho=0.0, **others)
            x, converged = shell.quantiles(logit, exact=False), True
            if searched and common:
                latest = correlation.common(shell, x)
            elif searched:
                latest, converged = correlation.unstructured(shell, x, latest)
            corr = correlation.shrink(latest, intensity)
            singular = correlation.is_singular(corr)
            corr = correlation.repair(corr) if singular else corr
            given: dict[str, Any] = (
                {"rho": mean_of_pairs(corr)} if common else {"corr": corr.tolist()}
            )
            law = self.law(dim, **given, **others)
            events = (_SINGULAR,) * singular + (NOT_CONVERGED,) * (not converged)
            return _Attempt(float(law.logpdf_at(x).sum()), law, events)

        best = self._profile(fit_at)
        free = sum(shape.lower < shape.upper for shape in self.shapes(best.law))
        return Estimate(best.law, free, best.events)


class GaussianCopula(_EllipticalCopula):
    """Correlations, and no tail dependence.

    Its parameter is `corr`, or `rho` for a pair or an exchangeable structure.
    """

    family: str = "gaussian"
    law = Gaussian

    def _profile(self, fit_at: Callable[..., _Attempt]) -> _Attempt:
        return fit_at()


class TCopula(_EllipticalCopula):
    """Correlations, and the same dependence in both tails.

    Its parameters are the Gaussian's and `nu`. Tail dependence is 2 T(-sqrt((nu + 1)(1 - rho) / (1
    + rho)); nu + 1).

    Attributes:
        nu_bounds: The range in which nu maximises the likelihood, whichever way the correlations
            are found.
    """

    family: str = "t"
    nu_bounds: NuBounds = (2.1, 200.0)
    law = StudentCopula

    def seconds(self, dim: int) -> float:
        return 0.006 + 0.001 * dim + 3e-5 * dim**2

    def shapes(self, law: Dependence) -> list[Shape]:
        return [*super().shapes(law), nu_shape(self.nu_bounds)]

    def _profile(self, fit_at: Callable[..., _Attempt]) -> _Attempt:
        fewest, most = self.nu_bounds
        tried: list[_Attempt] = []

        def loss(inverse: float) -> float:
            tried.append(fit_at(nu=1 / inverse))
            return -tried[-1].loglik

        found = correlation.minimise(loss, 1 / most, 1 / fewest, tolerance=2e-5)
        # The search never lands on a bound, so try any bound that it came close to.
        tried += [fit_at(nu=bound) for bound in self.nu_bounds if abs(1 / bound - found) < 1e-4]
        return max(tried, key=lambda attempt: attempt.loglik)
