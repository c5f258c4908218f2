"""Returns as beta times a factor plus residuals, with all three followed row by row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from tailcast.models.joint.factor.betas import follow_betas, shrink_betas
from tailcast.models.joint.factor.correlations import shrunk_root
from tailcast.models.joint.factor.variances import FACTOR, HEDGES, RESIDUALS, State, follow
from tailcast.models.numerics.arrays import Flags, Floats, Indices

_SPILLOVER = 0.4
"""Residual volatilities move with this power of the factor's, besides their own news."""
_RESIDUAL_ASYMMETRY = 0.45
"""As a share of the factor's."""
_LARGEST_ROW = 5.0
"""In the correlations, no row counts for more than this many usual ones."""


def market_weights(returns: Floats, counts: Floats) -> Floats:
    """Return the first principal component of the correlations, as a portfolio that is mostly long.

    Each column counts as if it were there `counts` times.
    """
    mean, last = returns.mean(axis=0), min(returns.shape) - 1
    # In units of its own tiny spread, the interest on cash would drown the factor.
    scales = np.maximum(returns.std(axis=0), 3 * np.abs(mean)) / np.sqrt(counts)
    z = (returns - mean) / scales
    if z.shape[1] <= len(z):
        component = scipy.linalg.eigh(z.T @ z, subset_by_index=(last, last))[1][:, 0]
    else:  # the same direction, from the smaller of the two products
        component = z.T @ scipy.linalg.eigh(z @ z.T, subset_by_index=(last, last))[1][:, 0]
    weights = component / scales * (1 if component.sum() >= 0 else -1)
    return np.asarray(weights / np.abs(weights).sum())


@dataclass(frozen=True)
class Decomposition:
    """Returns split into a factor's part and residuals.

    `betas`, and the standard deviations of the factor and of the residuals, are forecasts for each
    row and for the next. `shocks` are the rows' standardised residuals, which are taken before
    the betas are shrunk.

    The residuals are filtered in `blocks`, whose columns share their news: first the assets, and
    then each group's hedges. `states` has the factor's filter and then each block's.
    """

    factor: Floats
    betas: Floats
    factor_spreads: Floats
    spreads: Floats
    shocks: Floats
    blocks: list[Indices]
    states: list[State]

    @classmethod
    def of(
        cls,
        returns: Floats,
        factor: Floats,
        fitted: int,
        asymmetry: float,
        half_life: float,
        hedges: Sequence[list[int]] = (),
        prices: Sequence[int] = (),
    ) -> "Decomposition":
        """Decompose `returns` on `factor`.

        Starting values come from the first `fitted` rows; beyond them, nothing looks ahead.
        `hedges` has the columns that are each group's hedges. The betas of those in `prices` are
        shrunk towards each other, unless they are hedges.
        """
        volatility, of_factor = follow(
            factor[:, None], fitted, FACTOR._replace(asymmetry=asymmetry)
        )
        betas = follow_betas(returns, factor, fitted, half_life)
        residuals = returns - betas[:-1] * factor[:, None]
        # An asset that is the factor has no residual. Its spread must still dwarf the error with
        # which paths recover the shocks, or they would take that error for news and explode.
        least = 1e-6 * np.square(returns[:fitted]).mean(axis=0)
        blocks = [np.array(columns) for columns in hedges]
        assets = np.delete(np.arange(returns.shape[1]), [c for block in hedges for c in block])
        spill = (volatility / volatility[0]) ** _SPILLOVER
        coefficients = RESIDUALS._replace(asymmetry=_RESIDUAL_ASYMMETRY * asymmetry)
        calm, state = follow(residuals[:, assets] / spill[:-1], fitted, coefficients, least[assets])
        spreads, states = np.empty(betas.shape), [of_factor, state]
        spreads[:, assets] = calm * spill
        for block in blocks:
            spreads[:, block], state = follow(residuals[:, block], fitted, HEDGES, least[block])
            states.append(state)
        shocks = residuals / spreads[:-1]
        peers = assets[np.isin(assets, prices)]
        betas = shrink_betas(betas, returns[:fitted], factor[:fitted], half_life, peers)
        return cls(factor, betas, volatility[:, 0], spreads, shocks, [assets, *blocks], states)

    @property
    def is_hedge(self) -> Flags:
        """Mark the columns that are hedges within a group."""
        marks = np.ones(self.shocks.shape[1], dtype=bool)
        marks[self.blocks[0]] = False
        return marks

    def weighted_shocks(self, half_life: float) -> tuple[Floats, float]:
        """Return X, such that X'X is the shocks' exponentially weighted correlations.

        The second result is their noise: columns / (columns + the effective number of rows).
        """
        rows, columns = self.shocks.shape
        weights = 0.5 ** (np.arange(rows)[::-1] / half_life)
        damped = weights / (1 + np.square(self.shocks).mean(axis=1) / _LARGEST_ROW)
        scaled = self.shocks * np.sqrt(damped)[:, None]
        scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-100)
        return scaled, float(columns / (columns + weights.sum() ** 2 / (weights @ weights)))

    def correlation_root(self, half_life: float) -> Floats:
        """Return A, such that A'A is the shocks' exponentially weighted and shrunk correlations."""
        vectors, roots, floor = shrunk_root(*self.weighted_shocks(half_life))
        root = (vectors * roots) @ vectors.T
        if roots.size < len(root):
            root += floor * (np.eye(len(root)) - vectors @ vectors.T)
        return np.asarray(root / np.linalg.norm(root, axis=0))

    def simulate(self, steps: Iterator[tuple[Floats, Floats]], paths: int) -> Iterator[Floats]:
        """Yield returns from each step's standardised factor and residuals.

        Their shapes are (paths, 1) and (paths, assets).

        The variances follow each path, and the betas stay as they are after the last row.
        """
        states = [state.branched(paths) for state in self.states]
        # Without hedges, a slice spares copying every path's shocks.
        columns: Sequence[Indices | slice] = self.blocks if len(self.blocks) > 1 else [slice(None)]
        for common, specific in steps:
            factor, *growths = (
                np.sqrt(state.fast / start.fast)
                for state, start in zip(states, self.states, strict=True)
            )
            growths[0] *= factor**_SPILLOVER
            step = self.factor_spreads[-1] * factor * common * self.betas[-1]
            for block, growth in zip(columns, growths, strict=True):
                step[:, block] += self.spreads[-1, block] * growth * specific[:, block]
            yield step
            by_state = [common, *(specific[:, block] for block in columns)]
            for state, shocks in zip(states, by_state, strict=True):
                state.advance((np.sqrt(state.fast) * shocks)[None])
