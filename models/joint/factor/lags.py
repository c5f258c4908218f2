"""The factor model's mean: zero, but for assets whose prices follow the news with a lag."""

import numpy as np

from tailcast.models.numerics.arrays import Floats

_LARGEST = 0.6


def estimate_lags(returns: Floats) -> Floats:
    """The share of each asset's return that it repeats on the next row, as high-yield bonds do.

    This is the autocorrelation of clipped returns, shrunk to nothing at two standard errors.
    """
    z = np.clip((returns - returns.mean(axis=0)) / returns.std(axis=0), -2, 2)
    z -= z.mean(axis=0)
    noise = 2 / np.sqrt(len(z))
    found = np.maximum((z[1:] * z[:-1]).sum(axis=0) / (z * z).sum(axis=0), noise)
    return np.asarray(np.minimum(found * (1 - (noise / found) ** 2), _LARGEST))


def split_means(returns: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """Return the mean of each row and of the next, and each row's deviation from its mean."""
    means = np.vstack([np.zeros(lags.size), lags * returns])
    return means, returns - means[:-1]
