"""What an optimiser needs and no model gives: steadier means, and scenarios of an index."""

import numpy as np

from tailcast.models.numerics.arrays import Floats


def shrunk_mean(returns: Floats) -> Floats:
    """Return Jorion's (1986) Bayes-Stein means from returns of shape (rows, assets).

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


def replicate(past: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return the index's ridge loadings on the assets, and its residuals with each row left out.

    The penalty is the one with the least such residuals. Those of the fit itself would understate
    what cannot be tracked, most of all with many assets.
    """
    x, y = past - past.mean(axis=0), index - index.mean()
    left, values, right = np.linalg.svd(x, full_matrices=False)
    fits = []
    for penalty in (np.mean(values**2) or 1.0) * np.logspace(-6, 1, 15):
        kept = values**2 / (values**2 + penalty)
        residuals = (y - left @ (kept * (y @ left))) / (1 - left**2 @ kept)
        fits.append((right.T @ (values / (values**2 + penalty) * (y @ left)), residuals))
    return min(fits, key=lambda fit: float(fit[1] @ fit[1]))


def unexplained(residuals: Floats, scenarios: Floats, rng: np.random.Generator) -> Floats:
    """Draw a residual for each scenario, with no chance correlation to be optimised on."""
    rows = scenarios.reshape(-1, scenarios.shape[-1])
    drawn = rng.choice(residuals, len(rows))
    if len(rows) > rows.shape[1] + 1:
        known = np.column_stack([rows, np.ones(len(rows))])
        drawn -= known @ np.linalg.lstsq(known, drawn, rcond=None)[0]
        drawn *= residuals.std() / (drawn.std(ddof=1) or 1)
    return drawn.reshape(scenarios.shape[:-1])
