"""Dates as counts since 1970. Their unit is decided from the whole column."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

DAY = 86_400
_COUNT = re.compile(r"-?[1-9]\d{0,18}(\.\d+)?|-?[1-9](\.\d+)?[eE]\+?[01]?\d", re.A)
_EARLIEST = np.datetime64("1678-01-01", "s").astype(np.int64)


def is_count(text: str) -> bool:
    """Whether a text could be a Unix time.

    Short numbers may be anything, so they must fall on five minutes, or a second before.
    """
    if not _COUNT.fullmatch(text):
        return False
    number = float(text)
    return abs(number) >= 1e8 or (abs(number) >= 1800 and number % 300 in (0, 299))


def is_epoch(text: str) -> bool:
    return text in ("0", "0.0")


def unix_seconds(texts: Sequence[str]) -> np.ndarray | None:
    """Convert Unix times in seconds, or milli-, micro- or nanoseconds, to seconds.

    Returns None if the texts are none of these.
    """
    if not all(is_count(text) or is_epoch(text) for text in texts):
        return None
    counts = [int(Decimal(text)) for text in texts]
    if all(re.fullmatch(r"1\d{9}(\d{3}){0,3}", str(count)) for count in counts):
        # From 2001 to 2033 a count's length tells its unit, so that rows may differ in it.
        return np.array([int(str(count)[:10]) for count in counts])
    if len(counts) < 3 and max(map(abs, counts)) < 1e8:
        return None
    latest = np.datetime64("today", "s").astype(np.int64) + 366 * DAY
    for unit in (1, 10**3, 10**6, 10**9):
        if min(counts) // unit < _EARLIEST or max(counts) // unit > latest:
            continue
        seconds = np.array([count // unit for count in counts])
        ordered = np.sort(seconds)
        steps = np.diff(ordered)
        if steps.size and np.median(steps) > 400 * DAY:
            continue
        # Counts in a coarser unit than the others' crowd around the start of 1970.
        near = np.abs(ordered) < 25 * DAY
        crowded = near.all() and unit > 1 and np.ptp(seconds) < DAY
        return None if crowded or (steps[near[:-1] | near[1:]] > 400 * DAY).any() else seconds
    return None
