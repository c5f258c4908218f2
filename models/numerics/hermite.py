"""Cubic Hermite interpolation of many unsorted points."""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.compiled import compiled_in_place


def interpolate(knots: Floats, values: Floats, slopes: Floats, x: Floats) -> Floats:
    """The cubic through `values` and `slopes` at rising `knots`; NaN outside them."""
    flat = np.array(x, dtype=np.float64).ravel()
    knots, values, slopes = np.array([knots, values, slopes], dtype=np.float64)
    cubics = np.empty((knots.size - 1, 6))
    _fill_cubics(knots, values, slopes, cubics)
    guide = np.empty(min(4 * knots.size, flat.size // 4 + 2), np.intp)
    _interpolate(cubics, flat, flat.min(initial=math.inf), flat.max(initial=-math.inf), guide)
    return flat.reshape(np.shape(x))


@compiled_in_place
def _fill_cubics(knots: Floats, values: Floats, slopes: Floats, cubics: Floats) -> None:
    """Fill each cell's row with its two ends, and its coefficients in the way from the first."""
    for cell in range(len(cubics)):
        width = knots[cell + 1] - knots[cell]
        secant = (values[cell + 1] - values[cell]) / width
        early, late = slopes[cell] - secant, slopes[cell + 1] - secant
        cubics[cell, 0], cubics[cell, 1] = knots[cell], knots[cell + 1]
        cubics[cell, 2], cubics[cell, 3] = values[cell], slopes[cell]
        cubics[cell, 4] = -(2 * early + late) / width
        cubics[cell, 5] = (early + late) / width / width


@compiled_in_place
def _interpolate(cubics: Floats, x: Floats, lowest: float, highest: float, guide: Indices) -> None:
    """Overwrite `x`, which lies from `lowest` to `highest` unless those are NaN."""
    first, last = cubics[0, 0], cubics[-1, 1]
    lowest, highest = lowest if lowest > first else first, highest if highest < last else last
    # A guide from an even grid to the cells replaces a binary search, whose branches mispredict.
    spacing, reached = (highest - lowest) / (guide.size - 1), 0
    density = 1 / spacing if spacing > 1e-300 else 0.0
    for place in range(guide.size):
        while reached < len(cubics) - 1 and cubics[reached, 1] <= lowest + place * spacing:
            reached += 1
        guide[place] = reached
    for index in range(x.size):
        at = x[index]
        if not first <= at <= last:
            x[index] = np.nan
            continue
        # Unsigned indices spare numba its checks for negative ones.
        cell = np.uintp(guide[np.uintp(int((at - lowest) * density))])
        cell += np.uintp(cubics[cell, 1] < at)
        while cubics[cell, 1] < at:
            cell += np.uintp(1)
        way = at - cubics[cell, 0]
        bend = cubics[cell, 4] + way * cubics[cell, 5]
        x[index] = cubics[cell, 2] + way * (cubics[cell, 3] + way * bend)
