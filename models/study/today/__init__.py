"""Risk for the period after the data: how much, where from, under stress, and against limits."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import pandas as pd

KEYS = ["model", "window", "portfolio", "date"]
FIGURES = ["var", "es", "var_money", "es_money"]
_CHANGE = ["es_change", "es_change_money"]
COLUMNS = {
    "risk": [*KEYS, "level", *FIGURES, "value", "var_error", "es_error", "too_few"],
    "contributions": [*KEYS, "level", "asset", *FIGURES, "weight", "value", *_CHANGE],
    "groups": [*KEYS, "level", "group", *FIGURES, "weight", "value", *_CHANGE],
    "stress": [*KEYS, "stress", "loss", "loss_money", "implied"],
    "limits": [*KEYS, "limit", "measure", "level", "unit", "allowed", "figure", "used"],
    "coverage": ["window", "portfolio", "date", "asset", "treatment", "share"],
    "caveats": ["model", "window", "date", "caveat"],
}


@dataclass(frozen=True)
class Today:
    """Tables with the `COLUMNS`; docs/book.md explains them. `date` is the last close, as text."""

    risk: pd.DataFrame
    contributions: pd.DataFrame
    groups: pd.DataFrame
    stress: pd.DataFrame
    limits: pd.DataFrame
    coverage: pd.DataFrame
    caveats: pd.DataFrame

    @classmethod
    def of(cls, parts: Iterable[tuple[str, pd.DataFrame]]) -> Self:
        """From pieces of its tables, by their names."""
        pieces: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
        for name, part in parts:
            pieces[name] += [part[COLUMNS[name]]] if len(part) else []
        return cls(
            *(
                pd.concat(own, ignore_index=True) if own else pd.DataFrame(columns=COLUMNS[name])
                for name, own in pieces.items()
            )
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def exceeded(self) -> pd.DataFrame:
        """The limits that are exceeded, or that no forecast could be held against."""
        return self.limits[~(self.limits["used"] <= 1)]
