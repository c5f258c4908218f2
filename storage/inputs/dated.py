"""Dated numbers that are not prices: weights or expected returns by asset, and interest rates."""

import re

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.specs.table_file import TableFile
from tailcast.storage.inputs.books.words import field_of, identifier_columns, labelled
from tailcast.storage.inputs.columns import Columns, read_columns
from tailcast.storage.inputs.prices.checks.findings import Finding
from tailcast.storage.inputs.prices.checks.rates import is_rate_code
from tailcast.storage.inputs.prices.formats.limits import check_limit
from tailcast.storage.inputs.prices.parsing.words import PRICES, role_of, unescaped

_RATES, _LEAP = (-0.1, 2.0), 0.2
"""A year: the lowest and highest rates that are read, and a jump that is more likely a fault."""
_PERCENT = re.compile(r"(?i)%|percent|\bpct\b|_pct|prozent")
_FOUR_DECIMALS = re.compile(r"(?i)sonia|saron|tona|iudsoia")
"""These are published in percent to four decimals, and have been below 0.1."""


def read_by_asset(spec: TableFile, key: str) -> tuple[pd.DataFrame, list[Finding]]:
    """Fractions by rising date and asset. NaN is a blank, or a line that a long table lacks."""
    table = read_columns(spec, key)
    values, signed, label = read_dated(table, spec)
    bare = values.loc[:, ~signed].abs().max().fillna(0)
    if (
        spec.percent is None
        and bare.any()
        and (signed.any() or bare.max() > 5 or _PERCENT.search(label))
    ):
        raise InputError(
            f"{table.origin}: {bare.max():g} ({bare.idxmax()}) has no percent sign, but may be in "
            f"percent; set {key}.percent to true or false"
        )
    return values / np.where(signed | bool(spec.percent), 100, 1), table.findings


def read_interest(spec: TableFile, key: str) -> tuple[pd.Series, list[Finding]]:
    """Fractions a year by rising date, without the dates that have none."""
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
    """Percentages are quoted to two or three decimals, so fractions of them have more."""
    if rates.max() >= 1 or rates.min() < -0.05:
        return True
    is_fine = not np.allclose(rates, rates.round(3), rtol=0, atol=1e-9)
    says_percent = bool(_PERCENT.search(captions))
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


def closing_column(values: pd.DataFrame) -> str | None:
    """In a download of one series, with its opens, highs and lows."""
    found = (label for role in PRICES for label in values.columns if role_of(label) == role)
    return next(found, None)


def read_dated(table: Columns, spec: TableFile) -> tuple[pd.DataFrame, np.ndarray, str]:
    """Numbers as written by date and name, which names have percent signs, and their label.

    The table is wide, or long with a column of names; only a long one has a label.
    """
    date = table.date_column()
    if date is None:
        raise InputError(
            f"{table.origin}: no column holds dates; add one, or set {table.key}.date_column"
        )
    days = table.dates(date)
    by = identifier_columns(table, date) or [
        label for label in labelled(table, "currency") if not table.is_numeric(label)
    ]
    others = [label for label in table.labels if label not in (date, *by)]
    numeric = [table.find(spec.column)] if spec.column else list(filter(table.is_numeric, others))
    is_named = by and field_of(by[0]) and len(numeric) == 1
    if by and (is_named or len(np.unique(days)) < len(days)):
        weights = [label for label in numeric if field_of(label) == "weights"]
        if len(numeric := weights or numeric or others) != 1:
            raise InputError(
                f"{table.origin}: cannot tell which column to read; set {table.key}.column to one "
                f"of {', '.join(map(repr, others[:12]))}"
            )
        label, (numbers, has_signs) = numeric[0], table.numbers(numeric[0])
        values = _spread(table, days, table.texts(by[0]), numbers)
        signed = np.full(values.shape[1], has_signs)
    else:
        label, labels = "", numeric if spec.column else wide_columns(table)
        numbers, signed = table.block(labels)
        values = by_date(table, days, pd.DataFrame(numbers, columns=list(map(unescaped, labels))))
    if values.isna().to_numpy().all():
        raise InputError(f"{table.origin} holds no numbers")
    return values, signed, label


def wide_columns(table: Columns) -> list[str]:
    """Without dates and text. A column with any digit may be misspelt numbers, so it stays."""
    date, labels = table.date_column(), []
    for label, written in zip(table.labels, table.written, strict=True):
        if label == date:
            continue
        if label != written:
            problem = f"two columns are named {written!r}" if written else f"{label} has no name"
            raise InputError(f"{table.origin}: {problem}; rename or remove it")
        text = "" if table.is_numeric(label) else "".join(table.words(label))
        if text and not re.search(r"\d", text):
            detail = f"the column {label!r} holds text; left it out"
            table.findings.append(Finding("skipped-column", detail, table.origin))
        else:
            labels.append(label)
    if not labels:
        raise InputError(f"{table.origin} holds no numbers; set {table.key}.separator")
    return labels


def by_date(table: Columns, days: np.ndarray, values: pd.DataFrame) -> pd.DataFrame:
    """The table's rows by rising date. A date may be repeated only with the same numbers."""
    groups = values.groupby(pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date"))
    if groups.ngroups < len(values):
        for day, column in np.argwhere((groups.max() > groups.min()).to_numpy())[:1]:
            row = np.flatnonzero(days == np.unique(days)[day])[-1]
            raise _repeated(table, row, values.columns[column], days[row])
    return groups.first()


def _spread(table: Columns, days: np.ndarray, names: list[str], values: np.ndarray) -> pd.DataFrame:
    if "" in names:
        raise InputError(f"{table.where(names.index(''))}: the row has no name; fill it in")
    lines = pd.DataFrame({"date": days.astype("datetime64[ns]"), "name": names, "value": values})
    lines = lines.drop_duplicates()
    for row in lines.index[lines.duplicated(["date", "name"])][:1]:
        raise _repeated(table, row, names[row], days[row])
    check_limit(lines["date"].nunique() * lines["name"].nunique(), "cells", table.origin)
    wide = lines.pivot(index="date", columns="name", values="value")
    return wide[list(dict.fromkeys(names))].rename(columns=unescaped).rename_axis(columns=None)


def _repeated(table: Columns, row: int, name: str, day: np.datetime64) -> InputError:
    return InputError(f"{table.where(row)}: {name} has another value on {day} above; keep one")
