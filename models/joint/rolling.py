"""Between refits: a fitted model follows the rows that arrive, and draws nothing new.

A day's scenarios are a map of those that the refit stored. All returns here are of the kind that
the model was fitted on; `Recipe` converts them and applies the limits on gains and losses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.volatility import filter_from_dict


@dataclass(frozen=True)
class Origin:
    """A refit, and what has happened since.

    `scenarios`, `filters` and `state` are those of its `Forecast`, the scenarios rounded to
    float32. `history` is its window followed by `later` more rows.
    """

    scenarios: Floats
    filters: dict[str, dict[str, Any]]
    state: dict[str, Any]
    history: Window
    later: int

    @property
    def fitted(self) -> int:
        """How many of the history's rows the refit saw."""
        return len(self.history.returns) - self.later


@dataclass(frozen=True)
class Mapped:
    """Scenarios that are never written out: `mapped @ weights` gives portfolios' returns.

    `apply` takes weights (assets, portfolios) to returns (scenarios, portfolios). For scenarios
    `shocks @ loadings`, it is `shocks @ (loadings @ weights)`. It may be called after later days
    have been yielded, so it must not refer to a loop's variables.
    """

    apply: Callable[[Floats], Floats]

    def __matmul__(self, weights: Floats) -> Floats:
        return self.apply(weights) if weights.ndim == 2 else self.apply(weights[:, None])[:, 0]


Day: TypeAlias = Floats | Mapped
"""One row's scenarios, shape (scenarios, assets)."""


def roll_filters(origin: Origin) -> Iterator[Floats]:
    """Each asset's scenarios, shifted and stretched to its filter's new mean and volatility."""
    history, shape = origin.history, (origin.later, len(origin.history.assets))
    shift, scale = np.zeros(shape), np.ones(shape)
    for column, asset in enumerate(history.assets):
        if asset in origin.filters:
            own = filter_from_dict(origin.filters[asset], history.side.bars_of(column))
            paths = own.predict(history.returns[:, column])
            means, spreads = (path[-origin.later - 1 :] for path in paths)
            scale[:, column] = spreads[1:] / spreads[0]
            shift[:, column] = means[1:] - scale[:, column] * means[0]
    for day_shift, day_scale in zip(shift, scale, strict=True):
        yield day_shift + day_scale * origin.scenarios


def walk_filters(origin: Origin, rows: Indices) -> Iterator[Floats]:
    """Each asset's filter follows each path, with the chosen scenarios as its innovations."""
    filtered = {}
    for column, asset in enumerate(origin.history.assets):
        if asset in origin.filters:
            own = filter_from_dict(origin.filters[asset], origin.history.side.bars_of(column))
            past = origin.history.returns[:, column]
            mean, spread = (path[-origin.later - 1] for path in own.predict(past))
            innovations = (origin.scenarios[:, column] - mean) / spread
            filtered[column] = own.simulate(past, map(innovations.take, rows))
    for chosen in rows:
        step = origin.scenarios[chosen]
        for column, path in filtered.items():
            step[:, column] = next(path)
        yield step
