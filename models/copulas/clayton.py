"""The Clayton copula, whose assets crash together but rally apart, and its mirror image."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from tailcast.models import logits
from tailcast.models.arrays import Floats
from tailcast.models.copulas.base import Copula, Dependence
from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.likelihood import Estimate

_SEARCH_GRID = np.array([0, 0.02, 0.08, 0.2, 0.5, 1, 2.5, 7, 25, 100])


@dataclass(frozen=True)
class Clayton(Dependence):
    """C(u) = (sum u_j^-theta - d + 1)^(-1/theta), with independence at theta = 0.

    Two dimensions also allow -1 < theta < 0.
    """

    theta: float

    def __post_init__(self) -> None:
        if not (self.theta >= 0 or (self.dim == 2 and self.theta > -1)):
            raise InputError(f"theta must be >= 0, or > -1 in two dimensions; got {self.theta}")

    def logit_logpdf(self, logit: Floats) -> Floats:
        return _logpdf(logits.to_log(logit), self.theta)

    @property
    def drivers(self) -> int:
        return self.dim + 1

    def transform(self, draws: Floats) -> Floats:
        """Marshall and Olkin's u_j = (1 + E_j / V)^(-1/theta), with V ~ Gamma(1/theta).

        The shared factor V takes the first column, where Sobol points are most even.
        """
        own = draws[:, 1:]
        if self.theta == 0:
            return logits.from_probability(own)
        if self.theta < 0:
            return logits.from_probability(np.column_stack([own[:, 0], self.h_inverse(*own.T)]))
        shape = 1 / self.theta
        frailty = special.gammaincinv(shape, draws[:, :1])
        underflowed = (np.log(draws[:, :1]) + special.gammaln(shape + 1)) / shape
        log_frailty = np.where(frailty > 1e-200, np.log(frailty + 1e-300), underflowed)
        return logits.from_log(logits.to_log(log_frailty - np.log(-np.log(own))) * shape)

    def h(self, given: ArrayLike, u: ArrayLike) -> Floats:
        """P(U2 <= u | U1 = given) for any pair of assets."""
        if self.theta == 0:
            return np.asarray(u, dtype=np.float64)
        excess = np.power(given, self.theta) * np.expm1(-self.theta * np.log(u))
        return np.asarray(np.maximum(1 + excess, 0) ** (-1 - 1 / self.theta))

    def h_inverse(self, given: ArrayLike, p: ArrayLike) -> Floats:
        if self.theta == 0:
            return np.asarray(p, dtype=np.float64)
        excess = np.expm1(-self.theta / (1 + self.theta) * np.log(p)) / np.power(given, self.theta)
        return np.asarray(np.exp(-np.log1p(excess) / self.theta))

    @property
    def kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return (2 ** (-1 / self.theta) if self.theta > 0 else 0.0), 0.0


def _logpdf(log_u: Floats, theta: float) -> Floats:
    """Equation 15 of Hlawatsch and Reichling (2010), in logs."""
    rows, dim = log_u.shape
    if theta == 0:
        return np.zeros(rows)
    powers = -theta * log_u
    excess = np.expm1(np.minimum(powers, 600)).sum(axis=1)
    supported = excess > -1
    log_sum = np.log1p(np.where(supported, excess, 0))
    if (huge := log_sum > 500).any():
        log_sum[huge] = special.logsumexp(powers[huge], axis=1)
    constant = np.log1p(theta * np.arange(1, dim)).sum()
    value = constant - (1 + theta) * log_u.sum(axis=1) - (1 / theta + dim) * log_sum
    return np.where(supported, value, -np.inf)


class ClaytonCopula(Copula):
    """Maximum likelihood over 0 <= theta <= 100.

    A negative theta is never fitted: it would declare joint crashes impossible.
    """

    family: str = "clayton"
    law: ClassVar[type[Dependence]] = Clayton

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        log_u = logits.to_log(logit)

        def loss(theta: float) -> float:
            return -float(_logpdf(log_u, theta).sum())

        losses = [loss(theta) for theta in _SEARCH_GRID]
        best = int(np.argmin(losses))
        around = _SEARCH_GRID[np.clip([best - 1, best + 1], 0, _SEARCH_GRID.size - 1)]
        found = optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-8})
        theta = float(found.x if found.fun < losses[best] - 1e-9 else _SEARCH_GRID[best])
        events: tuple[Event, ...] = ()
        if theta == 0:
            detail = "the assets show no dependence of the Clayton kind; took them as independent"
            events = (Event("copula-at-bound", detail),)
        elif theta == _SEARCH_GRID[-1]:
            detail = f"the assets move almost as one; held theta at {theta:g}"
            events = (Event("copula-at-bound", detail),)
        return Estimate(self.at(logit.shape[1], theta=theta), estimated=1, events=events)


@dataclass(frozen=True)
class SurvivalClayton(Dependence):
    """The law of 1 - U when U is Clayton."""

    theta: float

    @property
    def _mirrored(self) -> Clayton:
        return Clayton(self.dim, self.theta)

    def logit_logpdf(self, logit: Floats) -> Floats:
        return self._mirrored.logit_logpdf(-logit)

    @property
    def drivers(self) -> int:
        return self._mirrored.drivers

    def transform(self, draws: Floats) -> Floats:
        return -self._mirrored.transform(draws)

    @property
    def kendall_tau(self) -> float:
        return self._mirrored.kendall_tau

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return self._mirrored.tail_dependence[::-1]


class SurvivalClaytonCopula(ClaytonCopula):
    family: str = "survival-clayton"
    law = SurvivalClayton

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        return super()._estimate(-logit)
