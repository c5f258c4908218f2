"""The Gaussian and Student t copulas."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.models.copulas.correlated import Correlated
from tailcast.models.errors import InputError
from tailcast.models.marginals import student
from tailcast.models.marginals.t import StudentT
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats


@dataclass(frozen=True)
class Elliptical(Correlated):
    """A copula whose joint density depends on x through q = x' R^-1 x alone."""

    @abstractmethod
    def quantiles(self, logit: Floats, exact: bool = True) -> Floats: ...

    @abstractmethod
    def radial(self, q: Floats, dim: int) -> Floats:
        """The log-density in `dim` dimensions with R = I."""

    @abstractmethod
    def weights(self, q: Floats) -> Floats:
        """Return each row's weight, which is -2 times the derivative of `radial`."""

    def logit_logpdf(self, logit: Floats) -> Floats:
        return self.logpdf_at(self.quantiles(logit))

    def logpdf_at(self, x: Floats) -> Floats:
        q = np.square(self.whiten(x)).sum(axis=1)
        margins = self.radial(x * x, 1).sum(axis=1)
        return np.asarray(self.radial(q, self.dim) - self.log_root_determinant - margins)

    def scores(self, logit: Floats, names: list[str]) -> tuple[Floats, list[Floats]]:
        x = self.quantiles(logit)
        white = self.whiten(x)
        pull = self.precision_times(white)
        found = self.correlation_scores(
            (self.weights(np.square(white).sum(axis=1))[:, None] * pull, pull)
        )
        return self.logpdf_at(x), [
            found[n] if n in found else self._difference(logit, n) for n in names
        ]

    @property
    def kendall_tau(self) -> float:
        return float(2 / np.pi * np.arcsin(self.pairs).mean())


@dataclass(frozen=True)
class Gaussian(Elliptical):
    def quantiles(self, logit: Floats, exact: bool = True) -> Floats:
        return logits.to_normal(logit)

    def radial(self, q: Floats, dim: int) -> Floats:
        return -(q + dim * math.log(2 * math.pi)) / 2

    def weights(self, q: Floats) -> Floats:
        return np.ones_like(q)

    def transform(self, draws: Floats) -> Floats:
        return logits.from_normal(special.ndtri(draws) @ self.root.T)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        return logits.from_normal(self.whiten(self.quantiles(logit)))


@dataclass(frozen=True, kw_only=True)
class StudentCopula(Elliptical):
    nu: float

    def __post_init__(self) -> None:
        if not self.nu >= 1:
            raise InputError(f"nu must be at least 1, got {self.nu}")
        super().__post_init__()

    @property
    def _others(self) -> dict[str, float]:
        return {"nu": self.nu}

    def quantiles(self, logit: Floats, exact: bool = True) -> Floats:
        margin = _margin(self.nu)
        return margin.logit_ppf(logit) if exact else margin.simulate(logit)

    def radial(self, q: Floats, dim: int) -> Floats:
        return student.radial(q, self.nu, dim)

    def weights(self, q: Floats) -> Floats:
        return (self.nu + self.dim) / (self.nu + q)

    @property
    def drivers(self) -> int:
        return self.dim + 1

    def transform(self, draws: Floats) -> Floats:
        spread = np.sqrt(student.mixing_quantile(draws[:, :1], self.nu))
        return student.logit_cdf(spread * (special.ndtri(draws[:, 1:]) @ self.root.T), self.nu)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        white = self.whiten(self.quantiles(logit)).T
        before = self.nu + np.cumsum(white * white, axis=0)
        later = [
            student.logit_cdf(white[k] * np.sqrt((self.nu + k) / before[k - 1]), self.nu + k)
            for k in range(1, self.dim)
        ]
        return np.column_stack([logit[:, 0], *later])

    @property
    def tail_dependence(self) -> tuple[float, float]:
        both = float(t_tail_dependence(self.pairs, self.nu).mean())
        return both, both


def t_tail_dependence(rho: Floats, nu: float) -> Floats:
    return np.asarray(2 * special.stdtr(nu + 1, -np.sqrt((nu + 1) * (1 - rho) / (1 + rho))))


@lru_cache(maxsize=8)
def _margin(nu: float) -> StudentT:
    """Return the standard t law, cached so that its quantile table is reused."""
    return StudentT(0, 1, nu)
