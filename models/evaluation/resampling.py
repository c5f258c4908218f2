"""The circular block bootstrap of Politis and Romano (1992)."""

import math

import numpy as np

from tailcast.models.numerics.arrays import Floats

REPLICATES = 999


def block_length(rows: int) -> int:
    """Return the bootstrap's block length, which is twice the cube root of `rows`.

    That is 20 for 1,000 rows, which spans most volatility clustering.
    """
    return max(1, min(math.ceil(2 * rows ** (1 / 3) - 1e-9), rows // 4))


def block_shares(rows: int, rng: np.random.Generator, replicates: int = REPLICATES) -> Floats:
    """Draw resamples, and return each row's share of each, shape (replicates, rows).

    So `shares @ x` are the resampled means of x.
    """
    length = block_length(rows)
    starts = rng.integers(rows, size=(replicates, math.ceil(rows / length), 1))
    picked = (starts + np.arange(length)).reshape(replicates, -1)[:, :rows] % rows
    cells = (picked + rows * np.arange(replicates)[:, None]).ravel()
    return np.bincount(cells, minlength=replicates * rows).reshape(replicates, rows) / rows
