"""Limits on the weights of a fully invested portfolio."""

import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from tailcast.models.arrays import Floats
from tailcast.models.errors import InputError

BoundsOption: TypeAlias = tuple[float | None, float | None] | None
"""[lowest, highest] weight of every asset. None in either place, or for both, means no limit."""

LONG_ONLY = (0.0, 1.0)


@dataclass(frozen=True)
class Bounds:
    lower: float
    upper: float

    @classmethod
    def of(cls, option: BoundsOption, assets: int) -> Self:
        """Read `option`, refusing limits under which `assets` weights cannot sum to 1."""
        try:
            low, high = (None, None) if option is None else option
            lower = -math.inf if low is None else float(low)
            upper = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InputError(f"bounds must be [lowest, highest] or None, got {option!r}") from None
        if not lower <= upper:
            raise InputError(f"the bounds [{low}, {high}] put the lowest weight above the highest")
        if not lower * assets - 1e-12 <= 1 <= upper * assets + 1e-12:
            raise InputError(
                f"{assets} weights within the bounds [{low}, {high}] cannot sum to 1; "
                f"the bounds must include 1/{assets} = {1 / assets:.4g}"
            )
        return cls(lower, upper)

    def settle(self, weights: Floats) -> Floats:
        """Remove a solver's rounding: weights inside the bounds that sum to 1."""
        settled = np.clip(weights, self.lower, self.upper)
        shortfall = 1 - settled.sum()
        room = np.minimum(self.upper - settled if shortfall > 0 else settled - self.lower, 1)
        inner = (settled > self.lower) & (settled < self.upper)
        if inner.any() and room[inner].max() >= abs(shortfall):
            room = np.where(inner, room, 0)
        settled[room.argmax()] += math.copysign(min(abs(shortfall), room.max()), shortfall)
        return np.asarray(settled + 0.0)

    def richest(self, mean: Floats) -> Floats | None:
        """The portfolio with the highest expected return; None if short sales leave it no limit."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return None
        order = np.argsort(-mean, kind="stable")
        weights = np.empty(mean.size)
        if math.isinf(self.lower):
            weights[:] = self.upper
            weights[order[-1]] = 1 - self.upper * (mean.size - 1)
            return weights
        left = 1 - self.lower * mean.size
        for asset in order:
            extra = min(max(left, 0), self.upper - self.lower)
            weights[asset] = self.lower + extra
            left -= extra
        return weights
