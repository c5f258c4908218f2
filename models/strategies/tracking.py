"""Scenarios of an index that no model simulates, from those of the assets that explain it."""

import numpy as np

from tailcast.models.numerics.arrays import Floats


def replicate(past: Floats, index: Floats) -> tuple[Floats, Floats]:
    """The index's ridge regression on the assets, and its residuals with each row left out.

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
    """One of the `residuals` for each scenario, with no chance correlation to be optimised on."""
    rows = scenarios.reshape(-1, scenarios.shape[-1])
    drawn = rng.choice(residuals, len(rows))
    if len(rows) > rows.shape[1] + 1:
        known = np.column_stack([rows, np.ones(len(rows))])
        drawn -= known @ np.linalg.lstsq(known, drawn, rcond=None)[0]
        drawn *= residuals.std() / (drawn.std(ddof=1) or 1)
    return drawn.reshape(scenarios.shape[:-1])
