"""The Clayton copula, whose assets crash together but rally apart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailcast.models.copulas.archimedean import Archimedean
from tailcast.models.copulas.one_parameter import OneParameter
from tailcast.models.errors import InputError
from tailcast.models.numerics import gamma, logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, expm1, log, log1p

_LARGEST_POWER = 600
"""Of e, that leaves room for sums and products."""


@dataclass(frozen=True)
class Clayton(Archimedean):
    """Clayton's copula, C(u) = (sum u_j^-theta - d + 1)^(-1/theta).

    Two dimensions also allow -1 < theta < 0.
    """

    independent_at = 0
    frailty_drivers = 1

    def __post_init__(self) -> None:
        if not (self.theta >= 0 or (self.dim == 2 and self.theta > -1)):
            raise InputError(f"theta must be >= 0, or > -1 in two dimensions; got {self.theta}")

    def _generator(self, logit: Floats) -> tuple[Floats, Floats]:
        """Return log phi(u) and log |phi'(u)|, for phi(u) = u^-theta - 1."""
        log_u = logits.to_log(logit)
        power = np.maximum(-self.theta * log_u, 1e-300)
        return power + log(-expm1(-power)), np.log(self.theta) - (1 + self.theta) * log_u

    def _derivative(self, log_t: Floats, order: int) -> Floats:
        shape = 1 / self.theta
        rising = np.log(shape + np.arange(order)).sum()
        return np.asarray(rising + (shape + order) * logits.to_log(-log_t))

    def _inverse(self, log_t: Floats) -> Floats:
        return logits.from_log(logits.to_log(-log_t) / self.theta)

    def _given_frailty(self, uniforms: Floats, log_frailty: Floats) -> Floats:
        if log_frailty.min(initial=0) < -_LARGEST_POWER:
            return super()._given_frailty(uniforms, log_frailty)
        # This is half the work of going through logs. It is in place, as the arrays outgrow
        # the cache.
        values = log(uniforms)
        values *= -exp(-log_frailty)[:, None]
        values = log1p(values, in_place=True)
        values *= 1 / self.theta
        values = log(expm1(values, in_place=True), in_place=True)
        values *= -1
        return values

    def _log_frailty(self, draws: Floats) -> Floats:
        """Return the log of a gamma frailty with shape 1/theta."""
        return gamma.log_quantile(draws[:, 0], 1 / self.theta)

    # A negative theta has no frailty, and leaves a corner of the square empty.

    def logit_logpdf(self, logit: Floats) -> Floats:
        if self.theta >= 0:
            return super().logit_logpdf(logit)
        log_u = logits.to_log(logit)
        excess = np.expm1(-self.theta * log_u).sum(axis=1)
        log_sum = np.log1p(np.where(excess > -1, excess, 0))
        value = np.log1p(self.theta) - (1 + self.theta) * log_u.sum(axis=1)
        return np.where(excess > -1, value - (1 / self.theta + 2) * log_sum, -np.inf)

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        if self.theta >= 0:
            return super().logit_rosenblatt(logit)
        first, second = -self.theta * logits.to_log(logit).T
        inside = np.maximum(1 + np.expm1(second) * np.exp(-first), 1e-300)
        return np.column_stack(
            [logit[:, 0], logits.from_log(-(1 + 1 / self.theta) * np.log(inside))]
        )

    def transform(self, draws: Floats) -> Floats:
        if self.theta >= 0:
            return super().transform(draws)
        first, second = logits.from_probability(draws[:, 1:]).T
        return np.column_stack([first, self.logit_h_inverse(first, second)])

    @property
    def kendall_tau(self) -> float:
        return self.theta / (self.theta + 2)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return (2 ** (-1 / self.theta) if self.theta > 0 else 0.0), 0.0


class ClaytonCopula(OneParameter):
    """Dependence in the lower tail: 0 <= theta <= 100.

    A negative theta is never fitted: it would declare joint crashes impossible.
    """

    family: str = "clayton"
    law = Clayton

    def grid(self, dim: int) -> list[float]:
        return [0, 0.02, 0.08, 0.2, 0.5, 1, 2.5, 7, 25, 100]

    def _likelihood(self, logit: Floats) -> Callable[[float], float]:
        """Return the log-likelihood as a function of theta, with its fixed parts precomputed."""
        (rows, dim), depths = logit.shape, -logits.to_log(np.ascontiguousarray(logit.T))
        deepest, total, steps = depths.max(axis=0), depths.sum(), np.arange(dim)
        largest = deepest.max()

        def likelihood(theta: float) -> float:
            if theta < 1e-12:
                return 0.0
            if theta * largest < _LARGEST_POWER:
                logs = log1p(expm1(theta * depths).sum(axis=0))
            else:
                scaled = exp(theta * (depths - deepest)).sum(axis=0)
                logs = theta * deepest + log(scaled - (dim - 1) * exp(-theta * deepest))
            rising = rows * np.log1p(theta * steps).sum()
            return float(rising + (1 + theta) * total - (dim + 1 / theta) * logs.sum())

        return likelihood
