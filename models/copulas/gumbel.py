"""The Gumbel copula, whose assets rally together."""

import math
from dataclasses import dataclass

import numpy as np

from tailcast.models.copulas.archimedean import Archimedean
from tailcast.models.copulas.one_parameter import OneParameter
from tailcast.models.errors import InputError
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, log


@dataclass(frozen=True)
class Gumbel(Archimedean):
    """Gumbel's copula, C(u) = exp(-(sum (-log u_j)^theta)^(1/theta)), for theta >= 1."""

    independent_at = 1
    frailty_drivers = 2

    def __post_init__(self) -> None:
        if not self.theta >= 1:
            raise InputError(f"theta must be at least 1, got {self.theta}")

    def _generator(self, logit: Floats) -> tuple[Floats, Floats]:
        size = np.maximum(-logits.to_log(logit), 1e-300)
        log_size = log(size)
        return self.theta * log_size, math.log(self.theta) + (self.theta - 1) * log_size + size

    def _derivative(self, log_t: Floats, order: int) -> Floats:
        """Return the log of the absolute `order`-th derivative of psi.

        The derivative is psi(t) t^-order times a polynomial in t^(1/theta).

        Differentiating once more gives its coefficients a recurrence with no negative term,
        whereas their closed form is an alternating sum that cancels beyond a few dimensions.
        """
        alpha, powers = 1 / self.theta, np.arange(1, order + 1)
        log_alpha, log_terms = math.log(alpha), np.full(order + 1, -np.inf)
        log_terms[1] = log_alpha
        for n in range(1, order):
            raised = log_terms[: n + 1] + log_alpha
            log_terms[1 : n + 1] += np.log(n - alpha * powers[:n])
            np.logaddexp(log_terms[1 : n + 2], raised, out=log_terms[1 : n + 2])
        polynomial = logits.log_total(log_terms[1:, None] + alpha * powers[:, None] * log_t)
        return np.asarray(polynomial - order * log_t - np.exp(alpha * log_t))

    def _inverse(self, log_t: Floats) -> Floats:
        return logits.from_log(-exp(log_t / self.theta))

    def _log_frailty(self, draws: Floats) -> Floats:
        """Return the log of a positive stable frailty, by Kanter's (1975) representation."""
        alpha, angle, exponential = 1 / self.theta, np.pi * draws[:, 0], -np.log(draws[:, 1])
        return np.asarray(
            np.log(np.sin(alpha * angle))
            - self.theta * np.log(np.sin(angle))
            + (self.theta - 1) * np.log(np.sin((1 - alpha) * angle) / exponential)
        )

    @property
    def kendall_tau(self) -> float:
        return 1 - 1 / self.theta

    @property
    def tail_dependence(self) -> tuple[float, float]:
        return 0.0, 2 - math.pow(2, 1 / self.theta)


class GumbelCopula(OneParameter):
    """Dependence in the upper tail: 1 <= theta <= 50."""

    family: str = "gumbel"
    law = Gumbel

    def grid(self, dim: int) -> list[float]:
        return [1, 1.01, 1.05, 1.15, 1.4, 2, 3.5, 8, 20, 50]
