"""Dated inputs besides prices, such as interest rates and a user's positions, by close."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from tailcast.models.numerics.arrays import Dates, Floats, Indices

Label: TypeAlias = tuple[str, ...]


@dataclass(frozen=True)
class Given:
    """Each series has a value for each close, known at that close. Their labels are:

    ("ends", calendar)             1 on the evening on which a week, month or quarter is seen to end
    ("cash", "lend" or "borrow")   the annual rate until the next close
    ("benchmark",)                 the return since the previous close
    ("strategy", name, asset)      its expected return, its target weight, or its position in money
    ("net", name)                  a book's net value
    ("multiplier", name, asset)    the units of the asset in one of that book's contracts
    ("unsized", name)              marks a book of weights, which is worth 1 on each of its dates
    ("account", asset)             marks a foreign currency that only books hold
    ("rival", name, portfolio, unit, measure, level)   another system's VaR, ES or P&L of the day
    """

    series: dict[Label, Floats] = field(default_factory=dict)

    def under(self, *start: str) -> dict[str, Floats]:
        """The series whose labels begin so, by their last part."""
        return {key[-1]: own for key, own in self.series.items() if key[: len(start)] == start}

    def names(self, kind: str) -> list[str]:
        return list(dict.fromkeys(key[1] for key in self.series if key[0] == kind))

    def by_asset(self, strategy: str, assets: Sequence[str], closes: int) -> Floats:
        """Shape (closes, assets); NaN where nothing is given."""
        own, absent = self.under("strategy", strategy), np.full(closes, np.nan)
        return np.column_stack([own.get(asset, absent) for asset in assets])


@dataclass(frozen=True)
class Interest:
    """Simple interest on the calendar days between `closes`, over 365, at each one's rate."""

    closes: Dates
    lend: Floats
    borrow: Floats

    def earned(self, cash: Floats, rows: Indices | slice) -> Floats:
        """On the weights `cash`, over the `rows` of returns."""
        years = np.diff(self.closes)[rows] / np.timedelta64(365, "D")
        rate = np.where(cash < 0, self.borrow[:-1][rows], self.lend[:-1][rows])
        return np.asarray(cash * rate * years)

    @property
    def riskless(self) -> Floats:
        """What cash earns on each row."""
        return self.earned(np.ones(1), slice(None))

    def since(self, close: int, stop: int) -> "Interest":
        rows = slice(close, stop + 1)
        return Interest(self.closes[rows], self.lend[rows], self.borrow[rows])

    def growth(self, cash: float, date: np.datetime64) -> float:
        """What a unit of a balance with that sign has become by `date`, which may be no close."""
        days = np.diff(np.minimum(np.append(self.closes, date), date)) / np.timedelta64(1, "D")
        return float(np.prod(1 + (self.borrow if cash < 0 else self.lend) * days / 365))
