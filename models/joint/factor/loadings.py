"""The factor model's loadings L: a row's returns, less their mean, are its shocks times L.

L has a first row for the factor's shock, and one more for each residual shock. Those are a square
root of the residuals' correlations, times their volatilities. A window with fewer rows than assets
has no more eigenvalues above zero than rows. The root is then a multiple of the identity plus a
matrix of that rank, with its columns scaled, and is never formed.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailcast.models.joint.factor.correlations import shrunk_root
from tailcast.models.joint.factor.decomposition import Decomposition
from tailcast.models.joint.factor.groups import Rotation
from tailcast.models.numerics.arrays import Floats, Indices


class Loadings(ABC):
    """The loadings of the moving components, shape (1 + components, components)."""

    @property
    @abstractmethod
    def on_factor(self) -> Floats:
        """The first row of L."""

    @property
    @abstractmethod
    def residual_spreads(self) -> Floats:
        """The length of each column of L without its first row."""

    @abstractmethod
    def exposures(self, weights: Floats) -> Floats:
        """Return L @ `weights`: the exposures of portfolios to each shock."""

    @abstractmethod
    def regression(self) -> Floats:
        """Return the regression of the factor's shock on the returns. Later days find it so."""

    @abstractmethod
    def of_assets(self, columns: Indices, rotation: Rotation, assets: int) -> "AssetLoadings":
        """Turn these loadings, of the components in `columns`, into those of all the assets."""


class AssetLoadings(ABC):
    """The loadings of all assets, shape (1 + components, assets)."""

    @abstractmethod
    def returns(self, factor: Floats, residuals: Floats) -> Floats:
        """Return the shocks, shapes (scenarios,) and (scenarios, components), times L."""

    @abstractmethod
    def exposures(self, weights: Floats) -> Floats:
        """Return L @ `weights`: the exposures of portfolios to each shock."""

    @abstractmethod
    def variances(self) -> Floats:
        """Return the diagonal of L'L."""

    @abstractmethod
    def covariance(self) -> Floats:
        """Return L'L."""


def loadings_of(
    parts: Decomposition, half_life: float, on_factor: Floats, spreads: Floats
) -> Loadings:
    """Join the loadings `on_factor` with residuals that have these standard deviations."""
    rows, columns = parts.shocks.shape
    if columns > rows:
        return LowRankLoadings(on_factor, spreads, *shrunk_root(*parts.weighted_shocks(half_life)))
    return DenseLoadings(np.vstack([on_factor, parts.correlation_root(half_life) * spreads]))


@dataclass(frozen=True)
class DenseLoadings(Loadings, AssetLoadings):
    """L as a matrix."""

    matrix: Floats

    @property
    def on_factor(self) -> Floats:
        return np.asarray(self.matrix[0])

    @property
    def residual_spreads(self) -> Floats:
        return np.asarray(np.linalg.norm(self.matrix[1:], axis=0))

    def exposures(self, weights: Floats) -> Floats:
        return self.matrix @ weights

    def regression(self) -> Floats:
        covariance = self.covariance()
        ridge = np.diag(1e-11 * np.diag(covariance))
        return np.asarray(np.linalg.solve(covariance + ridge, self.on_factor), dtype=float)

    def of_assets(self, columns: Indices, rotation: Rotation, assets: int) -> Self:
        padded = np.zeros((len(self.matrix), assets))
        padded[:, columns] = self.matrix
        return replace(self, matrix=rotation.to_assets(padded))

    def returns(self, factor: Floats, residuals: Floats) -> Floats:
        return np.column_stack([factor, residuals]) @ self.matrix

    def variances(self) -> Floats:
        return np.asarray(np.square(self.matrix).sum(axis=0))

    def covariance(self) -> Floats:
        return self.matrix.T @ self.matrix


@dataclass(frozen=True)
class LowRankLoadings(Loadings):
    """L whose residual rows are (floor I + V diag(roots - floor) V') diag(scales).

    `vectors` is V. It, `roots` and `floor` are those of the correlations' `Root`.
    """

    factor_loadings: Floats
    spreads: Floats
    vectors: Floats
    roots: Floats
    floor: float

    @property
    def on_factor(self) -> Floats:
        return self.factor_loadings

    @property
    def residual_spreads(self) -> Floats:
        return self.spreads

    @cached_property
    def scales(self) -> Floats:
        """The multiples that give the root's columns the lengths `spreads`."""
        squares = self.floor**2 + np.square(self.vectors) @ (self.roots**2 - self.floor**2)
        return np.asarray(self.spreads / np.sqrt(squares))

    def times_root(self, rows: Floats, power: int = 1) -> Floats:
        """Multiply the last axis by a `power` of the symmetric root, without the `scales`."""
        floor = self.floor**power
        product = (rows @ self.vectors * (self.roots**power - floor)) @ self.vectors.T
        product += floor * rows
        return np.asarray(product)

    def exposures(self, weights: Floats) -> Floats:
        to_residuals = self.times_root(weights.T * self.scales).T
        return np.concatenate([[self.on_factor @ weights], to_residuals])

    def regression(self) -> Floats:
        # With the residuals' covariance R, the returns' is R + bb' (Sherman and Morrison, 1950).
        solved = self.times_root(self.on_factor / self.scales, -2) / self.scales
        return np.asarray(solved / (1 + self.on_factor @ solved))

    def covariance(self, places: Indices) -> Floats:
        """Return the covariances of the components at these `places`."""
        vectors, scales, common = self.vectors[places], self.scales[places], self.on_factor[places]
        squared_root = (vectors * (self.roots**2 - self.floor**2)) @ vectors.T
        squared_root[np.diag_indices(places.size)] += self.floor**2
        return np.asarray(squared_root * np.outer(scales, scales) + np.outer(common, common))

    def of_assets(self, columns: Indices, rotation: Rotation, assets: int) -> AssetLoadings:
        return _RotatedLoadings(self, columns, rotation, assets)


@dataclass(frozen=True)
class _RotatedLoadings(AssetLoadings):
    """The loadings of the components in `columns`, followed by the `rotation` to the assets."""

    of_components: LowRankLoadings
    columns: Indices
    rotation: Rotation
    assets: int

    def returns(self, factor: Floats, residuals: Floats) -> Floats:
        components = self.of_components.times_root(residuals)
        components *= self.of_components.scales
        components += np.outer(factor, self.of_components.on_factor)
        return self.rotation.to_assets(self._padded(components))

    def exposures(self, weights: Floats) -> Floats:
        return self.of_components.exposures(self.rotation.exposures(weights)[self.columns])

    def variances(self) -> Floats:
        loadings = self.of_components
        variances = self._padded(loadings.on_factor**2 + loadings.spreads**2)
        for group, backward in zip(self.rotation.groups, self.rotation.backward, strict=True):
            moving = np.isin(group, self.columns)
            within = loadings.covariance(self.columns.searchsorted(np.compress(moving, group)))
            variances[group] = (backward[moving] * (within @ backward[moving])).sum(axis=0)
        return variances

    def covariance(self) -> Floats:
        covariance = self.of_components.covariance(np.arange(self.columns.size))
        for _ in range(2):  # its columns, and then its rows
            covariance = self.rotation.to_assets(self._padded(covariance)).T
        return covariance

    def _padded(self, components: Floats) -> Floats:
        """Add zeros along the last axis for the components that do not move."""
        if self.columns.size == self.assets:
            return components
        padded = np.zeros((*components.shape[:-1], self.assets))
        padded[..., self.columns] = components
        return padded
