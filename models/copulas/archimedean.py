"""Archimedean copulas, C(u) = psi(phi(u_1) + ... + phi(u_d)), where phi inverts psi.

Everything is kept in logs, so that densities hold in hundreds of dimensions and far tails.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tailcast.models.copulas.dependence import Dependence
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import log


@dataclass(frozen=True)
class Archimedean(Dependence):
    theta: float

    independent_at: ClassVar[float]
    frailty_drivers: ClassVar[int]

    @abstractmethod
    def _generator(self, logit: Floats) -> tuple[Floats, Floats]:
        """Return log phi(u) and log |phi'(u)|, where phi is the generator."""

    @abstractmethod
    def _derivative(self, log_t: Floats, order: int) -> Floats:
        """The log of the absolute `order`-th derivative of psi at t, for order >= 1."""

    @abstractmethod
    def _inverse(self, log_t: Floats) -> Floats:
        """The logit of psi(t)."""

    @abstractmethod
    def _log_frailty(self, draws: Floats) -> Floats:
        """Turn uniforms into log V, where the frailty V has the Laplace transform psi."""

    @property
    def _independent(self) -> bool:
        return abs(self.theta - self.independent_at) < 1e-12

    def logit_logpdf(self, logit: Floats) -> Floats:
        if self._independent:
            return np.zeros(len(logit))
        log_phi, log_slope = self._generator(logit)
        return np.asarray(
            self._derivative(logits.log_total(log_phi.T), self.dim) + log_slope.sum(axis=1)
        )

    def logit_rosenblatt(self, logit: Floats) -> Floats:
        if self._independent:
            return logit
        sums = np.logaddexp.accumulate(self._generator(logit)[0], axis=1).T
        later = [
            logits.from_log(self._derivative(sums[k], k) - self._derivative(sums[k - 1], k))
            for k in range(1, self.dim)
        ]
        return np.column_stack([logit[:, 0], *later])

    @property
    def drivers(self) -> int:
        return self.dim + self.frailty_drivers

    def transform(self, draws: Floats) -> Floats:
        """Turn uniforms into a sample's logits, by Marshall and Olkin's method.

        It takes u_j = psi(E_j / V) with exponential E_j.

        The shared factor V takes the first columns, where Sobol points are most even.
        """
        shared, uniforms = np.hsplit(draws, [self.frailty_drivers])
        if self._independent:
            return logits.from_probability(uniforms)
        return self._given_frailty(uniforms, self._log_frailty(shared))

    def _given_frailty(self, uniforms: Floats, log_frailty: Floats) -> Floats:
        return self._inverse(log(-log(uniforms)) - log_frailty[:, None])
