"""A marginal family as the law of innovations, with mean 0 and variance 1."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from tailcast.models.marginals import Marginal
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import Parametric
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates


class Innovations:
    """A family's law standardised to mean 0 and variance 1.

    Only the shape parameters are free; `space` holds them.
    """

    def __init__(self, family: Parametric) -> None:
        self._family = family
        self._standard = dict(zip(family.law.placement(), (0.0, 1.0), strict=True))
        self.space = Coordinates(family.shapes(), family.held)

    @classmethod
    def of(cls, family: Marginal) -> Self | None:
        """Return the innovations of `family`; None unless it can be fitted together with a filter.

        That needs a finite variance all over its range, and a free location.
        """
        if not (isinstance(family, Parametric) and family.suits_joint_fit):
            return None
        if any(name in family.held for name in family.law.placement()):
            return None
        innovations = cls(family)
        ends = (innovations.space.lower, innovations.space.upper)
        finite = all(math.isfinite(innovations._base(end).variance) for end in ends)
        return innovations if finite else None

    @property
    def within_hansen(self) -> bool:
        """Whether the law is Hansen's, or one of its special cases."""
        return self._family.family in ("normal", "t", "hansen")

    def _base(self, point: Floats) -> LocationScale:
        return self._family.law(**self._standard, **self.space.params(point))

    def law(self, point: Floats) -> LocationScale:
        base = self._base(point)
        spread = math.sqrt(base.variance)
        return replace(base, **base.in_units(base.params, -base.mean / spread, 1 / spread))

    def evaluate(self, z: Floats, point: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The log-density of `z`, its slope, and its derivative in each coordinate."""
        base = self._base(point)
        spread = math.sqrt(base.variance)
        x = base.mean + spread * z
        slope = base.slope(x)
        scores = []
        for shape in self.space.free:
            step, down, up = base.neighbours(shape.name)
            shift = (up.mean - down.mean) / (2 * step)
            stretch = np.log(up.variance / down.variance) / (4 * step)
            score = base.by_shape(x, shape.name) + slope * (shift + stretch * spread * z) + stretch
            scores.append(score * shape.rate(getattr(base, shape.name)))
        return base.logpdf(x) + math.log(spread), slope * spread, scores
