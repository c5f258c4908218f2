"""Telling shares, values and weights apart, and percent from fractions."""

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.portfolio.positions_file import Unit
from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.tables.columns import Columns


def guess_unit(table: Columns, held: pd.DataFrame, cash: pd.DataFrame, marks: str) -> Unit:
    """Infer whether amounts are shares, values or weights, and refuse if nothing tells.

    The evidence is the amounts by date, and the `marks`, such as % or $, that they were written
    with.
    """
    values = held.to_numpy()
    net, sizes = values.sum(axis=1) + cash.to_numpy().sum(axis=1), np.abs(values[values != 0])
    is_whole = bool((sizes == sizes.round()).all())
    kept = (values[1:] != 0) & (values[:-1] != 0)
    moves = (values[1:] != values[:-1])[kept].mean() if kept.sum() >= 4 else np.nan
    sums_to = {total: np.median(np.abs(net / total - 1)) < 0.005 for total in (1, 100)}
    is_neutral = sizes.max(initial=0) < 1 and np.abs(net).max() < 0.005
    evidence: list[tuple[object, Unit, str]] = [
        ("%" in marks, "weights", "they are in percent"),
        (set(marks) & set("$€£¥"), "values", "they have currency signs"),
        (sums_to[1] and not is_whole, "weights", "they add up to 1"),
        (is_neutral and not is_whole, "weights", "they are below 1 and add up to 0"),
        (sums_to[100] and not is_whole, "weights", "they add up to 100"),
        (
            is_whole and not sums_to[100] and not moves > 0.9 and (sizes % 1000).any(),
            "shares",
            "they are whole numbers",
        ),
        (
            cash.size
            and not is_whole
            and moves > 0.9
            and np.median(np.abs(net) + sizes.mean()) > 200,
            "values",
            "they have decimals, change on nearly every date, and stand beside cash",
        ),
    ]
    for holds, unit, reason in evidence:
        if holds:
            detail = f"took the amounts to be {unit}, since {reason} ({table.key}.unit)"
            table.findings.append(Finding("amounts", detail, table.origin))
            return unit
    raise InputError(
        f"{table.origin}: cannot tell what the amounts are; set {table.key}.unit to shares, values "
        "or weights"
    )


def weight_scale(table: Columns, gross: float, label: str, percent: bool | None) -> float:
    """Return the divisor, 100 or 1, that makes fractions of weights without a percent sign.

    `gross` is the sum of their absolute values on a usual date.
    """
    if percent is None:
        # A workbook stores 5% as 0.05, whatever its header says.
        says_percent = any(word in label.lower() for word in ("%", "percent", "pct"))
        if gross < 20 and (abs(gross - 1) > 0.05 if says_percent else gross > 5):
            raise InputError(
                f"{table.origin}: weights whose sizes add up to {gross:.4g} could be fractions or "
                f"percent; set {table.key}.percent to true or false"
            )
        if gross > 2000:
            raise InputError(
                f"{table.origin}: sizes that add up to {gross:,.0f} are not weights; check "
                f"{table.key}.unit"
            )
        percent = gross >= 20
        detail = (
            f"took the weights to be in {'percent' if percent else 'fractions'}, since their sizes "
            f"add up to {gross:.4g} ({table.key}.percent)"
        )
        table.findings.append(Finding("amounts", detail, table.origin))
    return 100.0 if percent else 1.0
