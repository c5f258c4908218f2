"""Named parameters as a point in a box, where an optimiser's steps are well scaled."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator

from tailcast.models.numerics.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """A parameter's range in fits, and the scale on which it is searched."""

    name: str
    lower: float
    upper: float
    start: float
    scale: Literal["linear", "log", "inverse"] = "linear"
    degenerate: bool = False
    """Whether a fit on a bound has lost one of its tails."""

    def coordinate(self, value: float) -> float:
        value = min(max(value, self.lower), self.upper)
        if self.scale == "linear":
            return value
        return math.log(value) if self.scale == "log" else 1 / value

    def value(self, coordinate: float) -> float:
        if self.scale != "linear":
            coordinate = math.exp(coordinate) if self.scale == "log" else 1 / coordinate
        return min(max(coordinate, self.lower), self.upper)

    def rate(self, value: float) -> float:
        """The derivative of the value with respect to its coordinate."""
        if self.scale == "linear":
            return 1.0
        return value if self.scale == "log" else -value * value


def check_nu_bounds(bounds: tuple[float, float], lowest: float = 1) -> tuple[float, float]:
    if not lowest <= bounds[0] <= bounds[1] <= 1000:
        raise ValueError(
            f"expected [lowest, highest] between {lowest} and 1000, got {list(bounds)}"
        )
    return bounds


NuBounds: TypeAlias = Annotated[tuple[float, float], AfterValidator(check_nu_bounds)]


def nu_shape(bounds: tuple[float, float]) -> Shape:
    """Return the `Shape` of degrees of freedom, which are searched as 1/nu.

    Likelihoods are nearly quadratic in 1/nu, right up to the normal law.
    """
    return Shape("nu", *bounds, start=5, scale="inverse")


class Coordinates:
    """The `free` parameters among `shapes`: those not in `held`, and not pinned by equal bounds."""

    def __init__(self, shapes: Iterable[Shape], held: Mapping[str, float]) -> None:
        shapes = list(shapes)
        self.held = {**{s.name: s.lower for s in shapes if s.lower == s.upper}, **held}
        self.free = [shape for shape in shapes if shape.name not in self.held]
        ends = [sorted([s.coordinate(s.lower), s.coordinate(s.upper)]) for s in self.free]
        self.lower, self.upper = np.array(ends, dtype=np.float64).reshape(-1, 2).T

    def point(self, params: Mapping[str, float]) -> Floats:
        """Convert `params` to coordinates. Parameters that it lacks take their starting values."""
        return np.array(
            [shape.coordinate(params.get(shape.name, shape.start)) for shape in self.free]
        )

    def rates(self, params: Mapping[str, float]) -> Floats:
        return np.array([shape.rate(params[shape.name]) for shape in self.free])

    def params(self, point: Floats) -> dict[str, float]:
        pairs = zip(self.free, point.tolist(), strict=True)
        return {**self.held, **{shape.name: shape.value(at) for shape, at in pairs}}
