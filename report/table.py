"""A table of text, for the terminal, the Prefect UI and HTML alike."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, NamedTuple, SupportsFloat, TypeAlias

SIGNIFICANCE = 0.05
Tone: TypeAlias = Literal["good", "open", "bad"]


class Status(NamedTuple):
    """The line that opens a page, and any sentences below it."""

    tone: Tone
    line: str
    details: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """A titled table whose cells are ready to print.

    `labels` is how many leading columns hold text, not figures.
    """

    key: str
    title: str
    note: str
    columns: list[str]
    rows: list[list[str]]
    labels: int

    def records(self) -> list[dict[str, str]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def without_blanks(self) -> "Table":
        """Drop the columns that are empty throughout."""
        return self._keeping([any(cell.strip() for cell in column) for column in self._cells()])

    def without_same(self, *names: str) -> "Table":
        """Drop those of the columns `names` whose cells are all the same, blanks aside."""
        cells = zip(self.columns, self._cells(), strict=True)
        return self._keeping(
            [name not in names or len({*column} - {""}) > 1 for name, column in cells]
        )

    def first(self, most: int, where: str) -> "Table":
        """Keep at most `most` rows. If any are cut, the note says `where` all of them are."""
        if len(self.rows) <= most:
            return self
        note = f"{self.note} The first {most} of {len(self.rows):,} rows; {where} has all."
        return replace(self, rows=self.rows[:most], note=note.strip())

    def _cells(self) -> list[list[str]]:
        return [[row[at] for row in self.rows] for at in range(len(self.columns))]

    def _keeping(self, kept: list[bool]) -> "Table":
        return replace(
            self,
            columns=list(compress(self.columns, kept)),
            rows=[list(compress(row, kept)) for row in self.rows],
            labels=sum(kept[: self.labels]),
        )


def money(amount: float, sign: str = "") -> str:
    return show(amount, f"{sign}z,.{0 if abs(amount) >= 100 else 2}f")


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def show(value: SupportsFloat | None, style: str) -> str:
    """Format a number in `style`, or return a blank for None and NaN."""
    return "" if value is None or math.isnan(value) else format(float(value), style)


def show_p_value(value: SupportsFloat | None) -> str:
    if value is None or math.isnan(value):
        return ""
    text = "<0.001" if float(value) < 0.001 else show(value, ".3f")
    return text + ("*" if float(value) < SIGNIFICANCE else " ")
