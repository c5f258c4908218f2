"""Which market factors each position follows, given those that are known."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.books.revaluation import MappedPortfolio
from tailcast.models.instruments import Instrument, Linear
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats

_ABSENT = -1


class FactorMap:
    """Maps positions in these `instruments` onto the factors of `market`.

    In each method, `known` marks along its last axis the factors that can be followed: those that
    a model forecasts, or that have a price. A linear position follows its own factor if that is
    known, or else its stand-in, or else nothing. Any other is repriced from all of its factors.

    `weights` are the positions' values and `quantities` their units, both over the portfolio's
    size, with the positions along the last axis.
    """

    def __init__(self, instruments: Sequence[Instrument], market: Market) -> None:
        self._instruments, self._factor_count = instruments, len(market.assets)
        self.repriced = np.array([not isinstance(held, Linear) for held in instruments], dtype=bool)
        self._columns = np.full(len(instruments), _ABSENT)
        self._stand_ins, self._betas = np.zeros_like(self._columns), np.zeros(len(instruments))
        self._needs = {
            place: market.columns_of(instruments[place].factors())
            for place in np.flatnonzero(self.repriced).tolist()
        }
        for place, held in enumerate(instruments):
            if isinstance(held, Linear):
                self._columns[place] = market.column_by_name.get(held.asset, _ABSENT)
                if held.stand_in:
                    proxy, self._betas[place] = held.stand_in
                    self._stand_ins[place] = market.column_by_name[proxy]

    @property
    def has_prices(self) -> Flags:
        """Flags for the positions whose own factors are in the market at all."""
        return np.asarray((self._columns != _ABSENT) | self.repriced)

    def is_known(self, known: Flags) -> Flags:
        """Mark the positions whose own factors are known, so that they need no stand-in."""
        positions = known[..., self._columns] & (self._columns != _ABSENT)
        for place, columns in self._needs.items():
            positions[..., place] = known[..., columns].all(axis=-1)
        return np.asarray(positions)

    def followed(self, known: Flags) -> Flags:
        """Mark the factors that each position moves with, shape (positions, factors)."""
        factors, is_known = self._loadings(known) != 0, self.is_known(known)
        for place, columns in self._needs.items():
            factors[place, columns] = is_known[place]
        return np.asarray(factors)

    def whole(self, weights: Floats, quantities: Floats, known: Flags) -> MappedPortfolio:
        """Map the positions as one portfolio. All three arrays may have a first axis of closes."""
        is_known, priced = self.is_known(known), self._columns != _ABSENT
        linear = np.zeros(known.shape)
        linear[np.isnan(weights).any(axis=-1)] = np.nan
        columns, direct = self._columns[priced], (weights * is_known)[..., priced]
        if np.unique(columns).size == columns.size:
            linear[..., columns] = direct
        else:
            np.add.at(linear.T, columns, direct.T)
        for place in np.flatnonzero(self._betas):
            proxied = weights[..., place] * ~is_known[..., place]
            linear[..., self._stand_ins[place]] += self._betas[place] * proxied
        return MappedPortfolio(linear, self._to_reprice, quantities[..., self.repriced])

    def by_position(self, weights: Floats, quantities: Floats, known: Flags) -> MappedPortfolio:
        """Map each position of one close as a part by itself."""
        parts = np.arange(self.repriced.size)[:, None] == np.flatnonzero(self.repriced)
        linear = weights[:, None] * self._loadings(known)
        return MappedPortfolio(linear, self._to_reprice, parts * quantities[self.repriced])

    @property
    def _to_reprice(self) -> list[Instrument]:
        return [self._instruments[place] for place in self._needs]

    def _loadings(self, known: Flags) -> Floats:
        """Return each linear position's return over each factor's, shape (positions, factors)."""
        direct = self.is_known(known) & ~self.repriced
        loadings = np.zeros((direct.size, self._factor_count))
        columns = np.where(direct, self._columns, self._stand_ins)
        loadings[np.arange(direct.size), columns] = np.where(direct, 1.0, self._betas)
        return loadings
