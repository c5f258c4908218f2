"""Each row's betas on the factor, and their shrinkage among many assets.

The lowest of many measured betas are mostly too low, and an optimiser buys just those. So among
many assets each beta moves towards the others', by more the more of their spread is noise (Vasicek,
1973). They are compared as correlations with the factor, so no series' unit matters.
"""

import numpy as np

from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.compiled import compiled

_WINDOW_BETA = 0.1
"""The share of the whole window's beta in each day's."""
_FEW, _MANY = 25, 50
"""Between so many assets that follow the factor the shrinkage sets in, so that no VaR jumps."""
_UNCLEAR, _CLEAR = 1, 3
"""An asset follows the factor if its correlation is so many standard errors above zero."""
_NOISE = 1.5
"""A beta's error variance over that under normal returns. Chosen on US stocks before 2012."""


def follow_betas(returns: Floats, factor: Floats, fitted: int, half_life: float) -> Floats:
    """Return the betas of each row and of the next, measured on the rows before it.

    They start from those of the first `fitted` rows.
    """
    products = np.column_stack([returns, factor]) * factor[:, None]
    moments = _smooth(products, products[:fitted].mean(axis=0), 0.5 ** (1 / half_life))
    recent = moments[:, :-1] / moments[:, -1:]
    return np.asarray((1 - _WINDOW_BETA) * recent + _WINDOW_BETA * recent[0])


def shrink_betas(
    betas: Floats, window: Floats, factor: Floats, half_life: float, assets: Indices
) -> Floats:
    """Move the `betas` of the columns in `assets` towards each other.

    `window` and `factor` are the fitted rows. What does not clearly follow the factor there, such
    as cash or a bond, keeps its beta and has no say in the others'.
    """
    if assets.size <= _FEW:
        return betas
    scales = np.linalg.norm(window[:, assets], axis=0) / np.linalg.norm(factor)
    correlations = betas[:, assets] / scales
    of_window = correlations[0]
    follows = np.interp(of_window * np.sqrt(len(window)), (_UNCLEAR, _CLEAR), (0, 1))
    effective_rows = 2 * half_life / np.log(2)
    noise = _NOISE * follows * np.maximum(1 - of_window**2, 0) / effective_rows
    breadth = np.interp(follows.sum(), (_FEW, _MANY), (0, 1))
    if not (breadth and noise.any()):
        return betas

    # With the noise as weights, the shifts nearly cancel, and a broad book keeps its beta.
    weights = noise / noise.sum()
    gaps = correlations - (correlations @ weights)[:, None]
    dispersion = (np.square(gaps) @ weights)[:, None]
    shrunk = betas.copy()
    shrunk[:, assets] -= breadth * scales * gaps * noise / np.maximum(noise + dispersion, 1e-100)
    return shrunk


@compiled
def _smooth(x: Floats, start: Floats, decay: float) -> Floats:
    """Exponentially weighted means of the rows before each row, and of all."""
    means = np.empty((len(x) + 1, len(start)))
    means[0] = start
    for row in range(len(x)):
        for j in range(len(start)):
            means[row + 1, j] = decay * means[row, j] + (1 - decay) * x[row, j]
    return means
