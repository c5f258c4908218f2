"""How a point in a box becomes a variance equation's coefficients."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from tailcast.models.numerics.arrays import Floats

_LEAST_OMEGA = 1e-8
"""As a share of the sample's variance. It keeps every variance positive."""


class VarianceEquation(ABC):
    """A variance equation, as a map from a box of coordinates to its coefficients.

    `orders` counts the alphas, gammas and betas. The sample is scaled to unit variance.
    """

    @property
    @abstractmethod
    def orders(self) -> tuple[int, int, int]: ...

    @property
    @abstractmethod
    def box(self) -> tuple[list[float], list[float]]: ...

    @abstractmethod
    def starts(self) -> list[list[float]]:
        """Return the search's starting points.

        The first suits most samples; the others are for those that show little clustering.
        """

    @abstractmethod
    def coefficients(self, point: list[float]) -> tuple[list[float], Floats]:
        """Return (omega, alphas, gammas, betas), and their derivatives, a row per coordinate."""


class Level(VarianceEquation):
    """A constant variance."""

    orders = (0, 0, 0)
    box = ([_LEAST_OMEGA], [math.inf])

    def starts(self) -> list[list[float]]:
        return [[1.0]]

    def coefficients(self, point: list[float]) -> tuple[list[float], Floats]:
        return point, np.ones((1, 1))


@dataclass(frozen=True)
class Smoothing(VarianceEquation):
    """An exponentially weighted average; a `decay` of None is estimated."""

    decay: float | None

    orders = (1, 0, 1)

    @property
    def box(self) -> tuple[list[float], list[float]]:
        return ([0.5], [1.0]) if self.decay is None else ([], [])

    def starts(self) -> list[list[float]]:
        return [[0.94], [0.995]] if self.decay is None else [[]]

    def coefficients(self, point: list[float]) -> tuple[list[float], Floats]:
        decay = point[0] if self.decay is None else self.decay
        return [0.0, 1 - decay, decay], np.tile([0.0, -1, 1], (len(point), 1))


@dataclass(frozen=True)
class Clustering(VarianceEquation):
    """GARCH and GJR, with no negative response to a shock and a persistence of at most 1.

    Each coordinate after omega is the share that one term takes of the persistence still left,
    which turns those constraints into a box. GJR's terms are half the response to a rise and half
    the response to a fall.
    """

    p: int
    q: int
    asymmetric: bool

    @property
    def orders(self) -> tuple[int, int, int]:
        return self.p, self.p * self.asymmetric, self.q

    @property
    def box(self) -> tuple[list[float], list[float]]:
        terms = sum(self.orders)
        return [_LEAST_OMEGA, *[0.0] * terms], [math.inf, *[1.0] * terms]

    def starts(self) -> list[list[float]]:
        if not self.q:
            return [self._start(0.3, 0)]
        return [self._start(*pair) for pair in ((0.08, 0.88), (0.15, 0.4), (0.01, 0.985))]

    def _start(self, reaction: float, memory: float) -> list[float]:
        sides = (0.25, 0.75) if self.asymmetric else (1,)
        terms = [reaction * side / self.p for side in sides for _ in range(self.p)]
        terms += [memory / self.q for _ in range(self.q)]
        *taken, total = accumulate(terms, initial=0.0)
        return [1 - total, *(term / (1 - gone) for term, gone in zip(terms, taken, strict=True))]

    def coefficients(self, point: list[float]) -> tuple[list[float], Floats]:
        if self.orders == (1, 1, 1):
            return _gjr_coefficients(*point)
        size = len(point)
        terms, slopes = point[:1], [[1.0] + [0.0] * (size - 1)]
        left, left_slopes = 1.0, [0.0] * size
        for index, share in enumerate(point[1:], start=1):
            terms.append(share * left)
            slopes.append([share * slope for slope in left_slopes])
            left_slopes = [(1 - share) * slope for slope in left_slopes]
            slopes[index][index], left_slopes[index] = left, -left
            left *= 1 - share
        if not self.asymmetric:
            return terms, np.array(slopes).T
        # alpha = 2 rise, and gamma = 2 (fall - rise).
        both, rises, falls = (
            np.array([terms, *zip(*slopes, strict=True)]),
            slice(1, 1 + self.p),
            slice(1 + self.p, 1 + 2 * self.p),
        )
        both[:, falls] -= both[:, rises]
        both[:, 1 : falls.stop] *= 2
        return both[0].tolist(), both[1:]


def _gjr_coefficients(
    omega: float, rise: float, fall: float, memory: float
) -> tuple[list[float], Floats]:
    """Return `Clustering.coefficients` for the commonest filter, GJR with one lag of each term.

    There the general loops cost more than the fit.
    """
    first, second = 1 - rise, 1 - fall
    slopes = (
        (1.0, 0.0, 0.0, 0.0),
        (0.0, 2.0, 2 * (-fall - 1), -memory * second),
        (0.0, 0.0, 2 * first, -memory * first),
        (0.0, 0.0, 0.0, first * second),
    )
    return [omega, 2 * rise, 2 * (fall * first - rise), memory * (first * second)], np.array(slopes)
