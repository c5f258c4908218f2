"""Which lines of a book are short."""

import re

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.storage.inputs.books.words import field_of, labelled
from tailcast.storage.inputs.findings import Finding, some_of
from tailcast.storage.inputs.tables.columns import Columns

_SIDES = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1, "": 0}
_OF_TIME = re.compile(r"(?i)term\b|period|duration|maturity|horizon|gain|tax")


def first_words(table: Columns, field: str) -> pd.Series:
    """Return the cells of the field's best column in lower case, or blanks if there is none."""
    words = next(map(table.words, labelled(table, field)), [""] * len(table))
    return pd.Series(words).str.lower()


def take_sides(
    table: Columns, lines: pd.DataFrame, shares: np.ndarray, sizes: np.ndarray, worth: np.ndarray
) -> None:
    """Sign `amount` and `stated` by a column of sides, or else by the line's other figures.

    `sizes` are values or weights, and `worth` is shares times prices; all are NaN if not given.
    """
    sides = _stated_sides(table, lines)
    is_open = ((sides == 0) & ~lines["is_cash"] & (lines["amount"] > 0)).to_numpy()
    is_odd = is_open & (sizes < 0) & (shares > 0) & ~lines["is_margined"].to_numpy()
    for row in np.flatnonzero(is_odd & ~np.isclose(-sizes, worth, rtol=0.02))[:1]:
        raise InputError(
            f"{table.where(row)}: {lines['asset'][row]!r} has {shares[row]:,.10g} shares but a "
            "negative value; give both the same sign, or add a column called side"
        )
    if (implied := is_odd | (is_open & (shares < 0))).any():
        names = some_of(list(lines["asset"][implied].unique()))
        detail = f"took {names} to be short, though only one of shares and value is negative"
        table.findings.append(Finding("positions", detail, table.origin))
    lines["amount"] = lines["amount"].mask((sides < 0) | implied, -lines["amount"].abs())
    signed = np.copysign(lines["stated"], lines["amount"])
    lines["stated"] = lines["stated"].where(lines["kind"] == "forward", signed)


def _stated_sides(table: Columns, lines: pd.DataFrame) -> pd.Series:
    """Return each line's side: 1 for long, -1 for short, and 0 where no column says."""
    named = labelled(table, "side")
    if (label := next(iter(named), None) or _unnamed_column(table)) is None:
        return pd.Series(0, lines.index)
    words = pd.Series(table.words(label)).str.lower()
    sides = words.map(_SIDES)
    sides = sides.mask(sides.isna() & (lines["is_cash"] | (not named)), 0)
    for rows, problem in (
        (sides.isna(), "is neither long nor short"),
        ((sides > 0) & (lines["amount"] < 0), "contradicts the negative amount"),
    ):
        if rows.any():
            row = int(rows.argmax())
            raise InputError(
                f"{table.where(row)}, {label}: {words[row]!r} {problem}; give each date's "
                "positions, as long or short"
            )
    return sides


def _unnamed_column(table: Columns) -> str | None:
    """Find a column that is not headed as sides, but in which some line says short.

    Columns about time or tax are passed over, since a tax lot's term is long or short too.
    """
    for label in table.labels:
        if field_of(label) not in ("", "class", "size") or _OF_TIME.search(label):
            continue
        words = {text.lower() for text in set(table.texts(label))} - {""}
        if "short" in words:
            detail = f"took {label!r} to say which positions are short"
            table.findings.append(Finding("positions", detail, table.origin))
            return label
        if words in ({"l", "s"}, {"b", "s"}, {"buy", "sell"}):
            detail = f"did not use {label!r}; if it says which positions are short, call it side"
            table.findings.append(Finding("skipped-column", detail, table.origin))
    return None
