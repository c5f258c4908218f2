"""Scrambled Sobol points: the very points of `scipy.stats.qmc.Sobol`, in a quarter of the time."""

from functools import lru_cache
from importlib import resources
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.arrays import Floats, Indices

BITS = 30
Cells: TypeAlias = NDArray[np.int32]
"""Uniform draws, as whole numbers of 2^-30."""
_PLACES = np.arange(BITS, dtype=np.uint32)
_BELOW_DIAGONAL = np.tri(BITS, k=-1, dtype=np.float32)


class SobolPoints:
    """The first `count` scrambled Sobol points, of which `points[rows, columns]` computes a block.

    Each is moved to the middle of its cell of 2^-30.

    The scramble is a random triangular map of the digits, and a random shift (Matousek, 1998).
    Powers of two are best balanced. Other counts remain unbiased and still beat random draws.

    A point is the shift, xor the directions that the digits of its number's Gray code pick. Those
    of the lower and of the upper half of the digits are each looked up in a table.
    """

    def __init__(self, count: int, dim: int, rng: np.random.Generator) -> None:
        scrambler, doublings = rng.spawn(1)[0], (count - 1).bit_length()
        shift = scrambler.integers(2, size=(dim, BITS), dtype=np.uint32) @ (1 << _PLACES)
        mixing = scrambler.integers(2, size=(dim, BITS, BITS), dtype=np.uint32).astype(np.float32)
        digits = _direction_digits(dim, doublings)
        mixed = (digits + digits @ (mixing * _BELOW_DIAGONAL).mT).astype(np.uint32) & 1
        directions, half = (mixed @ (1 << _PLACES[::-1])).T.view(np.int32), doublings // 2
        self._lower = _combinations(directions[:half]) ^ shift.view(np.int32)
        self._upper = _combinations(directions[half:])
        self._lower_digits, self._upper_digits = _gray_codes(count, half)

    def __len__(self) -> int:
        return self._lower_digits.size

    def __getitem__(self, block: tuple[slice, slice]) -> Floats:
        return cell_middles(self.cells(*block))

    def cells(self, rows: slice, columns: slice) -> Cells:
        """Return a block of the points, as whole numbers of 2^-30."""
        cells = self._lower[:, columns].take(self._lower_digits[rows], axis=0)
        cells ^= self._upper[:, columns].take(self._upper_digits[rows], axis=0)
        return cells


def sobol_points(count: int, dim: int, rng: np.random.Generator) -> Floats:
    """Return all of the `SobolPoints`, shape (count, dim)."""
    return SobolPoints(count, dim, rng)[:, :]


def cell_middles(cells: Cells) -> Floats:
    """Return the uniforms in the middle of these `cells`."""
    points: Floats = np.add(cells, 0.5)
    points *= 0.5**BITS
    return points


@lru_cache(maxsize=4)
def _gray_codes(count: int, lower_digits: int) -> tuple[Indices, Indices]:
    """Return the lower and the upper digits of the first `count` Gray codes."""
    codes = np.arange(count) ^ (np.arange(count) >> 1)
    return codes & ((1 << lower_digits) - 1), codes >> lower_digits


def _combinations(directions: Cells) -> Cells:
    """Return, in row i, the xor of the `directions` that the binary digits of i pick."""
    table = np.zeros((1 << len(directions), directions.shape[1]), dtype=np.int32)
    for digit, direction in enumerate(directions):
        np.bitwise_xor(table[: 1 << digit], direction, out=table[1 << digit : 2 << digit])
    return table


@lru_cache(maxsize=32)
def _direction_digits(dim: int, count: int) -> NDArray[np.float32]:
    """Return the binary digits of SciPy's first direction numbers, shape (dim, count, digits).

    The leading digit comes first.
    """
    try:
        numbers = _directions_from_table(dim, count)
    except (OSError, LookupError):  # SciPy keeps its table elsewhere, or it is too short
        numbers = _directions_from_engine(dim, count)
    return ((numbers[..., None] >> _PLACES[::-1]) & 1).astype(np.float32)


def _directions_from_table(dim: int, count: int) -> NDArray[np.uint32]:
    """Compute the direction numbers from Joe and Kuo's (2008) table, which SciPy ships.

    Importing `scipy.stats` to ask for them would take longer than measuring a small book's risk.
    A primitive polynomial of degree d, with coefficients a, extends its d starting numbers by
    m[j] = m[j - d] xor (2 a[1] m[j - 1]) xor ... xor (2^d a[d] m[j - d]).
    """
    polynomials, starts = _joe_kuo_table()
    dimensions = np.arange(dim)
    polynomials, numbers = polynomials[dimensions], np.ones((dim, count), dtype=np.int64)
    degrees = np.frexp(polynomials)[1] - 1
    for step in range(count):
        following = numbers[dimensions, np.maximum(step - degrees, 0)]
        for back in range(1, step + 1):
            has_term = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0)) & 1
            following ^= has_term * (numbers[:, step - back] << back)
        start = starts[:dim, min(step, starts.shape[1] - 1)]
        numbers[1:, step] = np.where(step < degrees, start, following)[1:]
    return (numbers << (BITS - 1 - np.arange(count))).astype(np.uint32)


@lru_cache(maxsize=1)
def _joe_kuo_table() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return each dimension's primitive polynomial, in binary, and its starting numbers."""
    path = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with path.open("rb") as file, np.load(file) as table:
        return table["poly"].astype(np.int64), table["vinit"].astype(np.int64)


def _directions_from_engine(dim: int, count: int) -> NDArray[np.uint32]:
    """Read the direction numbers off SciPy's unscrambled points."""
    from scipy.stats import qmc

    engine, numbers = qmc.Sobol(dim, scramble=False, bits=BITS), np.zeros((dim, count), np.uint32)
    for step in range(count):
        # The last point of each doubling is that direction itself.
        engine.fast_forward((2 << step) - 1 - engine.num_generated)
        numbers[:, step] = engine.random(1)[0] * 2**BITS
    return numbers
