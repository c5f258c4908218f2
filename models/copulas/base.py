"""The contract of a copula family: a specification, a dependence law and a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models import logits
from tailcast.models.arrays import Floats, finite_array
from tailcast.models.draws import Sampling, uniforms
from tailcast.models.errors import FitError, InputError
from tailcast.models.likelihood import Estimate, Likelihood
from tailcast.models.spec import Family


@dataclass(frozen=True)
class Dependence(ABC):
    """A copula in `dim` dimensions. Its other dataclass fields are its parameters."""

    dim: int

    @abstractmethod
    def logit_logpdf(self, logit: Floats) -> Floats:
        """The log-density at each row of logits, shape (rows, dim)."""

    @abstractmethod
    def transform(self, draws: Floats) -> Floats:
        """Turn independent uniforms, shape (n, drivers), into logits of a sample, (n, dim)."""

    @property
    @abstractmethod
    def kendall_tau(self) -> float:
        """Kendall's tau, averaged over all pairs."""

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The lower and upper coefficients, averaged over all pairs."""
        return 0.0, 0.0

    @property
    def drivers(self) -> int:
        """How many uniforms one sampled row takes."""
        return self.dim

    @property
    def params(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @property
    def summary(self) -> dict[str, float]:
        """The scalar parameters with the measures of dependence, to follow over time."""
        scalars = {name: value for name, value in self.params.items() if np.isscalar(value)}
        lower, upper = self.tail_dependence
        measures = {"tau": self.kendall_tau, "tail_lower": lower, "tail_upper": upper}
        return {**cast(dict[str, float], scalars), **measures}

    def logpdf(self, u: ArrayLike) -> Floats:
        logit = _logits(np.atleast_2d(np.asarray(u)))
        if logit.shape[1] != self.dim:
            raise InputError(f"u must have {self.dim} columns, not {logit.shape[1]}")
        return self.logit_logpdf(logit)

    def sample(
        self, n: int, rng: np.random.Generator | int, sampling: Sampling = "pseudo"
    ) -> Floats:
        """`n` rows of dependent uniforms. Sobol rows are more even, but not independent."""
        draws = uniforms(n, self.drivers, np.random.default_rng(rng), sampling)
        return np.asarray(special.expit(self.transform(draws)))


@dataclass(frozen=True, kw_only=True)
class CopulaFit(Likelihood):
    """A fitted copula. Its methods are those of `dependence`."""

    family: str
    dependence: Dependence

    @property
    def params(self) -> dict[str, Any]:
        return self.dependence.params

    @property
    def kendall_tau(self) -> float:
        return self.dependence.kendall_tau

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return self.dependence.tail_dependence

    def logpdf(self, u: ArrayLike) -> Floats:
        return self.dependence.logpdf(u)

    def sample(
        self, n: int, rng: np.random.Generator | int, sampling: Sampling = "pseudo"
    ) -> Floats:
        return self.dependence.sample(n, rng, sampling)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, ready for JSON."""
        law = {"family": self.family, "dim": self.dependence.dim, "params": self.params}
        return {**law, **self._statistics()}

    @classmethod
    def restore(cls, spec: "Copula", record: dict[str, Any]) -> Self:
        dependence = spec.at(record["dim"], **record["params"])
        return cls(family=spec.family, dependence=dependence, **cls._read_statistics(record))


class Copula(Family, ABC):
    """A copula family with its options."""

    law: ClassVar[type[Dependence]]

    @abstractmethod
    def _estimate(self, logit: Floats) -> Estimate[Dependence]: ...

    def at(self, dim: int, **params: Any) -> Dependence:
        """The family's law at given parameters."""
        return self.law(dim, **params)

    def fit(self, u: ArrayLike) -> CopulaFit:
        """Maximum likelihood on probabilities of shape (observations, assets)."""
        return self.fit_logits(_logits(u))

    def fit_logits(self, logit: Floats) -> CopulaFit:
        if min(logit.shape) < 2:
            raise FitError(f"a copula needs at least two rows and two columns, got {logit.shape}")
        if (constant := np.ptp(logit, axis=0) == 0).any():
            raise FitError(f"column {constant.argmax()} is constant, so it shows no dependence")
        estimate = self._estimate(logit)
        return CopulaFit(
            family=self.family,
            dependence=estimate.law,
            loglik=float(estimate.law.logit_logpdf(logit).sum()),
            observations=len(logit),
            estimated=estimate.estimated,
            events=estimate.events,
        )


def _logits(u: ArrayLike) -> Floats:
    """Exact zeros and ones move to the nearest floating-point number inside."""
    logit = logits.from_probability(finite_array(u, "u", ("row", "column")))
    limits = np.finfo(np.float64)
    return np.asarray(np.clip(logit, np.log(limits.tiny), -np.log(limits.epsneg)))
