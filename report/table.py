"""A table of text, for the terminal, the Prefect UI and HTML alike."""

import math
from dataclasses import dataclass, replace
from typing import SupportsFloat

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Table:
    """Cells are ready to print. `labels` is how many leading columns hold text, not figures."""

    key: str
    title: str
    note: str
    columns: list[str]
    rows: list[list[str]]
    labels: int

    def records(self) -> list[dict[str, str]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def without_blanks(self) -> "Table":
        """Without the columns that are empty throughout."""
        kept = [at for at in range(len(self.columns)) if any(row[at] for row in self.rows)]
        return replace(
            self,
            columns=[self.columns[at] for at in kept],
            rows=[[row[at] for at in kept] for row in self.rows],
            labels=sum(at < self.labels for at in kept),
        )


def money(amount: float, sign: str = "") -> str:
    return show(amount, f"{sign}z,.{0 if abs(amount) >= 100 else 2}f")


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def show(value: SupportsFloat | None, style: str) -> str:
    """A blank where there is no number."""
    return "" if value is None or math.isnan(value) else format(float(value), style)


def show_p_value(value: SupportsFloat | None) -> str:
    if value is None or math.isnan(value):
        return ""
    text = "<0.001" if float(value) < 0.001 else show(value, ".3f")
    return text + ("*" if float(value) < SIGNIFICANCE else " ")
