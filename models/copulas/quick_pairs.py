"""Conditional laws of Archimedean pairs, for simulating vines.

pyvinecopulib's take five to a hundred times as long. `h` is the probability of `other` when the
first variable is `given`, and `h_inverse` the `level` quantile. All lie strictly inside (0, 1).
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, expm1, log, log1p


class ClaytonPair(NamedTuple):
    """A Clayton pair for theta > 0, with h = (1 + u^theta (v^-theta - 1))^(-1 - 1/theta)."""

    theta: float

    def h(self, given: Floats, other: Floats) -> Floats:
        excess = exp(self.theta * log(given)) * expm1(-self.theta * log(other))
        return exp(-(1 + 1 / self.theta) * log1p(excess))

    def h_inverse(self, given: Floats, level: Floats) -> Floats:
        excess = expm1(-self.theta / (1 + self.theta) * log(level))
        return exp(log1p(excess * exp(-self.theta * log(given))) / -self.theta)


class GumbelPair(NamedTuple):
    """A Gumbel pair, with -log h = x (e^d - 1) + (theta - 1) d.

    Here x = -log u and e^d = -log C(u, v) / x.
    """

    theta: float

    def h(self, given: Floats, other: Floats) -> Floats:
        x = -log(given)
        power = np.minimum(self.theta * log(-log(other) / x), 700)
        d = log1p(exp(power)) / self.theta
        return exp((1 - self.theta) * d - x * expm1(d))

    def h_inverse(self, given: Floats, level: Floats) -> Floats:
        x, depth, excess = -log(given), -log(level), self.theta - 1
        # Either term alone gives too large a d, from where Newton's steps fall to the root.
        d = np.minimum(log1p(depth / x), depth / max(excess, 1e-100))
        for _ in range(50):
            growth = x * expm1(d)
            step = (growth + excess * d - depth) / (growth + x + excess)
            d -= step
            if not (step > 1e-7 * d).any():
                break
        return exp(-x * exp(d + log(-expm1(-self.theta * d)) / self.theta))


class FrankPair(NamedTuple):
    """A Frank pair for theta > 0.

    h / (1 - h) = e^(theta (v - u)) (1 - e^(-theta v)) / (1 - e^(-theta (1 - v))).
    """

    theta: float

    def h(self, given: Floats, other: Floats) -> Floats:
        odds = exp(self.theta * (other - given)) * expm1(-self.theta * other)
        return odds / (odds + expm1(self.theta * (other - 1)))

    def h_inverse(self, given: Floats, level: Floats) -> Floats:
        k = level / (1 - level) * exp(self.theta * given)
        return log1p(-math.expm1(-self.theta) * k / (1 + math.exp(-self.theta) * k)) / self.theta
