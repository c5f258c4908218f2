"""Asset returns on a calendar, and the moving windows over them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.arrays import Dates, Floats

ReturnKind: TypeAlias = Literal["simple", "log"]


@dataclass(frozen=True)
class Window:
    """All that a model may know on the day `end`: past simple returns, shape (rows, assets)."""

    assets: tuple[str, ...]
    end: np.datetime64
    returns: Floats


@dataclass(frozen=True)
class Returns:
    """Simple returns, shape (days, assets). Row i is earned by the close of `dates[i]`."""

    assets: tuple[str, ...]
    dates: Dates
    values: Floats

    def stops(self, length: int, step: int) -> range:
        """For each window, the row after its last: the first day that it forecasts."""
        return range(length, len(self.dates) + 1, step)

    def window(self, length: int, stop: int) -> Window:
        # A copy, so that later rows cannot be reached and results cannot depend on alignment.
        return Window(self.assets, self.dates[stop - 1], self.values[stop - length : stop].copy())
