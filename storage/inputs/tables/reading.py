"""Reading the tables in files of any format, or in a DataFrame. Every input comes this way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from tailcast.models.errors import InputError
from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.tables.formats.cells import Grid
from tailcast.storage.inputs.tables.formats.delimited import read_delimited
from tailcast.storage.inputs.tables.formats.frames import read_parquet
from tailcast.storage.inputs.tables.formats.sources import Source, open_sources
from tailcast.storage.inputs.tables.formats.workbooks import read_sheets
from tailcast.storage.inputs.tables.options import ReadingOptions
from tailcast.storage.inputs.tables.table import NoTableError, Table

Found = TypeVar("Found", bound=Table)


@dataclass(frozen=True)
class RowRule(Generic[Found]):
    """How the rows of data are told from titles, headers and footers.

    Attributes:
        in_grid: Finds the table in text or a sheet; in several parts if they stand side by side.
        in_frame: Makes the table of a DataFrame, given its name and format for messages.
        needs_dates: Whether every row of data has a date, which then shows the separator.
    """

    in_grid: Callable[[Grid, ReadingOptions, list[Finding]], list[Found]]
    in_frame: Callable[[pd.DataFrame, str, str, ReadingOptions], Found]
    needs_dates: bool


def read_tables(
    options: ReadingOptions, rule: RowRule[Found], frame_name: str, findings: list[Finding]
) -> Iterator[tuple[Found, str | None]]:
    """Yield each table with the stem of its file's name, which is None for a DataFrame.

    Files are read one at a time. `frame_name` is what messages call a DataFrame.
    """
    if isinstance(options.prices, pd.DataFrame):
        yield rule.in_frame(options.prices, frame_name, "DataFrame", options), None
        return
    for source in open_sources(options.prices):
        if source.is_parquet:
            form = source.form("Parquet")
            tables = [rule.in_frame(read_parquet(source), source.name, form, options)]
        elif source.is_workbook:
            tables = _in_workbook(source, options, rule, findings)
        else:
            grid = read_delimited(source, options, findings, rule.needs_dates)
            tables = rule.in_grid(grid, options, findings)
        for table in tables:
            yield table, source.stem


def _in_workbook(
    source: Source, options: ReadingOptions, rule: RowRule[Found], findings: list[Finding]
) -> list[Found]:
    """Return the table of the first sheet that has one, so that a cover sheet needs no option."""
    chosen: list[Found] = []
    sheets_with_tables, refusals = [], []
    for name, grid in read_sheets(source, options):
        in_sheet: list[Finding] = []
        try:
            tables = rule.in_grid(grid, options, in_sheet)
        except NoTableError as error:
            refusals.append(error)
            continue
        except InputError:
            # A fault matters only in the sheet that is read.
            if not chosen:
                raise
        sheets_with_tables.append(name)
        if not chosen:
            chosen = tables
            findings += in_sheet
    if not chosen:
        raise refusals[0] if refusals else InputError(f"{source.name} has no visible sheet")
    if len(sheets_with_tables) > 1:
        listed = ", ".join(map(repr, sheets_with_tables))
        detail = f"the sheets {listed} hold tables; read the first ({options.key}.sheet)"
        findings.append(Finding("several-tables", detail, source.name))
    return chosen
