"""Interactive Brokers' activity statement, which stacks many tables in one file."""

import re

import numpy as np

from tailcast.models.errors import InputError
from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.tables.by_header import find_table
from tailcast.storage.inputs.tables.formats.cells import Grid, pack
from tailcast.storage.inputs.tables.options import ReadingOptions
from tailcast.storage.inputs.tables.table import Table

_HEADER = ["Symbol", "Asset Category", "Currency", "Quantity", "Mult", "Close Price", "Value"]


def find_positions(grid: Grid, options: ReadingOptions, findings: list[Finding]) -> Table:
    """Return a statement's open positions and ending cash as one table.

    Any other file is read as an ordinary table.
    """
    rows = np.arange(len(grid))
    if not len(grid) or not {"Header", "Data"} <= set(grid.distinct(rows, 1)[0]):
        return find_table(grid, options, findings)
    headers: dict[str, list[str]] = {}
    lines: dict[int, list[str]] = {}
    cash: dict[str, tuple[int, str]] = {}
    facts: dict[str, str] = {}
    for row in rows[grid.widths > 3].tolist():
        section, kind, *cells = grid.row(row)
        if kind == "Header":
            headers[section] = ["Mult" if cell == "Multiplier" else cell for cell in cells]
        if kind != "Data":
            continue
        line = dict(zip(headers.get(section, ()), cells, strict=False))
        if section.lower().endswith("open positions") and line.get("DataDiscriminator") != "Lot":
            lines[row] = [line.get(label, "") for label in _HEADER]
        elif section.lower() == "cash report" and cells[0] == "Ending Cash" and len(cells) > 2:
            if cash.setdefault(cells[1], (row, cells[2]))[0] != row:
                raise InputError(f"{grid.where(row)}: a second statement; give one to a file")
        else:
            facts[cells[0]] = cells[1]
    if not lines:
        raise InputError(f"{grid.origin}: the statement has no section called Open Positions")
    if (summary := cash.pop("Base Currency Summary", None)) and not cash:
        cash[facts.get("Base Currency", "")] = summary
    for currency, (row, amount) in cash.items():
        lines[row] = ["Cash", "Cash", currency, "", "", "", amount]
    detail = (
        f"read the statement's open positions{' and ending cash' * bool(cash)}, and no accruals"
    )
    findings.append(Finding("several-tables", detail, grid.origin))
    end = re.split(" - ", facts.get("Period", ""))[-1]
    cells, starts = pack([[f"as of {end}"], _HEADER, *lines.values()])
    numbers = grid.lines[[0, 0, *lines]]
    joined = Grid(grid.origin, grid.form, cells, starts, numbers, separator=grid.separator)
    return Table(joined, head=[0, 1], body=np.arange(2, len(joined)))
