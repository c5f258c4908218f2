"""A strategy's limits on the assets of one window, in the form that the optimiser takes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.bounds import Bounds
from tailcast.models.strategies.solvers.constraints import Constraints

if TYPE_CHECKING:
    from tailcast.models.strategies.strategy import Strategy


class Mandate:
    """`columns` are the places of the strategy's `assets` among `every`, and then those of cash.

    Cash is one place after `every`, and a loan two. With a `spread` between their rates, a
    strategy that may do both has a column for each.
    """

    def __init__(self, strategy: "Strategy", every: Sequence[str], spread: bool = False) -> None:
        self._strategy, self._width = strategy, len(every)
        own = np.flatnonzero(strategy.allows(every)).tolist()
        self.assets = [every[column] for column in own]
        low, high = strategy.cash or (0.0, 0.0)
        self._low, self._high = (
            -math.inf if low is None else low,
            math.inf if high is None else high,
        )
        self._cash: dict[int, tuple[float, float]] = {}
        if spread and self._low < 0 < self._high:
            self._cash = {0: (0.0, self._high), 1: (self._low, 0.0)}
        elif self._low or self._high:
            self._cash = {int(self._high <= 0): (self._low, self._high)}
        self.columns = np.array([*own, *(len(every) + kind for kind in self._cash)], dtype=np.intp)

    def rules(self) -> dict[str, Any]:
        strategy, assets = self._strategy, self.assets
        bounds: Any = strategy.bounds
        if strategy.bounds_by_asset or self._cash:
            pairs = [
                strategy.bounds_by_asset.get(asset, bounds) or (None, None) for asset in assets
            ]
            bounds = tuple(zip(*pairs, *self._cash.values(), strict=True))
        groups = [
            ([i for i, asset in enumerate(assets) if asset in group.assets], *group.bounds)
            for group in strategy.groups.values()
            if group.bounds
        ]
        cash = len(self._cash)
        return {"bounds": bounds, "groups": groups, "leverage": strategy.leverage, "cash": cash}

    def attainable(self, complete: bool) -> tuple[dict[str, Any] | None, tuple[Event, ...]]:
        """The rules, which were checked on all assets and may need some that are absent.

        Then the groups' floors give way, and next full investment (None). Caps always hold.
        """
        rules = self.rules()
        if complete or self._meets(rules):
            return rules, ()
        cause = f"the {len(self.assets)} listed assets cannot meet the constraints"
        floors = [group for group in self._strategy.groups.values() if group.bounds]
        rules["groups"] = [
            (columns, low if len(columns) == len(group.assets) else None, high)
            for group, (columns, low, high) in zip(floors, rules["groups"], strict=True)
        ]
        if self._meets(rules):
            detail = f"{cause}; dropped the floors of groups with a member missing"
            return rules, (Event("constraints-unmet", detail),)
        detail = f"{cause}; held equal weights up to each cap, and left the rest idle"
        return None, (Event("constraints-unmet", detail),)

    def within_caps(self) -> Floats:
        weights = np.zeros(len(self.assets))
        if self.assets:
            rules = self.rules()
            caps = np.array((rules["bounds"] or (None, None))[1], dtype=float).ravel()
            weights = np.fmin(weights + 1 / weights.size, caps[: weights.size])
            for columns, _, high in rules["groups"]:
                if high is not None and (total := weights[columns].sum()) > max(high, 0):
                    weights[columns] *= max(high, 0) / total
        return self.spread(weights)

    def caps(self) -> Floats:
        """See `Strategy.caps`."""
        rules = self.rules()
        caps = Bounds.of(rules["bounds"], self.columns.size).upper
        for columns, _, high in rules["groups"]:
            caps[columns if high is not None else []] = math.nan
        return self.spread(caps if self._strategy.leverage is None else caps * math.nan)

    @property
    def costs(self) -> Floats | None:
        """What a trade is charged in the optimiser, over the strategy's horizon."""
        strategy = self._strategy
        if strategy.amortize is None or strategy.costs is None:
            return None
        rates = strategy.costs.rates("trade", self.assets, among_others=True)
        return np.pad(rates * strategy.rows / float(strategy.amortize), (0, len(self._cash)))

    def multiples(self, weights: Floats) -> tuple[float, float]:
        """The least and the most times that `weights` may be held against cash."""
        invested, gross = float(weights.sum()), float(np.abs(weights).sum())
        most = (self._strategy.leverage or math.inf) / gross if gross else math.inf
        if invested <= 1e-6:
            return 0.0, min(most, 1.0) if math.isinf(most) else most
        return max(1 - self._high, 0) / invested, min((1 - self._low) / invested, most)

    def narrowed(self, weights: Floats) -> Floats:
        """Weights of `every` asset, on the `columns`."""
        own = weights[self.columns[: len(self.assets)]]
        left = 1 - own.sum()
        return np.append(
            own, [max(left, 0), min(left, 0)] if len(self._cash) > 1 else [left] * len(self._cash)
        )

    def spread(self, weights: Floats) -> Floats:
        """The inverse, along the last axis."""
        wide, count = np.zeros((*weights.shape[:-1], self._width)), len(self.assets)
        wide[..., self.columns[:count]] = weights[..., :count]
        return wide

    def _meets(self, rules: dict[str, Any]) -> bool:
        try:
            return bool(self.assets and Constraints.of(self.columns.size, **rules))
        except InputError:
            return False
