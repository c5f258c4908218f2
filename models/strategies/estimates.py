"""Estimates of expected returns."""

import numpy as np

from tailcast.models.numerics.arrays import Floats


def shrunk_mean(returns: Floats) -> Floats:
    """Jorion's (1986) Bayes-Stein estimate from returns of shape (rows, assets).

    Each average moves towards that of the minimum-variance portfolio, by the share
    (n + 2) / (n + 2 + T d' S^-1 d), where d is their distance from it. With fewer than two rows
    per asset the covariance S is too noisy to invert, and its diagonal stands in. An asset that
    never moved keeps its average.
    """
    mean, moving = returns.mean(axis=0), np.ptp(returns, axis=0) > 0
    rows, assets = len(returns), int(moving.sum())
    if assets < 2:
        return np.asarray(mean)
    covariance = np.cov(returns[:, moving].T)
    if rows >= 2 * assets + 3:
        precision = np.linalg.pinv(covariance, 1e-12, True) * (rows - assets - 2) / (rows - 1)
    else:
        precision = np.diag(1 / np.diag(covariance))
    common = precision.sum(axis=0) @ mean[moving] / precision.sum()
    distance = mean[moving] - common
    share = (assets + 2) / (assets + 2 + rows * distance @ precision @ distance)
    mean[moving] -= share * distance
    return np.asarray(mean)
