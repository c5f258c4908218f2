"""The factor model's law of one row's returns, from which any number of scenarios are drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tailcast.models.joint.factor.convexity import Convexity
from tailcast.models.joint.factor.loadings import AssetLoadings
from tailcast.models.joint.factor.shocks import ShockLaw
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.lazy_matrix import LazyMatrix, row_blocks

_ROWS_IN_PRODUCT = 500
"""With fewer rows at a time, the product with the loadings waits for memory."""


@dataclass(frozen=True)
class FactorLaw:
    """Returns are `mean` plus `shocks` times `loadings`, with any `convexity` in between.

    The convexity has a mean of its own, which is taken out again for the assets that are `prices`.
    """

    mean: Floats
    loadings: AssetLoadings
    shocks: ShockLaw
    convexity: Convexity | None
    prices: Indices

    @cached_property
    def variance(self) -> Floats:
        return self.loadings.variances()

    def draw(self, draw: Callable[[int], Floats]) -> tuple[Floats, Floats]:
        """Return scenarios, shape (scenarios, assets), and their mean with the convexity's part."""
        columns = self.shocks.jumps.size + 2
        uniforms = draw.in_blocks(columns) if isinstance(draw, Draws) else draw(columns)
        factor, scale = self.shocks.draw_shared(uniforms[:, :2])
        curve = self.convexity.curve(factor) if self.convexity else None
        shift, mean = self._shift_and_mean(curve)
        scenarios = np.empty((len(uniforms), self.mean.size))
        for rows in row_blocks(*scenarios.shape, least=_ROWS_IN_PRODUCT):
            residuals = self.shocks.draw_residuals(uniforms[rows, :][:, 2:], scale[rows])
            if self.convexity and curve is not None:
                direction = self.convexity.direction
                bend = self.convexity.added(residuals @ direction, curve[rows])
                residuals += np.outer(bend, direction)
            np.add(self.loadings.returns(factor[rows], residuals), shift, out=scenarios[rows])
        return scenarios, mean

    def _shift_and_mean(self, curve: Floats | None) -> tuple[Floats, Floats]:
        """Return what is added to the loaded shocks, and the mean of the scenarios that result."""
        if not self.convexity or curve is None:
            return self.mean, self.mean
        (drift,) = self.loadings.returns(np.zeros(1), curve.mean() * self.convexity.direction[None])
        shift, mean = self.mean.copy(), self.mean + drift
        shift[self.prices] -= drift[self.prices]
        mean[self.prices] = self.mean[self.prices]
        return shift, mean

    def sketch(self, draws: Draws, unscaled: NDArray[np.float32]) -> LazyMatrix:
        """Return the scenarios of `draw` to about four digits, as shocks that await the loadings.

        A portfolio's returns are then the shocks times its exposures to them. That costs one
        product with a vector, where the assets' returns would cost one with a matrix.

        The residual shocks are written to `unscaled`, shape (scenarios, residuals), and read there.
        """
        factor, scale = self.shocks.sketch(draws, unscaled)

        def of_residuals(exposures: Floats) -> Floats:
            return np.asarray(((unscaled @ exposures.astype(np.float32)).T * scale).T)

        bend, direction = np.zeros(factor.size), np.zeros(unscaled.shape[1])
        curve = self.convexity.curve(factor) if self.convexity else None
        shift, _ = self._shift_and_mean(curve)
        if self.convexity and curve is not None:
            direction = self.convexity.direction
            bend = self.convexity.added(of_residuals(direction), curve)

        def multiply(weights: Floats) -> Floats:
            exposures = self.loadings.exposures(weights)
            returns = of_residuals(exposures[1:]) + np.multiply.outer(factor, exposures[0])
            returns += np.multiply.outer(bend, direction @ exposures[1:])
            return np.asarray(returns + shift @ weights)

        def compute_rows(rows: Indices) -> Floats:
            residuals = unscaled[rows] * scale[rows, None] + np.outer(bend[rows], direction)
            return self.loadings.returns(factor[rows], residuals) + shift

        return LazyMatrix((factor.size, self.mean.size), compute_rows, multiply)
