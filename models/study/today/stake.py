"""What a portfolio holds after the last close."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from tailcast.models.evaluation.schedule import Position
from tailcast.models.numerics.arrays import Floats

_DUST = 1e-8
"""A solver leaves weights up to this size in place of zero."""


@dataclass(frozen=True)
class Stake:
    """A portfolio's positions tonight: their `weights`, and their `loadings` on all assets."""

    position: Position
    names: list[str]
    weights: Floats
    loadings: Floats
    value: float

    def priced_by(self, assets: Iterable[str], exact: bool) -> set[str]:
        """Name its positions, and those of all the `assets` that stand in for them.

        In an `exact` portfolio, such as a book, even a tiny weight counts: its price may be wrong.
        """
        real = np.abs(self.weights) > (0 if exact else _DUST)
        followed = np.count_nonzero(self.loadings[real], axis=0)
        return {*compress(self.names, real), *compress(assets, followed)}
