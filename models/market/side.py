"""Side series: what a model may know besides the assets' closing returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Flags, Floats

BAR_FIELDS: tuple[str, ...] = ("open", "high", "low")


@dataclass(frozen=True)
class Needs:
    """The side series that a model reads. It is given no others, and its cache keys cover these."""

    bars: bool = False
    factors: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.bars or bool(self.factors)

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(self.bars or other.bars, tuple(sorted({*self.factors, *other.factors})))


NOTHING = Needs()


@dataclass(frozen=True)
class Side:
    """Series with a row for each return, each known at that row's close.

    `bars` (rows, assets, 3) are the logs of the open, high and low over the previous close, NaN
    where a row has none. `factors` are the returns of named series, each of shape (rows,).
    """

    bars: Floats | None = None
    factors: dict[str, Floats] = field(default_factory=dict)

    def bars_of(self, column: int) -> Floats | None:
        return None if self.bars is None else self.bars[:, column]

    def take(self, rows: slice | Flags, columns: Flags | None = None) -> "Side":
        """A copy of some rows, and of the bars of the assets marked in `columns`."""
        bars = None
        if self.bars is not None:
            bars = (self.bars[rows] if columns is None else self.bars[rows][:, columns]).copy()
        return Side(bars, {name: values[rows].copy() for name, values in self.factors.items()})

    def only(self, needs: Needs) -> "Side":
        lacking = [f"the factor {name}" for name in needs.factors if name not in self.factors]
        lacking += ["highs and lows"] * (needs.bars and self.bars is None)
        if lacking:
            raise InputError(f"the model needs {lacking[0]}, which its rows do not come with")
        factors = {name: self.factors[name] for name in needs.factors}
        return Side(self.bars if needs.bars else None, factors)

    def followed_by(self, later: "Side") -> "Side":
        later = later.only(Needs(self.bars is not None, tuple(self.factors)))
        factors = {
            name: np.append(returns, later.factors[name]) for name, returns in self.factors.items()
        }
        if self.bars is None or later.bars is None:
            return Side(None, factors)
        return Side(np.concatenate([self.bars, later.bars]), factors)

    def converted(self, kind: Callable[[Floats], Floats]) -> Self:
        """Return a copy with the factors converted to another kind of returns."""
        return replace(
            self, factors={name: kind(returns) for name, returns in self.factors.items()}
        )

    def table(self) -> Floats:
        """Return all series side by side for hashing, with one kind of NaN and one byte order."""
        parts = [self.factors[name][:, None] for name in sorted(self.factors)]
        if self.bars is not None:
            parts.append(self.bars.reshape(len(self.bars), -1))
        values = np.hstack(parts)
        return np.ascontiguousarray(np.where(np.isnan(values), np.nan, values), dtype="<f8")
