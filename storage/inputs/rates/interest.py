"""Reading interest rates, and telling percentages from fractions."""

import re

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.specs.table_file import TableFile
from tailcast.storage.inputs.dated import SAYS_PERCENT, closing_column, read_dated
from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.prices.checks.rates import is_rate_code
from tailcast.storage.inputs.tables.columns import Columns, read_columns

_RATES, _LEAP = (-0.1, 2.0), 0.2
"""The lowest and highest annual rates that are read, and a jump that is more likely a fault."""
_FOUR_DECIMALS = re.compile(r"(?i)sonia|saron|tona|iudsoia")
"""These are published in percent to four decimals, and have been below 0.1."""


def read_interest(spec: TableFile, key: str) -> tuple[pd.Series, list[Finding]]:
    """Read annual interest rates as fractions, by rising date, without the dates that have none."""
    table = read_columns(spec, key)
    values, signed, label = read_dated(table, spec)
    name = closing_column(values) or values.columns[0]
    if values.shape[1] > 1 and not closing_column(values):
        raise InputError(
            f"{table.origin} has {values.shape[1]} series; keep one, or set {key}.column to one of "
            f"{', '.join(map(repr, values.columns[:12]))}"
        )
    rates, has_signs = values[name].dropna(), signed[values.columns.get_loc(name)]
    percent = True if has_signs else spec.percent
    is_told = percent is not None
    if percent is None:
        percent = _is_percent(table, rates, name, " ".join([name, label, *table.titles]))
    fractions = rates / (100 if percent else 1)
    rises = len(rates) >= 20 and rates.iloc[0] >= 1 and (rates.diff().iloc[1:] > 0).mean() > 0.97
    if fractions.median() > (0.8 if is_told else 0.25) or (rises and not is_told):
        raise InputError(
            f"{table.origin}: {name} runs from {rates.iloc[0]:g} to {rates.iloc[-1]:g}, like a "
            f"price or an index; give a rate a year, or if it is one, check {key}.percent"
        )
    for date in rates.index[~fractions.between(*_RATES)][:1]:
        raise InputError(
            f"{table.origin}: {name} is {rates[date]:g} on {date:%Y-%m-%d}, which is no rate a "
            f"year; mend it, or list it in {key}.missing_values"
        )
    leaps = pd.concat([fractions.diff(), fractions.diff(-1)], axis=1).abs().min(axis=1)
    spikes = [
        Finding(
            "spike",
            f"{name} is {rates[date]:g}, far from its neighbours",
            table.origin,
            f"{date:%Y-%m-%d}",
        )
        for date in rates.index[leaps > _LEAP]
    ]
    detail = (
        f"took {name} to be in {'percent' if percent else 'fractions'} a year: "
        f"{rates.iloc[-1]:g} on {rates.index[-1]:%Y-%m-%d} is {fractions.iloc[-1]:.3%} "
        f"({key}.percent)"
    )
    return fractions, [*table.findings, *spikes, Finding("amounts", detail, table.origin)]


def _is_percent(table: Columns, rates: pd.Series, name: str, captions: str) -> bool:
    """Tell whether interest rates are in percent, and refuse if they could be either.

    Percentages are quoted to two or three decimals, so the same rates as fractions have more.
    """
    if rates.max() >= 1 or rates.min() < -0.05:
        return True
    is_fine = not np.allclose(rates, rates.round(3), rtol=0, atol=1e-9)
    says_percent = bool(SAYS_PERCENT.search(captions))
    if not is_fine and (says_percent or is_rate_code(name)):
        return True
    if not rates.any() or (
        is_fine and rates.max() <= 0.25 and not says_percent and not _FOUR_DECIMALS.search(captions)
    ):
        return False
    largest = rates[rates.abs().idxmax()]
    raise InputError(
        f"{table.origin}: {largest:g} could be {largest:g}% or {100 * largest:g}% a year; set "
        f"{table.key}.percent to true or false"
    )
