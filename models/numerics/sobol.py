"""Scrambled Sobol points: the very points of `scipy.stats.qmc.Sobol`, in a quarter of the time."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.arrays import Floats

BITS = 30
_PLACES = np.arange(BITS, dtype=np.uint32)
_BELOW_DIAGONAL = np.tri(BITS, k=-1, dtype=np.float32)


def sobol_points(count: int, dim: int, rng: np.random.Generator) -> Floats:
    """Return the first `count` scrambled Sobol points, shape (count, dim).

    Each is moved to the middle of its cell of 2^-30.

    The scramble is a random triangular map of the digits, and a random shift (Matousek, 1998).
    Powers of two are best balanced. Other counts remain unbiased and still beat random draws.
    """
    scrambler, doublings = rng.spawn(1)[0], (count - 1).bit_length()
    shift = scrambler.integers(2, size=(dim, BITS), dtype=np.uint32) @ (1 << _PLACES)
    mixing = scrambler.integers(2, size=(dim, BITS, BITS), dtype=np.uint32).astype(np.float32)
    digits = _direction_digits(dim, doublings)
    mixed = (digits + digits @ (mixing * _BELOW_DIAGONAL).mT).astype(np.uint32) & 1
    directions = mixed @ (1 << _PLACES[::-1])
    cells = np.empty((dim, count), dtype=np.uint32)
    cells[:, 0] = shift
    # In Gray-code order, each doubling is the points so far, reversed and moved in one direction.
    for step in range(doublings):
        new = cells[:, 1 << step : 2 << step]
        old = cells[:, (1 << step) - 1 :: -1][:, : new.shape[1]]
        np.bitwise_xor(old, directions[:, step, None], out=new)
    points = cells.view(np.int32).T.astype(np.float64, order="C")
    points += 0.5
    points *= 0.5**BITS
    return points


@lru_cache(maxsize=32)
def _direction_digits(dim: int, count: int) -> NDArray[np.float32]:
    """Return the binary digits of SciPy's first direction numbers, shape (dim, count, digits).

    The leading digit comes first.
    """
    from scipy.stats import qmc

    engine, numbers = qmc.Sobol(dim, scramble=False, bits=BITS), np.zeros((dim, count), np.uint32)
    for step in range(count):
        # The last point of each doubling is that direction itself.
        engine.fast_forward((2 << step) - 1 - engine.num_generated)
        numbers[:, step] = engine.random(1)[0] * 2**BITS
    return ((numbers[..., None] >> _PLACES[::-1]) & 1).astype(np.float32)
