"""Reading a table's header, which may have one row for the assets and another for the fields."""

import re
from dataclasses import dataclass

from tailcast.models.errors import InputError
from tailcast.storage.inputs.prices.parsing.vendors import vendor_of
from tailcast.storage.inputs.tables.by_dates import DatedTable
from tailcast.storage.inputs.tables.options import ReadingOptions
from tailcast.storage.inputs.tables.table import refuse_shifted
from tailcast.storage.inputs.tables.values.numbers import classify, is_currency
from tailcast.storage.inputs.tables.values.words import PRICES, asset_rank, fold, is_field, role_of

_AMOUNTS = ("weight", "share", "quantit", "holding", "position", "gewicht", "anzahl", "poids")


@dataclass(frozen=True)
class Header:
    """A table's header.

    Each column's label; where the labels are fields, `owners` may name each column's asset. A
    `flagged` table, as the Bundesbank's, has remarks beside each series and rows for closed days.
    """

    labels: dict[int, str]
    owners: dict[int, str]
    flagged: bool = False


def read_header(table: DatedTable, options: ReadingOptions) -> Header:
    grid, date = table.grid, table.date
    head = table.head
    if options.header_line is not None:
        head = [row for row in head if grid.lines[row] == options.header_line]
        if not head:
            raise InputError(
                f"{grid.origin}: line {options.header_line} is no header "
                f"({options.key}.header_line)"
            )
    rows = [table.cells(row) for row in head[-12:]]
    columns = [column for column in range(table.first, table.stop) if column != date]
    for cells in map(table.cells, head[:40]):
        suffix = vendor_of(cells).remarks_suffix
        remarks = [c for c in columns if suffix and c and cells[c] == cells[c - 1] + suffix]
        if remarks:
            _check_widths(table, cells, options)
            return Header({c: cells[c] for c in columns if c not in remarks}, {}, flagged=True)
    # yfinance gives the word Date a row of its own, which names nothing.
    naming = [cells for cells in rows if any(cells[column] for column in columns)]
    if not naming and rows and table.first + 2 >= table.stop - 1 and not role_of(rows[-1][date]):
        naming = [[rows[-1][date] if c == date + 1 else "" for c in range(table.stop)]]
    if not naming:
        raise InputError(
            f"{grid.where(table.body[0])}: the table has no header; add a first line like "
            f"date,AAPL,MSFT, or set {options.key}.separator"
        )
    fields = [cells for cells in naming[-3:] if _holds_fields([cells[c] for c in columns], options)]
    # A row of tickers such as LOW and OPEN can pass for fields, but not for prices.
    fields = [cells for cells in fields if _holds_price(cells, columns, options)] or fields
    titled = [cells for cells in naming[-4:] if role_of(cells[date]) == "date"]
    if titled and titled[-1] is naming[-1] and titled[-1] not in fields:
        # Only a row of fields that spans the header belongs to it; "Price,USD" above is a title.
        fields = [cells for cells in fields if _spans(cells, naming[-1], columns)]
    if fields and options.layout != "wide":
        labels = fields[-1]
        owners = _owners(table, rows, labels, columns, options)
    else:
        plain = [cells for cells in naming if role_of(cells[date]) != "unit"]
        while len(plain) > 1 and _describes(plain[-1], plain[-2], columns, date):
            plain.pop()
        labels, owners = (titled or plain or naming)[-1], {}
    _check_widths(table, labels, options)
    return Header({column: labels[column] for column in columns}, owners)


def _describes(cells: list[str], above: list[str], columns: list[int], date: int) -> bool:
    """Whether a row gives the weights or currencies of the assets that are named `above`."""
    texts = [cells[column] for column in columns if cells[column]]
    names = {above[column] for column in columns if cells[column]} - {""}
    if len(names) < len(texts) or role_of(cells[date]) == "asset":
        return False
    if all(map(is_currency, texts)):
        return len(texts) > 1 and not cells[date]
    # In Tokyo and Shanghai, whole numbers are tickers.
    is_amount = fold(cells[date]).startswith(_AMOUNTS) or not all(map(str.isdigit, texts))
    return is_amount and bool(classify(texts)[0].all())


def _spans(cells: list[str], other: list[str], columns: list[int]) -> bool:
    return sum(bool(cells[c]) for c in columns) > 1 or sum(bool(other[c]) for c in columns) == 1


def _holds_fields(labels: list[str], options: ReadingOptions) -> bool:
    named = [label for label in labels if label]
    known = [label for label in named if is_field(label) or label == options.column]
    return bool(known) and (2 * len(known) >= len(named) or vendor_of(known).names_fields)


def _holds_price(cells: list[str], columns: list[int], options: ReadingOptions) -> bool:
    roles = (*PRICES, "value", "return")
    return any(role_of(cells[c]) in roles or cells[c] == options.column for c in columns)


def _holds_units(cells: list[str], columns: list[int], date: int) -> bool:
    filled = {cells[column] for column in columns} - {""}
    is_money = len(filled) == 1 and is_currency(min(filled))
    return role_of(cells[date]) == "unit" or (is_money and not cells[date])


def _repeats_ticker(names: list[str]) -> bool:
    return len(set(names)) == 1 < len(names) and bool(
        re.fullmatch(r"[A-Z\d^][A-Z\d.=-]*", names[0])
    )


def _owners(
    table: DatedTable,
    rows: list[list[str]],
    fields: list[str],
    columns: list[int],
    options: ReadingOptions,
) -> dict[int, str]:
    """Find the asset of each column, from the row nearest to the fields that can name it."""
    date = table.date
    at = max(index for index, cells in enumerate(rows) if cells is fields)
    named = [fold(fields[column]) for column in columns if fields[column]]
    several = len(set(named)) < len(named)
    below = rows[at + 1 :]
    if not several and role_of(fields[date]) == "date":
        # Below Date,Open,Close come units, or one ticker throughout, after pandas' reset_index.
        below = [
            cells for cells in below if _repeats_ticker([cells[c] for c in columns if fields[c]])
        ]
    nearby = [
        cells
        for cells in below + rows[:at][::-1]
        if not _holds_price(cells, columns, options) and not _holds_units(cells, columns, date)
    ]
    merged = any(not fields[c] and any(fields[c:]) for c in columns if c > date)
    keyed = sorted(
        (cells for cells in nearby if role_of(cells[date]) == "asset"),
        key=lambda cells: asset_rank(cells[date]),
    )
    for cells in keyed + nearby:
        names = [cells[column] for column in columns]
        is_label = not cells[date] or cells in keyed or role_of(cells[date]) == "date"
        if not several and not merged and len(set(names) - {""}) > 1 and len(named) > 1:
            continue
        if any(names) and (several or is_label):
            if len(set(names) - {""}) > 1:
                _spread(fields, columns, only_under=cells)
            return dict(zip(columns, _spread(list(cells), columns), strict=True))
        if not any(names) and re.search(r" (Equity|Index|Curncy|Comdty|Govt|Corp)$", cells[date]):
            return dict.fromkeys(columns, cells[date])
    is_beside_others = table.stop - table.first < table.grid.widths.max()
    if is_beside_others and not several and nearby and nearby[0][date]:
        return dict.fromkeys(columns, nearby[0][date])
    return {}


def _spread(cells: list[str], columns: list[int], only_under: list[str] | None = None) -> list[str]:
    """Fill `cells` in place to the right, as merged cells are meant, and return `columns`."""
    last = ""
    for column in columns:
        if not cells[column] and (only_under is None or only_under[column]):
            cells[column] = last
        last = cells[column] or last
    return [cells[column] for column in columns]


def _check_widths(table: DatedTable, labels: list[str], options: ReadingOptions) -> None:
    """Refuse rows whose cells do not line up with the header.

    A cell too many or too few shifts every value after it into the wrong column.
    """
    grid, body = table.grid, table.body
    named = max(column for column, label in enumerate(labels) if label) + 1
    named = max(named, table.date + 1)
    widths = grid.widths[body]
    spilling = grid.filled_between(named, table.stop)[body]
    header_width = int(grid.widths[table.head].max())
    if spilling.any() and widths[spilling.argmax()] <= header_width:
        row = body[spilling.argmax()]
        column, text = next((c, t) for c, t in enumerate(table.cells(row)) if t and c >= named)
        raise InputError(
            f"{grid.where(row)}: column {column + 1} has no name, but holds {text[:40]!r}; name "
            f"it or remove it, or set {options.key}.header_line"
        )
    wrong = spilling | (widths < named)
    refuse_shifted(table, wrong, named, named, options.key, table.date + 1)
