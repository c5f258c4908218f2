"""Cubic Hermite interpolation of many unsorted points."""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.compiled import compiled_in_place


def interpolate(knots: Floats, values: Floats, slopes: Floats, x: Floats) -> Floats:
    """The cubic through `values` and `slopes` at rising `knots`; NaN outside them."""
    flat = np.array(x, dtype=np.float64).ravel()
    knots, values, slopes = np.array([knots, values, slopes], dtype=np.float64)
    _interpolate(
        knots, values, slopes, flat, np.empty(min(12 * knots.size, flat.size // 2 + 2), np.intp)
    )
    return flat.reshape(np.shape(x))


@compiled_in_place
def _interpolate(knots: Floats, values: Floats, slopes: Floats, x: Floats, guide: Indices) -> None:
    first, last, lowest, highest = knots[0], knots[-1], math.inf, -math.inf
    for index in range(x.size):
        lowest = x[index] if x[index] < lowest else lowest
        highest = x[index] if x[index] > highest else highest
    lowest, highest = first if lowest < first else lowest, last if highest > last else highest
    # A guide from an even grid to the cells replaces a binary search, whose branches mispredict.
    spacing, cell = (highest - lowest) / (guide.size - 1), 0
    density = 1 / spacing if spacing > 1e-300 else 0.0
    for place in range(guide.size):
        while cell < knots.size - 2 and knots[cell + 1] <= lowest + place * spacing:
            cell += 1
        guide[place] = cell
    ends, end_values, end_slopes = knots[1:], values[1:], slopes[1:]
    for index in range(x.size):
        at = x[index]
        if not first <= at <= last:
            x[index] = np.nan
            continue
        # Unsigned indices spare numba its checks for negative ones.
        knot = np.uintp(guide[np.uintp(int((at - lowest) * density))])
        knot += np.uintp(ends[knot] < at)
        while ends[knot] < at:
            knot += np.uintp(1)
        width, rise = ends[knot] - knots[knot], end_values[knot] - values[knot]
        t = (at - knots[knot]) / width
        early, late = width * slopes[knot] - rise, rise - width * end_slopes[knot]
        x[index] = values[knot] + t * (rise + (1 - t) * (early + t * (late - early)))
