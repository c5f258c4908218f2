"""Asset returns on a calendar, and the moving windows over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcast.models.market.factors import Factors
from tailcast.models.market.side import Side
from tailcast.models.numerics.arrays import Dates, Flags, Floats, Indices

ReturnKind: TypeAlias = Literal["simple", "log"]
Precision = TypeVar("Precision", bound=np.floating)


def compound(steps: Iterator[Floats]) -> Floats:
    """Compound the simple returns of several steps into one."""
    total = next(steps)
    for step in steps:
        total = total + step + total * step
    return total


@dataclass(frozen=True)
class Window:
    """The past simple returns, shape (rows, assets): all that a model may know on the day `end`.

    It has only the assets with a return on every row. Unless that is all of the study's, `listed`
    marks them among those. `dates` and `side` are those of its rows. `factors` describes the
    columns that are not plain prices. An `expanding` window keeps its first row as it moves on.
    """

    assets: tuple[str, ...]
    end: np.datetime64
    returns: Floats
    listed: Flags | None = None
    dates: Dates | None = None
    side: Side = field(default_factory=Side)
    factors: Factors = field(default_factory=Factors)
    expanding: bool = False

    @property
    def complete(self) -> bool:
        return self.listed is None

    @property
    def is_return(self) -> Flags:
        """Flags for the columns that are a holder's returns, unlike a rate's or a volatility's."""
        return np.isin(self.assets, self.factors.holdable(self.assets))

    def narrowed(self, columns: Indices) -> "Window":
        """Return a window of only these `columns`, as if there were no other assets."""
        assets = tuple(self.assets[column] for column in columns)
        returns = self.returns.take(columns, axis=1)
        return Window(assets, self.end, returns, None, self.dates, factors=self.factors)

    def part(self, rows: slice) -> "Window":
        """Return a copy of some of the rows, as the window that ends on the last of them."""
        dates = None if self.dates is None else self.dates[rows].copy()
        return replace(
            self,
            returns=self.returns[rows].copy(order="K"),
            dates=dates,
            end=self.end if dates is None else dates[-1],
            side=self.side.take(rows),
        )

    def select(self, values: NDArray[Precision]) -> NDArray[Precision]:
        """Take this window's columns from an array over all assets."""
        return values if self.listed is None else np.ascontiguousarray(values[..., self.listed])

    def spread(self, values: NDArray[Precision], absent: float = 0.0) -> NDArray[Precision]:
        """Widen an array over this window's assets to all assets, undoing `select`."""
        if self.listed is None:
            return values
        wide = np.full((*values.shape[:-1], self.listed.size), absent, dtype=values.dtype)
        wide[..., self.listed] = values
        return wide


@dataclass(frozen=True)
class Returns:
    """Simple returns as models see them, shape (days, assets). Row i ends on `dates[i]`.

    NaN marks the rows on which an asset is not listed. `stand_ins` marks returns that fill a
    suspension, and `suspended` the rows at whose close it has lasted too long to model the asset.
    """

    assets: tuple[str, ...]
    dates: Dates
    values: Floats
    stand_ins: Flags | None = None
    suspended: Flags | None = None
    side: Side = field(default_factory=Side)
    factors: Factors = field(default_factory=Factors)

    def stops(self, length: int, step: int) -> range:
        """Return the row after each window's last, which is the first day that it forecasts."""
        return range(length, len(self.dates) + 1, step)

    def observed(self) -> "Returns":
        """Return the returns with NaN for the stand-ins, for uses that can do without rows."""
        made_up = False if self.stand_ins is None else self.stand_ins
        values = np.where(made_up, np.nan, self.values)
        return replace(self, values=values, stand_ins=None, suspended=None)

    def common(self) -> "Returns":
        """Return only the rows on which every asset has a return."""
        rows = np.asarray(~np.isnan(self.values).any(axis=1))
        dates, side = self.dates[rows], self.side.take(rows)
        return Returns(self.assets, dates, self.values[rows], side=side, factors=self.factors)

    def listed(self, length: int, stop: int) -> Flags:
        """Mark the assets with a return on all `length` rows before `stop`.

        At most half of those may be stand-ins.
        """
        absent, made_up = self._counts[stop] - self._counts[stop - length]
        listed = (absent == 0) & (2 * made_up <= length)
        return np.asarray(listed if self.suspended is None else listed & ~self.suspended[stop - 1])

    def window(self, length: int, stop: int, expanding: bool = False) -> Window:
        """Return the window of `length` rows that ends before the row `stop`.

        An expanding window reaches back for as long as all its assets have returns.
        """
        listed, start, end = self.listed(length, stop), stop - length, self.dates[stop - 1]
        if expanding:
            absent = self._counts[: stop + 1, 0, listed].sum(axis=1)
            start = int(np.searchsorted(absent, absent[-1]))
        rows = slice(start, stop)
        # Copy, so that later rows cannot be reached and results cannot depend on alignment.
        dates = self.dates[rows].copy()
        if listed.all():
            returns, side = self.values[rows].copy(), self.side.take(rows)
            return Window(self.assets, end, returns, None, dates, side, self.factors, expanding)
        listed_returns = np.ascontiguousarray(self.values[rows, listed])
        assets, side = tuple(compress(self.assets, listed)), self.side.take(rows, listed)
        return Window(assets, end, listed_returns, listed, dates, side, self.factors, expanding)

    def advanced(self, window: Window, stop: int, expanding: bool = False) -> Window:
        """Move `window` on so that it ends before the row `stop`, with the same assets.

        An asset that has been paid out in the meantime has returns of zero from then on.
        """
        end = int(np.searchsorted(self.dates, window.end)) + 1 if expanding else stop
        rows = slice(end - len(window.returns), stop)
        returns = np.nan_to_num(window.select(self.values[rows]))
        side, dates = self.side.take(rows, window.listed), self.dates[rows].copy()
        return replace(window, end=dates[-1], returns=returns, dates=dates, side=side)

    @cached_property
    def _counts(self) -> Indices:
        """Absent returns and stand-ins before each row, shape (days + 1, 2, assets)."""
        absent = np.isnan(self.values)
        made_up = np.zeros_like(absent) if self.stand_ins is None else self.stand_ins
        counts = np.zeros((len(absent) + 1, 2, absent.shape[1]), dtype=np.int32)
        for kind, flags in enumerate((absent, made_up)):
            flagged = flags.any(axis=0)  # most assets have neither
            counts[1:, kind, flagged] = np.cumsum(flags[:, flagged], axis=0, dtype=np.int32)
        return np.asarray(counts)
