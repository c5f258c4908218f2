"""From a file of any format, or a DataFrame, to the outline of its table."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError
from tailcast.models.study.data import Data
from tailcast.storage.inputs.outline import Outline
from tailcast.storage.inputs.prices.checks.findings import Finding
from tailcast.storage.inputs.prices.formats.cells import Grid
from tailcast.storage.inputs.prices.formats.delimited import read_delimited
from tailcast.storage.inputs.prices.formats.frames import frame_grid, read_parquet
from tailcast.storage.inputs.prices.formats.sources import Source
from tailcast.storage.inputs.prices.formats.workbooks import read_sheets
from tailcast.storage.inputs.prices.parsing.tables import NoTableError

Finder: TypeAlias = Callable[[Grid, Data, list[Finding]], Outline]


def from_file(source: Source, data: Data, findings: list[Finding], finder: Finder) -> Outline:
    if source.is_parquet:
        found = from_frame(read_parquet(source), source.name, "Parquet")
    elif source.is_workbook:
        found = _from_workbook(source, data, findings, finder)
    else:
        found = finder(read_delimited(source, data, findings, dated=False), data, findings)
    form = ", ".join([*source.packing, found.grid.form])
    return replace(found, grid=replace(found.grid, form=form))


def _from_workbook(source: Source, data: Data, findings: list[Finding], finder: Finder) -> Outline:
    """The first sheet with a table, so that a cover sheet needs no option."""
    sheets, refusals = dict(read_sheets(source, data.sheet)), []
    for name, grid in sheets.items():
        own: list[Finding] = []
        try:
            found = finder(grid, data, own)
        except NoTableError as error:
            refusals.append(error)
            continue
        if len(sheets) > 1:
            detail = f"has {len(sheets)} sheets; read {name!r} (data.sheet)"
            own.append(Finding("several-tables", detail, source.name))
        findings += own
        return found
    raise refusals[0] if refusals else InputError(f"{source.name} has no visible sheet")


def from_frame(frame: pd.DataFrame, origin: str, form: str) -> Outline:
    if frame.empty:
        raise InputError(f"{origin} is empty")
    index, depth = frame.index, frame.columns.nlevels
    counts_rows = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    grid = frame_grid(frame, origin, form, with_index=not counts_rows)
    header = [" ".join(filter(None, c)) for c in zip(*map(grid.row, range(depth)), strict=True)]
    body = depth + np.flatnonzero(grid.counts[depth:])
    if not body.size:
        raise InputError(f"{origin} is empty")
    return Outline(grid, header, body, [])
