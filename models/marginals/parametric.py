"""Maximum likelihood for location-scale families, with any parameter held fixed."""

import math
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tailcast.models.errors import FitError, unknown
from tailcast.models.events import Event
from tailcast.models.marginals.base import Distribution, Estimator, standardise
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates, Shape, check_nu_bounds, nu_shape
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.newton import Maximum, maximise_scores

ONE_TAIL_LOST = (
    "which all but removes one tail; kept the fit, "
    "but a longer window or `symmetric: true` is safer"
)
_CUSP_CANDIDATES = 60


class Parametric(Estimator):
    """A family whose first two parameters are the location and the scale.

    Attributes:
        fixed: Parameters to hold, like {nu: 4}, in the units of the sample. Under a filter, none
            that is in the units of returns.
    """

    fixed: dict[str, float] = Field(default_factory=dict)

    law: ClassVar[type[LocationScale]]
    seconds = 0.01
    suits_joint_fit: ClassVar[bool] = False
    """Whether its shape is identified well enough to estimate together with a filter."""

    @abstractmethod
    def shapes(self) -> list[Shape]:
        """The parameters after the location and the scale."""

    @property
    def names(self) -> list[str]:
        return [*self.law.placement(), *(shape.name for shape in self.shapes())]

    @property
    def held(self) -> dict[str, float]:
        return self.fixed

    @property
    def fixes_units(self) -> bool:
        return self.law.in_units(self.fixed, 0, 2) != self.fixed

    @model_validator(mode="after")
    def _check_fixed(self) -> Self:
        pinned = Coordinates(self.shapes(), {}).held
        for name, value in self.fixed.items():
            if name not in self.names:
                raise ValueError(f"fixed: {unknown('parameter', name, self.names)}")
            if pinned.get(name, value) != value:
                raise ValueError(f"fixed: this {self.family} has {name} = {pinned[name]:g}")
        space = self.space(self.held)
        self.law(**space.params(space.point({})))
        return self

    def space(self, held: dict[str, float]) -> Coordinates:
        location, scale = self.law.placement()
        placed = [Shape(location, -math.inf, math.inf, 0), Shape(scale, 1e-6, 1e12, 0.8, "log")]
        return Coordinates([*placed, *self.shapes()], held)

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        """Return the search's starting points. Parameters left out take their shape's start."""
        return [{}]

    def _has_cusp(self, params: dict[str, float]) -> bool:
        """Whether the density is so pointed that the likelihood peaks at data points."""
        return False

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        z, centre, scale = standardise(x)
        space = self.space(self.law.in_units(self.held, -centre / scale, 1 / scale))
        best = self._search(z, space)
        params, exact = space.params(best.point), self.held
        location = self.law.placement()[0]
        if location not in exact and self._has_cusp(params):
            peak, row, at_peak = self._search_peaks(z, space, params)
            if peak.value > best.value - 1e-6:
                best, params, exact = peak, at_peak, {**exact, location: float(x[row])}
        if not math.isfinite(best.value):
            raise FitError("the likelihood is zero wherever the search began")
        law = self.law(**{**self.law.in_units(params, centre, scale), **exact})
        events = (NOT_CONVERGED,) * (not best.converged) + bound_events(space, params) + law.doubts
        return Estimate(law, len(space.free), events)

    def _search(self, z: Floats, space: Coordinates) -> Maximum:
        return Maximum.best([self._climb(z, space, start) for start in self._starts(z)])

    def _climb(self, z: Floats, space: Coordinates, start: dict[str, float]) -> Maximum:
        names = [shape.name for shape in space.free]

        def evaluate(point: Floats) -> tuple[float, Floats]:
            params = space.params(point)
            law = self.law(**params)
            scores = np.reshape(law.scores(z, names), (-1, z.size))
            return float(law.logpdf(z).sum()), scores * space.rates(params)[:, None]

        return maximise_scores(evaluate, space.point(start), space.lower, space.upper)

    def _search_peaks(
        self, z: Floats, space: Coordinates, params: dict[str, float]
    ) -> tuple[Maximum, int, dict[str, float]]:
        """Move the location from data point to data point, refitting the rest at each."""
        location = self.law.placement()[0]
        values, rows = np.unique(z, return_index=True)
        tried: dict[int, tuple[Maximum, int, dict[str, float]]] = {}
        for _ in range(10):
            near = np.argsort(np.abs(values - params[location]))[:_CUSP_CANDIDATES]
            heights = [self._moved(params, values[i], space).logpdf(z).sum() for i in near]
            row = int(rows[near[np.argmax(heights)]])
            if row in tried:
                break
            pinned = self.space({**space.held, location: float(z[row])})
            found = self._climb(z, pinned, self._moved(params, z[row], space).params)
            params = pinned.params(found.point)
            tried[row] = found, row, params
        return max(tried.values(), key=lambda attempt: attempt[0].value)

    def _moved(self, params: dict[str, float], to: float, space: Coordinates) -> LocationScale:
        """The law with another location, and the same mean if a free drift can make up for it."""
        location, drift = self.law.placement()[0], self.law.drift
        moved = {**params, location: float(to)}
        if drift and drift not in space.held:
            moved[drift] -= float(to) - params[location]
        return self.law(**moved)

    def _nested(self, family: type["Parametric"], z: Floats, **options: object) -> dict[str, float]:
        """A simpler family's fit, as a start from which this one cannot end up worse."""
        return family.model_validate(options).fit(z).params


def bound_events(space: Coordinates, params: dict[str, float]) -> tuple[Event, ...]:
    return tuple(
        Event(
            "marginal-at-bound",
            f"{shape.name} ran to its bound of {params[shape.name]:g}, {ONE_TAIL_LOST}",
        )
        for shape in space.free
        if shape.degenerate and abs(params[shape.name]) > 0.999 * shape.upper
    )


class HeavyTailed(Parametric):
    """A family with power tails of index nu.

    Attributes:
        nu_bounds: The range of nu. Above 2 the variance is finite, except for a skewed gh-skew-t.
    """

    nu_bounds: tuple[float, float] = (2.1, 200.0)

    lowest_nu: ClassVar[float] = 0.5

    @field_validator("nu_bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        return check_nu_bounds(bounds, cls.lowest_nu)

    @property
    def nu_shape(self) -> Shape:
        return nu_shape(self.nu_bounds)


class Skewable(Parametric):
    """A family that is symmetric when its parameter `skew` is zero.

    Attributes:
        symmetric: Holds the skew at 0.
    """

    symmetric: bool = False

    skew: ClassVar[str]

    @property
    def held(self) -> dict[str, float]:
        if self.symmetric and self.fixed.get(self.skew):
            raise ValueError(f"a symmetric {self.family} cannot have {self.skew} fixed away from 0")
        return {**self.fixed, self.skew: 0.0} if self.symmetric else self.fixed
