"""Ranks, and rank correlations of many columns at once."""

import numpy as np
from scipy import special, stats

from tailcast.models.numerics.arrays import Floats


def rank_logits(x: Floats) -> Floats:
    """Each column's mid-ranks over n + 1, as logits."""
    return np.asarray(special.logit(stats.rankdata(x, axis=0) / (len(x) + 1)))


def kendall_matrix(x: Floats, lags: int | None = None) -> Floats:
    """Kendall's tau-b of every pair of columns; with `lags`, from rows at most that far apart.

    One matrix product per lag is far quicker than SciPy's routine on each of many pairs.
    """
    # Twice the mid-ranks are whole numbers, so clipping a difference gives its sign.
    ranks = np.ascontiguousarray(2 * stats.rankdata(x, axis=0), dtype=np.float32)
    totals = np.zeros((x.shape[1], x.shape[1]))
    for lag in range(1, len(x) if lags is None else lags + 1):
        # Wrapping round gives every row the same weight when only some lags are used.
        signs = ranks[lag:] - ranks[:-lag] if lags is None else np.roll(ranks, lag, 0) - ranks
        signs.clip(-1, 1, out=signs)
        totals += signs.T @ signs
    return unit_diagonal(totals)


def unit_diagonal(matrix: Floats) -> Floats:
    """The correlation matrix of a covariance matrix."""
    scale = np.sqrt(matrix.diagonal())
    corr = (matrix + matrix.T) / (2 * scale * scale[:, None])
    np.fill_diagonal(corr, 1)
    return np.asarray(corr)


def mean_of_pairs(matrix: Floats) -> float:
    return float(matrix[np.triu_indices(len(matrix), 1)].mean())


def median(x: Floats) -> float:
    """Of a vector without NaN. On a window's rows NumPy's takes ten times as long."""
    ordered = np.sort(x)
    return float(ordered[(x.size - 1) // 2] + ordered[x.size // 2]) / 2
