"""Laws that are a shifted and stretched standard form."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.marginals.student import DEEPEST_KNOT, KNOTS
from tailcast.models.marginals.table import Tabulated
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, sinh
from tailcast.models.numerics.hermite import interpolate

_SINH, _COSH = np.sinh(KNOTS), np.cosh(KNOTS)


@dataclass(frozen=True)
class LocationScale(Tabulated):
    """A law whose first two fields are its location and scale; z is (x - location) / scale."""

    drift: ClassVar[str | None] = None
    """A third parameter in the units of x, if there is one."""

    def __post_init__(self) -> None:
        if not (self._placed[1] > 0 and self._valid):
            raise InputError(f"the parameters of {self} are outside the family's range")

    @property
    @abstractmethod
    def _valid(self) -> bool: ...

    @abstractmethod
    def _logpdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _slope(self, z: Floats) -> Floats:
        """The derivative of `_logpdf`."""

    @abstractmethod
    def _moments(self) -> tuple[float, float]:
        """The mean and variance of z."""

    @property
    def doubts(self) -> tuple[Event, ...]:
        """The events that a user should know of before trusting a fit with these parameters."""
        return ()

    @classmethod
    def placement(cls) -> tuple[str, str]:
        """The names of the location and the scale."""
        names: tuple[str, ...] = cls.__match_args__
        return names[0], names[1]

    @property
    def anchor(self) -> tuple[float, float]:
        return self._placed

    @property
    def _placed(self) -> tuple[float, float]:
        names: tuple[str, ...] = self.__match_args__
        return getattr(self, names[0]), getattr(self, names[1])

    def _standard(self, x: ArrayLike) -> Floats:
        location, scale = self._placed
        return np.asarray((np.asarray(x, dtype=np.float64) - location) / scale)

    def logpdf(self, x: ArrayLike) -> Floats:
        z = self._standard(x)
        # Squares of anything larger would overflow, and the density there is zero anyway.
        far = np.abs(z) > 1e150
        if far.any():
            return np.where(far, -np.inf, self.logpdf(np.where(far, self._placed[0], x)))[()]
        return self._logpdf(z) - math.log(self._placed[1])

    def slope(self, x: Floats) -> Floats:
        """The derivative of `logpdf` with respect to x."""
        return self._slope(self._standard(x)) / self._placed[1]

    def by_shape(self, x: Floats, name: str) -> Floats:
        """The derivative of `logpdf` with respect to a shape parameter.

        A central difference, unless a family knows better: most need derivatives of special
        functions in their order, which have no closed form.
        """
        step, down, up = self.neighbours(name)
        return (up.logpdf(x) - down.logpdf(x)) / (2 * step)

    def neighbours(self, name: str) -> tuple[float, Self, Self]:
        """A small step in one parameter, and the laws that far below and above this one."""
        value = getattr(self, name)
        step = 1e-5 * max(abs(value), self._placed[1] if name == self.drift else 0.1)
        return step, replace(self, **{name: value - step}), replace(self, **{name: value + step})

    def scores(self, x: Floats, names: list[str]) -> list[Floats]:
        """The derivatives of `logpdf` with respect to each of `names`."""
        location, scale = self.placement()
        slope = self.slope(x)
        found = {name: self.by_shape(x, name) for name in names if name not in (location, scale)}
        # Stretching x - location, the scale and the drift together only divides the density.
        stretch = -1 - (x - self._placed[0]) * slope
        if self.drift and (drift := getattr(self, self.drift)):
            by_drift = found[self.drift] if self.drift in found else self.by_shape(x, self.drift)
            stretch -= drift * by_drift
        found.update({location: -slope, scale: stretch / self._placed[1]})
        return [found[name] for name in names]

    @classmethod
    def in_units(cls, params: dict[str, float], shift: float, factor: float) -> dict[str, float]:
        """Convert whichever of `params` are given to those of the law of shift + factor * x."""
        location, scale = cls.placement()
        moved = {
            name: factor * params[name] for name in (location, scale, cls.drift) if name in params
        }
        if location in moved:
            moved[location] += shift
        return {**params, **moved}

    @property
    def mean(self) -> float:
        return self._placed[0] + self._placed[1] * self._moments()[0]

    @property
    def variance(self) -> float:
        return self._placed[1] ** 2 * self._moments()[1]


@dataclass(frozen=True)
class ClosedCdf(LocationScale):
    """A law whose `logit_cdf` needs no table, so that simulation needs no integration either."""

    @abstractmethod
    def logit_cdf(self, x: Floats) -> Floats: ...

    def simulate(self, logit: Floats) -> Floats:
        centre, scale = self.anchor
        x = centre + scale * _SINH
        knots = self.logit_cdf(x)
        near = np.abs(knots) < DEEPEST_KNOT
        grid, knots = KNOTS[near], knots[near]
        slopes = exp(-self.logpdf(x[near])) / (2 + 2 * np.cosh(knots)) / (scale * _COSH[near])
        return self._completed(
            centre + scale * sinh(interpolate(knots, grid, slopes, logit)), logit
        )

    def _completed(self, found: Floats, logit: Floats) -> Floats:
        """Fill `found` with exact quantiles wherever a spline did not reach."""
        if (beyond := np.isnan(found)).any():
            found[beyond] = self.logit_ppf(logit[beyond])
        return found
