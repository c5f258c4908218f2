"""How a fit follows the rows that arrive after its window, with its parameters fixed.

A built-in model draws nothing new: each day's scenarios are a map of those that the refit stored.
All returns here are of the kind that the model was fitted on. `Fitted` converts them, and limits
gains and losses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from tailcast.models.joint.rolling import Day
from tailcast.models.market.returns import ReturnKind, Window
from tailcast.models.market.side import Side
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.draws import Draws
from tailcast.models.volatility import Filter, filter_from_dict
from tailcast.models.volatility.stepwise import StepwiseFilter


@dataclass(frozen=True)
class Origin:
    """A refit's scenarios, and its window followed by `later` more rows.

    Attributes:
        draws: Gives the random numbers that a refit on a window would have.
        simulate: Given a window, a count and a model's way to draw from random numbers, gives that
            many scenarios as a refit on the window would choose them.
        returns: The kind of the scenarios and of the history.
    """

    scenarios: Floats
    history: Window
    later: int
    draws: Callable[[Window], Draws]
    simulate: Callable[[Window, int, Callable[[Draws], Floats]], Floats]
    returns: ReturnKind = "simple"

    @property
    def fitted(self) -> int:
        """How many of the history's rows the refit saw."""
        return len(self.history.returns) - self.later


class Dynamics(ABC):
    """The part of a fit that responds to new rows, real or simulated."""

    @property
    def moves(self) -> bool:
        """Whether any scenario responds to the rows since the refit."""
        return True

    @property
    def follows_every_row(self) -> bool:
        """Whether every scenario responds to the rows since the refit. In a pool, some may not."""
        return self.moves

    @property
    def keeps_scenarios(self) -> bool:
        """Whether each of a later day's scenarios is a map of the refit's in the same place."""
        return True

    @abstractmethod
    def roll(self, origin: Origin) -> Iterator[Day]:
        """Yield the scenarios for the row after each of the later rows, from earlier rows only."""

    @abstractmethod
    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        """Yield returns (paths, assets) for each step after the history, following each path.

        `rows` (steps, paths) says which of `origin.scenarios` gives each step its shocks.
        """


class Static(Dynamics):
    """Dynamics under which the scenarios stay as they are until the next refit."""

    @property
    def moves(self) -> bool:
        return False

    def roll(self, origin: Origin) -> Iterator[Day]:
        return repeat(origin.scenarios, origin.later)

    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        return (origin.scenarios[chosen] for chosen in rows)


@dataclass(frozen=True)
class FilterDynamics(Dynamics):
    """Dynamics that shift and stretch each asset's scenarios to its filter's mean and volatility.

    `filters` are the stored filters of the assets that have one.
    """

    filters: dict[str, dict[str, Any]]

    def roll(self, origin: Origin) -> Iterator[Day]:
        history, shape = origin.history, (origin.later, len(origin.history.assets))
        shift, scale = np.zeros(shape), np.ones(shape)
        for column, fitted in restore_filters(self.filters, history.assets, history.side).items():
            predicted = fitted.predict(history.returns[:, column])
            means, spreads = (path[-origin.later - 1 :] for path in predicted)
            scale[:, column] = spreads[1:] / spreads[0]
            shift[:, column] = means[1:] - scale[:, column] * means[0]
        for day_shift, day_scale in zip(shift, scale, strict=True):
            yield day_shift + day_scale * origin.scenarios

    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        history, filtered = origin.history, {}
        for column, fitted in restore_filters(self.filters, history.assets, history.side).items():
            past = history.returns[:, column]
            mean, spread = (path[-origin.later - 1] for path in fitted.predict(past))
            innovations = (origin.scenarios[:, column] - mean) / spread
            filtered[column] = fitted.simulate(past, map(innovations.take, rows))
        for chosen in rows:
            step = origin.scenarios[chosen]
            for column, path in filtered.items():
                step[:, column] = next(path)
            yield step


def restore_filters(
    records: dict[str, dict[str, Any]], assets: tuple[str, ...], side: Side
) -> dict[int, Filter | StepwiseFilter]:
    """Rebuild stored filters, keyed by their places among `assets`."""
    return {
        column: filter_from_dict(records[asset], side.bars_of(column))
        for column, asset in enumerate(assets)
        if asset in records
    }
