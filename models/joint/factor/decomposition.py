"""Returns as beta times a factor plus residuals, with all three followed row by row."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tailcast.models.joint.factor.variances import FACTOR, RESIDUALS, State, follow
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled

_SPILLOVER = 0.4
"""Residual volatilities move with this power of the factor's, besides their own news."""
_RESIDUAL_ASYMMETRY = 0.45
"""As a share of the factor's."""
_WINDOW_BETA = 0.1
"""The share of the whole window's beta in each day's."""
_LARGEST_ROW = 5.0
"""In the correlations, no row counts for more than this many usual ones."""


def market_weights(returns: Floats) -> Floats:
    """The first principal component of the correlations, as a portfolio that is mostly long."""
    mean, last = returns.mean(axis=0), returns.shape[1] - 1
    # In units of its own tiny spread, the interest on cash would drown the factor.
    scales = np.maximum(returns.std(axis=0), 3 * np.abs(mean))
    z = (returns - mean) / scales
    component = linalg.eigh(z.T @ z, subset_by_index=(last, last))[1][:, 0]
    weights = component / scales * (1 if component @ scales >= 0 else -1)
    return np.asarray(weights / np.abs(weights).sum())


@dataclass(frozen=True)
class Decomposition:
    """Returns split into a factor's part and residuals.

    `betas`, and the standard deviations of the factor and of the residuals, are forecasts for each
    row and for the next. `shocks` are the rows' standardised residuals.
    """

    betas: Floats
    factor_spreads: Floats
    spreads: Floats
    shocks: Floats
    states: tuple[State, State]

    @classmethod
    def of(
        cls, returns: Floats, factor: Floats, fitted: int, asymmetry: float, half_life: float
    ) -> "Decomposition":
        """Decompose `returns` on `factor`.

        Starting values come from the first `fitted` rows; beyond them, nothing looks ahead.
        """
        volatility, of_factor = follow(
            factor[:, None], fitted, FACTOR._replace(asymmetry=asymmetry)
        )
        products = np.column_stack([returns, factor]) * factor[:, None]
        moments = _smooth(products, products[:fitted].mean(axis=0), 0.5 ** (1 / half_life))
        recent = moments[:, :-1] / moments[:, -1:]
        betas = (1 - _WINDOW_BETA) * recent + _WINDOW_BETA * recent[0]
        spill = (volatility / volatility[0]) ** _SPILLOVER
        residuals = returns - betas[:-1] * factor[:, None]
        # An asset that is the factor has no residual. Its spread must still dwarf the error with
        # which paths recover the shocks, or they would take that error for news and explode.
        least = 1e-6 * np.square(returns[:fitted]).mean(axis=0)
        coefficients = RESIDUALS._replace(asymmetry=_RESIDUAL_ASYMMETRY * asymmetry)
        calm, of_residuals = follow(residuals / spill[:-1], fitted, coefficients, least)
        spreads = calm * spill
        return cls(
            betas, volatility[:, 0], spreads, residuals / spreads[:-1], (of_factor, of_residuals)
        )

    def correlation_root(self, half_life: float) -> Floats:
        """Return A, such that A'A is the shocks' exponentially weighted and shrunk correlations.

        Eigenvalues below 1 are too small in a short sample, and an optimiser would seek them out.
        They are raised by a power, which leaves two close assets close.
        """
        rows, columns = self.shocks.shape
        weights = 0.5 ** (np.arange(rows)[::-1] / half_life)
        damped = weights / (1 + np.square(self.shocks).mean(axis=1) / _LARGEST_ROW)
        scaled = self.shocks * np.sqrt(damped)[:, None]
        scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-100)
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        noise = columns / (columns + weights.sum() ** 2 / (weights @ weights))
        raised = np.minimum((np.maximum(values, 0) + noise**2) ** (1 - noise), 1)
        root = (vectors * np.sqrt(np.maximum(values, raised))) @ vectors.T
        return np.asarray(root / np.linalg.norm(root, axis=0))

    def simulate(self, steps: Iterator[tuple[Floats, Floats]], paths: int) -> Iterator[Floats]:
        """Yield returns from each step's standardised factor and residuals.

        Their shapes are (paths, 1) and (paths, assets).

        The variances follow each path, and the betas stay as they are after the last row.
        """
        of_factor, of_residuals = (state.branched(paths) for state in self.states)
        for common, specific in steps:
            factor, residuals = (
                np.sqrt(state.fast / start.fast)
                for state, start in zip((of_factor, of_residuals), self.states, strict=True)
            )
            yield (
                self.factor_spreads[-1] * factor * common * self.betas[-1]
                + self.spreads[-1] * factor**_SPILLOVER * residuals * specific
            )
            for state, shocks in ((of_factor, common), (of_residuals, specific)):
                state.advance((np.sqrt(state.fast) * shocks)[None])


@compiled
def _smooth(x: Floats, start: Floats, decay: float) -> Floats:
    """Exponentially weighted means of the rows before each row, and of all."""
    means = np.empty((len(x) + 1, len(start)))
    means[0] = start
    for row in range(len(x)):
        for j in range(len(start)):
            means[row + 1, j] = decay * means[row, j] + (1 - decay) * x[row, j]
    return means
