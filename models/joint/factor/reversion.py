"""The steps of an implied volatility's path after the first, on which it reverts.

The filters treat a volatility as a price. After a spike they give it falls as large as its rises,
and a few of those compound to almost nothing. So on each later step, the filters' change x becomes
a change of the log level by

    sign(x) log(1 + |x|) - 0.01 gap.

A fall is then the undoing of a rise of its size: 50% up is as likely as a third down. Log returns
are so already, and their first term is x. `gap` is how far the path's log level is above the median
of the past ones.
"""

from collections.abc import Iterator

import numpy as np

from tailcast.models.joint.dynamics import Origin
from tailcast.models.numerics.arrays import Floats

_PULL = 0.01
"""The share of the gap that a row closes. docs/scoreboard-instruments.md says how it was chosen."""
_LARGEST_FALL = -0.99
"""A first step can be a total loss, which has no log."""


def revert(steps: Iterator[Floats], origin: Origin, columns: list[int]) -> Iterator[Floats]:
    """Yield the `steps` (paths, assets), with the volatilities in `columns` changed in place.

    The first step is left as it is.
    """
    is_simple = origin.returns == "simple"

    def in_logs(changes: Floats) -> Floats:
        return np.log1p(np.maximum(changes, _LARGEST_FALL)) if is_simple else changes

    levels = in_logs(origin.history.returns[:, columns]).cumsum(axis=0)
    gap = levels[-1] - np.median(levels, axis=0)
    for number, step in enumerate(steps):
        if number:
            changes = step[:, columns]
            if is_simple:
                changes = np.sign(changes) * np.log1p(np.abs(changes))
            changes -= _PULL * gap
            step[:, columns] = np.expm1(changes) if is_simple else changes
        gap = gap + in_logs(step[:, columns])
        yield step
