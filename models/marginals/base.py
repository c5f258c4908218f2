"""The contract of a marginal family: a specification, a distribution and a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models import logits
from tailcast.models.arrays import Floats, finite_array
from tailcast.models.errors import FitError
from tailcast.models.likelihood import Estimate, Likelihood
from tailcast.models.spec import Family

FEWEST_OBSERVATIONS = 10


@dataclass(frozen=True)
class Distribution(ABC):
    """A law on the real line. Its dataclass fields are its parameters."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Floats: ...

    @abstractmethod
    def logit_cdf(self, x: Floats) -> Floats:
        """log(F / (1 - F)) at `x`."""

    @abstractmethod
    def logit_ppf(self, logit: Floats) -> Floats:
        """The inverse of `logit_cdf`."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """NaN where it does not exist."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """Infinite or NaN where it does not exist."""

    def simulate(self, logit: Floats) -> Floats:
        """`logit_ppf` for bulk simulation, where a relative error of 1e-6 is enough."""
        return self.logit_ppf(logit)

    @property
    def params(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def pdf(self, x: ArrayLike) -> Floats:
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Floats:
        probability: Floats = special.expit(self.logit_cdf(np.asarray(x, dtype=np.float64)))
        return probability

    def sf(self, x: ArrayLike) -> Floats:
        probability: Floats = special.expit(-self.logit_cdf(np.asarray(x, dtype=np.float64)))
        return probability

    def ppf(self, p: ArrayLike) -> Floats:
        return self.logit_ppf(logits.from_probability(p))[()]


@dataclass(frozen=True, kw_only=True)
class MarginalFit(Likelihood):
    """A fitted marginal. Its methods are those of `distribution`."""

    family: str
    distribution: Distribution

    @property
    def params(self) -> dict[str, Any]:
        return self.distribution.params

    @property
    def mean(self) -> float:
        return self.distribution.mean

    @property
    def variance(self) -> float:
        return self.distribution.variance

    def logpdf(self, x: ArrayLike) -> Floats:
        return self.distribution.logpdf(x)

    def pdf(self, x: ArrayLike) -> Floats:
        return self.distribution.pdf(x)

    def cdf(self, x: ArrayLike) -> Floats:
        return self.distribution.cdf(x)

    def sf(self, x: ArrayLike) -> Floats:
        return self.distribution.sf(x)

    def ppf(self, p: ArrayLike) -> Floats:
        return self.distribution.ppf(p)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, ready for JSON."""
        return {"family": self.family, "params": self.params, **self._statistics()}

    @classmethod
    def restore(cls, spec: "Marginal", record: dict[str, Any]) -> Self:
        distribution = spec.at(**record["params"])
        return cls(family=spec.family, distribution=distribution, **cls._read_statistics(record))


class Marginal(Family, ABC):
    """A marginal family with its options."""

    law: ClassVar[type[Distribution]]
    seconds: ClassVar[float] = 0.001
    """Roughly what one asset's fit and simulation take; this only sizes batches."""

    @abstractmethod
    def _estimate(self, x: Floats) -> Estimate[Distribution]: ...

    def at(self, **params: Any) -> Distribution:
        """The family's distribution at given parameters."""
        return self.law(**params)

    def fit(self, x: ArrayLike) -> MarginalFit:
        """Fit a sample of shape (observations,), in any unit."""
        sample = finite_array(x, "the sample", ("observation",))
        if sample.size < FEWEST_OBSERVATIONS:
            raise FitError(
                f"a fit needs at least {FEWEST_OBSERVATIONS} observations, got {sample.size}"
            )
        estimate = self._estimate(sample)
        return MarginalFit(
            family=self.family,
            distribution=estimate.law,
            loglik=float(estimate.law.logpdf(sample).sum()),
            observations=sample.size,
            estimated=estimate.estimated,
            events=estimate.events,
        )


def standardise(x: Floats) -> tuple[Floats, float, float]:
    """(x - centre) / scale, with the median and the median absolute deviation in normal units.

    A sample that is mostly one value is refused: a heavy-tailed likelihood then grows without
    limit as the density collapses onto that value.
    """
    centre = float(np.median(x))
    deviation = float(np.median(np.abs(x - centre)))
    if deviation <= 1e-9 * np.abs(x).max():
        raise FitError(f"more than half of the {x.size} values equal {centre:g}")
    scale = deviation / special.ndtri(0.75)
    return (x - centre) / scale, centre, float(scale)
