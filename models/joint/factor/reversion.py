"""The steps of an implied volatility's path after the first, on which it reverts.

The filters treat a volatility as a price. After a spike they give it falls as large as its rises,
and a few of those compound to almost nothing. So on each later step, the filters' change x becomes
a change of the log level by

    sign(x) log(1 + |x|) - 0.01 gap.

A fall is then the undoing of a rise of its size: 50% up is as likely as a third down. Log returns
are so already, and their first term is x. `gap` is how far the path's log level is above the median
of the past ones.

Compounded rises would still take the VIX to 1,000. So a path's whole change c of the log level is
squeezed to c / (1 + (c / room)^4)^(1/4), where `room` is the way to a ceiling or to a floor. That
leaves changes of up to half the room almost as they are.
"""

from collections.abc import Iterator

import numpy as np

from tailcast.models.joint.dynamics import Origin
from tailcast.models.numerics.arrays import Floats

# docs/scoreboard-instruments.md says how these were chosen.
_PULL = 0.01
"""The share of the gap that a row closes."""
_OVER_MEDIAN, _OVER_TODAY = 8.0, 2.0
"""The ceiling is the higher of these multiples of the past median and of today's level."""
_UNDER_LOWEST = 0.7
"""The floor, as a multiple of the lowest past level."""


def revert(steps: Iterator[Floats], origin: Origin, columns: list[int]) -> Iterator[Floats]:
    """Yield the `steps` (paths, assets), with the volatilities in `columns` changed in place.

    The first step is left as it is. All log levels below are measured from today's.
    """
    is_simple = origin.returns == "simple"

    def in_logs(changes: Floats) -> Floats:
        return np.log1p(changes) if is_simple else changes

    past = in_logs(origin.history.returns[:, columns]).cumsum(axis=0)
    past -= past[-1]
    median = np.median(past, axis=0)
    ceiling = np.maximum(median + np.log(_OVER_MEDIAN), np.log(_OVER_TODAY))
    floor = past.min(axis=0) + np.log(_UNDER_LOWEST)

    first = next(steps)
    free = level = in_logs(first[:, columns])
    yield first
    for step in steps:
        changes = step[:, columns]
        if is_simple:
            changes = np.sign(changes) * np.log1p(np.abs(changes))
        free = free + changes - _PULL * (free - median)
        before, level = level, _squeezed(free, np.where(free > 0, ceiling, floor))
        step[:, columns] = np.expm1(level - before) if is_simple else level - before
        yield step


def _squeezed(change: Floats, room: Floats) -> Floats:
    return np.asarray(change / np.sqrt(np.sqrt(1 + np.square(np.square(change / room)))))
