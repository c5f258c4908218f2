"""A column of amounts as its header means it: in its scale, and less any column of shorts."""

import numpy as np

from tailcast.models.errors import InputError
from tailcast.storage.inputs.books.words import heading, labelled
from tailcast.storage.inputs.findings import Finding, some_of
from tailcast.storage.inputs.tables.columns import Columns


def amounts(table: Columns, label: str) -> np.ndarray:
    header, values = heading(label), _scaled(table, label)
    if header.side == "short":
        return np.asarray(-np.abs(values))
    sided = {
        found.side: other
        for other in reversed(table.labels)
        if (found := heading(other)).side
        and found.field == header.field
        and any(table.texts(other))
    }
    if "short" not in sided:
        return values
    _tell(table, "positions", f"took the short positions from {sided['short']!r}")
    shorts = np.abs(_scaled(table, sided["short"]))
    longs = _scaled(table, sided.get("long", label))
    net = np.where(np.isnan(shorts), longs, np.nan_to_num(longs) - shorts)
    if header.side:
        return net
    # Beside the shorts, a plain column may hold the net amounts or the long ones.
    is_flat = np.nan_to_num(values) == 0
    agrees = np.isclose(values, net if "long" in sided else -shorts)
    for row in np.flatnonzero((shorts > 0) & ~is_flat & ~agrees)[:1]:
        raise InputError(
            f"{table.where(row)}: cannot tell whether {label!r} includes {sided['short']!r}; "
            "give one column, with short positions negative"
        )
    return np.where(is_flat, net, values)


def check_choice(table: Columns, label: str) -> None:
    """Refuse a column of amounts that only its remark in brackets tells from another.

    Choosing between `Weight (Benchmark)` and `Weight (Portfolio)` is left to the user.
    """
    header = heading(label)
    if not header.remark:
        return
    if rivals := [s for s in labelled(table, header.field) if heading(s).remark != header.remark]:
        raise InputError(
            f"{table.origin}: {some_of([repr(s) for s in (label, *rivals)])} could each hold the "
            f"positions; choose with {table.key}.column"
        )
    _tell(table, "column", f"took {label!r} for the positions ({table.key}.column)")


def _scaled(table: Columns, label: str) -> np.ndarray:
    if (scale := heading(label).scale) != 1:
        _tell(table, "amounts", f"multiplied {label!r} by {scale:,.0f}")
    return np.asarray(table.numbers(label).values * scale)


def _tell(table: Columns, kind: str, detail: str) -> None:
    if (finding := Finding(kind, detail, table.origin)) not in table.findings:
        table.findings.append(finding)
