"""The circular block bootstrap of Politis and Romano (1992)."""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats

REPLICATES = 999


def block_length(rows: int) -> int:
    """Twice the cube root: 20 for 1,000 rows, which spans most volatility clustering."""
    return max(1, min(math.ceil(2 * rows ** (1 / 3) - 1e-9), rows // 4))


def block_shares(rows: int, rng: np.random.Generator, replicates: int = REPLICATES) -> Floats:
    """Each row's share of each resample, shape (replicates, rows); so `shares @ x` are means."""
    length = block_length(rows)
    starts = rng.integers(rows, size=(replicates, math.ceil(rows / length), 1))
    picked = (starts + np.arange(length)).reshape(replicates, -1)[:, :rows] % rows
    cells = (picked + rows * np.arange(replicates)[:, None]).ravel()
    return np.bincount(cells, minlength=replicates * rows).reshape(replicates, rows) / rows
