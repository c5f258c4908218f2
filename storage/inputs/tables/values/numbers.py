"""Reading columns of numbers. Each cell is read with both decimal marks, and the table decides.

Arrow rounds correctly, as Python's `float` does, so a number has the same bits by any route.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcast.models.errors import InputError
from tailcast.storage.inputs.tables.formats.cells import Grid, flags
from tailcast.storage.inputs.tables.options import ReadingOptions

_MISSING = (
    r"(?i)^(|na|n/a|n\.a\.?|nan|[+-]nan|nat|<na>|null|none|nil|nd|n/d|k\.a\.|missing|\.{1,3}"
    r"|[-\x{2013}\x{2014}]{1,3}|#n/a.*|#na|#nv|#n/[bd]|#n/\x{0434})$"
)
SENTINELS = (-99.99, -999.0, -9999.0)
_CURRENCY = (
    r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GB[PpX]|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|CNY|HKD|SGD"
    r"|INR|BRL|ZAR|MXN|KRW|TRY|RUB|S?Fr\.?|kr\.?|zł|Kč|Ft)"
)
_TIDYING = (
    (r"[\x{2212}\x{2013}]", "-"),
    (r"^'|[\x{200b}\x{200e}\x{200f}]", ""),
    (rf"^([(+-]?)\pZ*{_CURRENCY}\pZ*", r"\1"),
    (rf"\pZ*(?:{_CURRENCY}|%)(\)?)$", r"\1"),
    (r"^\(\pZ*(.*?)\pZ*\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (r"(\d)[\pZ\x{2019}](\d)", r"\1'\2"),
)
_BATCH = 2**18


def _grammar(decimal: str, group: str) -> str:
    """Return the pattern of a number with these decimal and thousands marks.

    Thousands come in threes, or in India's twos, and never after a leading zero.
    """
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (group, "'"))
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    plain = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return rf"^[+-]?(?:(?:{grouped})(?:[{decimal}]\d+)?|{plain})$"


_MARKS = {"point": (".", ","), "comma": (",", ".")}


@dataclass(frozen=True)
class Numbers:
    """The numbers read from some columns, and how they were written.

    `percent` marks the `values` written with that sign; `decorated`, that any has a symbol.
    """

    values: np.ndarray
    percent: np.ndarray
    decimal: str
    decorated: bool


@dataclass(frozen=True)
class _Readings:
    """Each cell's value with a decimal point and with a comma; NaN if missing or unreadable so."""

    point: np.ndarray
    comma: np.ndarray
    missing: np.ndarray
    percent: np.ndarray
    decorated: bool


def classify(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Mark which of `texts` can be numbers, and which stand for a missing value."""
    read = _readings(pa.array(texts, pa.large_string()), np.zeros(len(texts), dtype=bool), ())
    return ~(np.isnan(read.point) & np.isnan(read.comma)), read.missing


def is_currency(text: str) -> bool:
    return bool(pc.match_substring_regex(text, f"^{_CURRENCY}$").as_py())


def parse_numbers(
    grid: Grid,
    rows: np.ndarray,
    labels: dict[int, str],
    witnesses: Sequence[int],
    options: ReadingOptions,
    point_is_usual: bool,
    sentinels: tuple[float, ...] = SENTINELS,
) -> Numbers:
    """Read the numbers of the columns in `labels`, with NaN where missing.

    The columns in `witnesses` only help to settle the decimal mark. With `point_is_usual`, 1.234
    has a decimal point unless some cell shows otherwise; without, it is refused.
    """
    columns = [*labels, *witnesses]
    shape = (len(rows), len(labels))
    point, comma, percent = np.empty(shape), np.empty(shape), np.zeros(shape, dtype=bool)
    # The first row in each column that proves a mark, is open to both, or is no number at all.
    first = {kind: np.full(len(columns), -1) for kind in ("point", "comma", "either", "neither")}
    step, decorated = max(_BATCH // len(columns), 1), False
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        read = _readings(*grid.block(rows[part], columns), options.missing_values)
        decorated |= read.decorated
        no_point, no_comma = np.isnan(read.point), np.isnan(read.comma)
        for kind, cells in (
            ("point", no_comma & ~no_point),
            ("comma", no_point & ~no_comma),
            ("either", ~no_point & ~no_comma & (read.point != read.comma)),
            ("neither", no_point & no_comma & ~read.missing),
        ):
            cells = cells.reshape(-1, len(columns))
            new = (first[kind] < 0) & cells.any(axis=0)
            first[kind][new] = start + cells[:, new].argmax(axis=0)
        for whole, cells in ((point, read.point), (comma, read.comma), (percent, read.percent)):
            whole[part] = cells.reshape(-1, len(columns))[:, : len(labels)]

    def cell(place: int, kind: str) -> str:
        row = rows[first[kind][place]]
        text = grid.block(np.array([row]), [columns[place]])[0][0].as_py()
        return f"{grid.where(row)}, {labels[columns[place]]}: {text[:40]!r}"

    shown = [mark for mark in _MARKS if (first[mark] >= 0).any()]
    marks = set()
    for place, label in enumerate(labels.values()):
        has = {kind for kind, at in first.items() if at[place] >= 0}
        # A cell like 1,234, the larger number under a decimal point, is never taken on trust.
        usual = (
            point_is_usual and not shown and not (abs(point[:, place]) > abs(comma[:, place])).any()
        )
        mark = _decide(has, shown, options.decimal, usual)
        problem = _problem(has, mark, options)
        if problem and options.assets and label not in options.assets and len(labels) > 1:
            continue
        if problem:
            raise InputError(f"{cell(place, problem[0])} {problem[1]}")
        if mark == "comma":
            point[:, place] = comma[:, place]
        marks |= {mark} if has else set()
    point[np.isin(point, sentinels + _numeric(options.missing_values))] = np.nan
    return Numbers(point, percent, " and ".join(sorted(marks)) or "point", decorated)


def _decide(has: set[str], shown: list[str], given: str | None, point_is_usual: bool) -> str:
    """Choose a column's decimal mark: as `given`, or by its cells or its table's; "" if unclear."""
    column_marks = [mark for mark in _MARKS if mark in has]
    if given or column_marks:
        return given or column_marks[0]
    if len(shown) == 1:
        return shown[0]
    return "point" if "either" not in has or point_is_usual else ""


def _problem(has: set[str], mark: str, options: ReadingOptions) -> tuple[str, str] | None:
    """Return the kind of cell that makes a column unreadable, and what to say of it."""
    if "neither" in has:
        return "neither", f"is not a number; mend it, or list it in {options.key}.missing_values"
    if not mark:
        return "either", (
            "could have a decimal mark or a thousands separator, and no other value tells which; "
            f"set {options.key}.decimal to point or comma"
        )
    other = "comma" if mark == "point" else "point"
    if other in has:
        return other, (
            f"is not a number with a decimal {mark}, as the column's values must all be; mend it, "
            f"or set {options.key}.decimal"
        )
    return None


def _numeric(markers: Sequence[str]) -> tuple[float, ...]:
    return tuple(float(m) for m in markers if re.fullmatch(r"-?\d+(\.\d+)?([eE][+-]?\d+)?", m))


def _readings(cells: pa.Array, typed: np.ndarray, markers: Sequence[str]) -> _Readings:
    missing = pc.binary_length(cells).to_numpy() == 0
    if markers:
        missing |= flags(pc.is_in(cells, pa.array(markers, pa.large_string())))
    percent, decorated = np.zeros(len(cells), dtype=bool), False
    try:
        point = _floats(cells, ~missing)
    except pa.ArrowInvalid:
        written = cells
        missing = missing | flags(pc.match_substring_regex(cells, _MISSING))
        if not (missing | flags(pc.match_substring_regex(cells, r"^[+-]?[\d.,]+$"))).all():
            percent, decorated = flags(pc.match_substring(cells, "%")), True
            for pattern, replacement in _TIDYING:
                cells = pc.replace_substring_regex(cells, pattern, replacement)
        point, comma = (_with_mark(cells, ~missing, *marks) for marks in _MARKS.values())
        for place in np.flatnonzero(np.isnan(point) & np.isnan(comma) & ~missing):
            point[place] = _python_float(written[place].as_py())
    else:
        missing = np.isnan(point)
        comma = _plain_with_comma(cells, point)
    return _Readings(point, np.where(typed, point, comma), missing, percent, decorated)


def _floats(cells: pa.Array, wanted: np.ndarray) -> np.ndarray:
    values = np.full(len(cells), np.nan)
    values[wanted] = (cells if wanted.all() else cells.filter(wanted)).cast(pa.float64())
    return values


def _with_mark(cells: pa.Array, wanted: np.ndarray, decimal: str, group: str) -> np.ndarray:
    valid = wanted & flags(pc.match_substring_regex(cells, _grammar(decimal, group)))
    for old, new in ((group, ""), ("'", ""), (decimal, ".")):
        cells = cells if old == new else pc.replace_substring(cells, old, new)
    return _floats(cells, valid)


def _plain_with_comma(cells: pa.Array, point: np.ndarray) -> np.ndarray:
    """Read cells without commas as if the decimal mark were a comma.

    This spares the pattern, since only a cell like 1.234 has a second reading.
    """
    comma = np.full(len(cells), np.nan)
    if np.isnan(point).all():
        return comma
    _, offsets, content = cells.buffers()
    edges = np.frombuffer(offsets, np.int64)[cells.offset :][: len(cells) + 1]
    codes = np.frombuffer(content, np.uint8)[: edges[-1]]
    fourth_last = edges[1:] - 4
    is_point = codes.take(fourth_last, mode="clip") == ord(".")
    at = np.flatnonzero(is_point & (fourth_last > edges[:-1]))
    at = at[(np.abs(point[at]) >= 1) & (np.abs(point[at]) < 1000)]
    comma[at] = np.rint(point[at] * 1e3)
    # Without an exponent, only a whole number can lack the point.
    at = np.flatnonzero((point == np.rint(point)) | (codes.max() > ord("9")))
    at = at[pc.find_substring(cells.take(at), ".").to_numpy() < 0]
    comma[at] = point[at]
    return comma


def _python_float(text: str) -> float:
    """Read the rare spellings that Python knows, such as 1_000, inf and full-width digits."""
    try:
        return float(text)
    except ValueError:
        return np.nan
