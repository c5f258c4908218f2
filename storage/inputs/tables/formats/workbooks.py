"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator

import numpy as np

from tailcast.models.errors import InputError, unknown
from tailcast.storage.inputs.tables.formats.cells import Grid, pack
from tailcast.storage.inputs.tables.formats.limits import check_limit
from tailcast.storage.inputs.tables.formats.sources import Source, refusing
from tailcast.storage.inputs.tables.options import ReadingOptions


def read_sheets(source: Source, options: ReadingOptions) -> Iterator[tuple[str, Grid]]:
    """Yield the sheet named or numbered in `options.sheet`, or else each visible sheet in turn."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with refusing(source.name):
        _check_extent(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if (wanted := options.sheet) is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        known = numbered | {name.casefold(): name for name in book.sheet_names}
        if wanted.casefold() not in known:
            raise InputError(
                f"{source.name}: {options.key}.sheet: {unknown('sheet', wanted, names)}"
            )
        names = [known[wanted.casefold()]]
    for name in names:
        origin = f"{source.name}, sheet {name!r}"
        with refusing(origin):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        typed = np.array([type(cell) in (int, float) for row in rows for cell in row], dtype=bool)
        cells, starts = pack([_text(cell) for cell in row] for row in rows)
        lines = np.arange(1, len(rows) + 1)
        yield name, Grid(origin, source.form("workbook"), cells, starts, lines, typed)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        # Serial arithmetic can leave midnight a millisecond short, on the day before.
        short = cell.microsecond >= 999_000 and cell.year < datetime.MAXYEAR
        return str(cell + datetime.timedelta(milliseconds=short))
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _check_extent(source: Source) -> None:
    """Refuse a workbook with a sheet that spans too many cells.

    A sheet is loaded as a full rectangle, so one far-off cell could exhaust the memory.
    """
    if not source.content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            sheet, height, width = archive.read(member), 0, 0
            for cell in re.finditer(rb'\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', sheet):
                column = sum(26**i * (letter - 64) for i, letter in enumerate(cell[1][::-1]))
                height, width = max(height, int(cell[2])), max(width, column)
            check_limit(height * width, "cells", source.name)
