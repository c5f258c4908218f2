"""Signs that a series of returns comes from bad prices."""

import math
from collections.abc import Sequence

import numpy as np

from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.ranks import median

LONGEST_STANDSTILL = 20
"""Rows in a row with the same return from which prices count as stale."""

SHORTEST_STANDSTILL = 5
"""From here a standstill can mislead a volatility filter, above all at the end of a window."""

_STILL = 1e-6
_JUMP = math.log(1.45)
"""Just under a three-for-two split, in either direction."""
_JUMP_DEVIATIONS = 9


def longest_standstill(returns: Floats) -> int:
    """Return the length of the longest run of equal values."""
    starts = np.concatenate(([True], returns[1:] != returns[:-1], [True])).nonzero()[0]
    return int((starts[1:] - starts[:-1]).max())


def is_moving(returns: Floats) -> Flags:
    """Which columns vary by far more than float32's rounding; cash at a fixed rate does not."""
    return np.asarray(returns.std(axis=0) > 1e-4 * np.abs(returns.mean(axis=0)))


def find_flaws(returns: Floats, assets: Sequence[str]) -> list[Event]:
    """Return events for stale prices and suspect jumps in simple returns, shape (rows, assets)."""
    series, rows = np.ascontiguousarray(returns.T), len(returns)
    ordered = np.sort(series)
    deviations = np.abs(series - (ordered[:, [(rows - 1) // 2]] + ordered[:, [rows // 2]]) / 2)
    stills = np.count_nonzero(deviations < _STILL, axis=1)
    # Most assets are cleared here, all at once.
    is_suspect = (
        (2 * stills > rows)
        | (np.count_nonzero(series[:, 1:] == series[:, :-1], axis=1) >= LONGEST_STANDSTILL - 1)
        | ~series[:, -SHORTEST_STANDSTILL:].any(axis=1)
        | (np.abs(np.log1p(ordered[:, [0, -1]])).max(axis=1) >= _JUMP)
    )
    return [
        event
        for column in np.flatnonzero(is_suspect).tolist()
        for event in _flaws(series[column], deviations[column], int(stills[column]), assets[column])
    ]


def _flaws(returns: Floats, deviations: Floats, still: int, asset: str) -> list[Event]:
    """Judge one asset by its `deviations` from the median, of which `still` are next to none."""
    run, events = longest_standstill(returns), []
    if 2 * still > returns.size or run >= LONGEST_STANDSTILL:
        detail = (
            f"the price all but stood still on {max(still, run)} of {returns.size} rows, {run} of "
            "them in a row; kept the asset, whose risk is probably understated"
        )
        events.append(Event("stale-prices", detail, asset))
    elif not returns[-SHORTEST_STANDSTILL:].any():
        detail = (
            f"the price has not moved for {SHORTEST_STANDSTILL} rows or more; kept the asset, but "
            "a volatility filter takes that for calm"
        )
        events.append(Event("stale-prices", detail, asset))
    sizes = np.abs(np.log1p(returns))
    row = int(sizes.argmax())
    if sizes[row] >= _JUMP and deviations[row] > _JUMP_DEVIATIONS * median(deviations):
        detail = (
            f"a return of {returns[row]:+.0%} on row {row + 1} of {returns.size} may be a split or "
            "a bad price; kept it in the fit"
        )
        events.append(Event("price-jump", detail, asset))
    return events
