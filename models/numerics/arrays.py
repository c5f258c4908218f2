"""Array types, and the check that numbers entering a model are usable."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Dates: TypeAlias = NDArray[np.datetime64]


def finite_array(values: ArrayLike, name: str, axes: tuple[str, ...]) -> Floats:
    """Convert `values` to a finite, non-empty float64 array with a dimension per name in `axes`."""
    try:
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error
    if array.ndim != len(axes) or array.size == 0:
        raise InputError(f"{name} must have the shape ({', '.join(axes)}), not {array.shape}")
    if not np.isfinite(array).all():
        first = tuple(np.argwhere(~np.isfinite(array))[0])
        where = ", ".join(f"{axis} {index}" for axis, index in zip(axes, first, strict=True))
        raise InputError(f"{name} holds {array[first]} at {where}; drop or fill it first")
    return array
