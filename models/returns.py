"""Asset returns on a calendar, and the moving windows over them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.arrays import Dates, Flags, Floats, Indices

ReturnKind: TypeAlias = Literal["simple", "log"]


@dataclass(frozen=True)
class Window:
    """All that a model may know on the day `end`: past simple returns, shape (rows, assets).

    It has only the assets with a return on every row. Unless that is all of the study's, `listed`
    marks them among those.
    """

    assets: tuple[str, ...]
    end: np.datetime64
    returns: Floats
    listed: Flags | None = None

    @property
    def complete(self) -> bool:
        return self.listed is None

    def select(self, values: Floats) -> Floats:
        """This window's columns of an array over all assets."""
        return values if self.listed is None else np.ascontiguousarray(values[..., self.listed])

    def spread(self, values: Floats, absent: float = 0.0) -> Floats:
        """The inverse of `select`."""
        if self.listed is None:
            return values
        wide = np.full((*values.shape[:-1], self.listed.size), absent, dtype=values.dtype)
        wide[..., self.listed] = values
        return wide


@dataclass(frozen=True)
class Returns:
    """Simple returns, shape (days, assets). Row i is earned by the close of `dates[i]`.

    NaN marks the rows on which an asset is not listed.
    """

    assets: tuple[str, ...]
    dates: Dates
    values: Floats

    def stops(self, length: int, step: int) -> range:
        """For each window, the row after its last: the first day that it forecasts."""
        return range(length, len(self.dates) + 1, step)

    def common(self) -> "Returns":
        """The rows on which every asset has a return."""
        rows = ~np.isnan(self.values).any(axis=1)
        return Returns(self.assets, self.dates[rows], self.values[rows])

    def listed(self, length: int, stop: int) -> Flags:
        """Which assets have a return on each of the `length` rows before `stop`."""
        return np.asarray(self._absences[stop] == self._absences[stop - length])

    def window(self, length: int, stop: int) -> Window:
        listed, rows, end = self.listed(length, stop), slice(stop - length, stop), stop - 1
        # A copy, so that later rows cannot be reached and results cannot depend on alignment.
        if listed.all():
            return Window(self.assets, self.dates[end], self.values[rows].copy())
        own = np.ascontiguousarray(self.values[rows, listed])
        return Window(tuple(compress(self.assets, listed)), self.dates[end], own, listed)

    @cached_property
    def _absences(self) -> Indices:
        return np.pad(np.cumsum(np.isnan(self.values), axis=0), ((1, 0), (0, 0)))
