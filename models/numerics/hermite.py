"""Cubic Hermite interpolation of many unsorted points."""

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled


def interpolate(knots: Floats, values: Floats, slopes: Floats, x: Floats) -> Floats:
    """The cubic through `values` and `slopes` at rising `knots`; NaN outside them."""
    flat = np.array(x, dtype=np.float64).ravel()
    knots, values, slopes = np.array([knots, values, slopes], dtype=np.float64)
    _interpolate(knots, values, slopes, flat)
    return flat.reshape(np.shape(x))


@compiled
def _interpolate(knots: Floats, values: Floats, slopes: Floats, x: Floats) -> None:
    # A guide from an even grid to the cells replaces a binary search, whose branches mispredict.
    first, last, size = knots[0], knots[-1], 4 * knots.size
    guide, density, cell = np.empty(size + 1, np.int64), size / (last - first), 0
    for place in range(size + 1):
        while cell < knots.size - 2 and knots[cell + 1] <= first + place / density:
            cell += 1
        guide[place] = cell
    for index in range(x.size):
        at = x[index]
        if not first <= at <= last:
            x[index] = np.nan
            continue
        cell = guide[int((at - first) * density)]
        while knots[cell + 1] < at:
            cell += 1
        width, rise = knots[cell + 1] - knots[cell], values[cell + 1] - values[cell]
        t = (at - knots[cell]) / width
        early, late = width * slopes[cell] - rise, rise - width * slopes[cell + 1]
        x[index] = values[cell] + t * (rise + (1 - t) * (early + t * (late - early)))
