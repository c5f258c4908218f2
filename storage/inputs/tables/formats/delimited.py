"""CSV and its relatives: finding the encoding and the separator, and splitting into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcast.models.errors import InputError
from tailcast.storage.inputs.findings import Finding
from tailcast.storage.inputs.tables.formats.cells import Grid, pack
from tailcast.storage.inputs.tables.formats.limits import MOST, check_limit
from tailcast.storage.inputs.tables.formats.sources import Source
from tailcast.storage.inputs.tables.options import ReadingOptions
from tailcast.storage.inputs.tables.values.dates import Likeness, likeness
from tailcast.storage.inputs.tables.values.words import role_of

_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
"""The encodings that can be told apart for certain.

A few names never show which code page they are in.
"""
_SAMPLE = 100_000
_R_HEADER = re.compile(r'"[^"\n]*"( "[^"\n]*")+\n')


def read_delimited(
    source: Source, options: ReadingOptions, findings: list[Finding], dated: bool
) -> Grid:
    """Decode a text file and split it into a grid of cells.

    `dated` says that the rows are sure to have dates, which show the separator.
    """
    text, encoding = _decode(source, options, findings)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(
            f"{source.name} is not text, Excel or Parquet: it holds NUL bytes; save it as CSV, or "
            f"set {options.key}.encoding"
        )
    if re.match(r"\s*(<[!?]|<html|<table|\{\s*\"|\[\s*\{)", text[:200], re.I):
        raise InputError(f"{source.name} is HTML, XML or JSON, not a table; save it as CSV")
    if len(text) > MOST["rows"]:
        check_limit(text.count("\n"), "rows", source.name)
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.I):
        separator, text = separator or declared[1], text[declared.end() :]
    guess = _separator if dated else _even_separator
    separator = separator or (" " if _R_HEADER.match(text) else guess(text))
    if separator in (" ", "\t") and _lacks_corner(text, separator):
        text = f'""{separator}{text}'
    if len(text) > MOST["cells"]:
        check_limit(text.count(separator), "cells", source.name)
    if '"' in text or separator == " ":
        lines: list[int] = []
        cells, starts = pack(_quoted_rows(text, separator, source.name, lines, options))
        numbers = np.array(lines, dtype=int)
    else:
        cells, starts = _split_unquoted(text, separator)
        numbers = np.arange(1, len(starts))
    if len(cells) and pc.max(pc.binary_length(cells)).as_py() > csv.field_size_limit():
        raise InputError(
            f"{source.name} is not a table: a cell is over {csv.field_size_limit():,} characters "
            f"long; save it as CSV, or set {options.key}.separator"
        )
    form = f"text in {encoding}, separated by {_SEPARATORS.get(separator, repr(separator))}"
    return Grid(
        source.name, source.form(form), cells, starts.astype(np.int64), numbers, separator=separator
    )


def _decode(source: Source, options: ReadingOptions, findings: list[Finding]) -> tuple[str, str]:
    """Return the file's text and its encoding. A byte-order mark outranks the study's key."""
    raw, given = source.content, options.encoding
    # With no sample to score, the first encoding that fits every byte wins. Scores are made for
    # prose: among digits and currency signs they take sound UTF-8 for cp1252.
    match = charset_normalizer.from_bytes(
        raw, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if given and not (match and match.bom):
        try:
            return raw.decode(given), given
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            line = raw.count(b"\n", 0, start) + 1
            raise InputError(
                f"{source.name}, line {line}: {raw[start : start + 4]!r} is not {given}; save the "
                f"file as UTF-8, or set {options.key}.encoding"
            ) from None
    if match is None:
        raise InputError(
            f"{source.name} is not Excel, Parquet, or text in Unicode or cp1252; save it as CSV "
            f"in UTF-8, or set {options.key}.encoding"
        )
    if match.encoding == "cp1252":
        detail = f"not UTF-8, so read as cp1252; if names look wrong, set {options.key}.encoding"
        findings.append(Finding("encoding", detail, source.name))
    return str(match), match.encoding.replace("_", "-")


def _separator(text: str) -> str:
    """Guess the separator as the one that sets dates apart on most lines.

    Counting marks would favour decimal commas.
    """
    lines = [line[:400] for line in text[:_SAMPLE].split("\n")[:150] + _last_lines(text)]

    def score(mark: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=mark), []) for line in lines if mark in line]
        rows = [[cell.strip(' "') for cell in row[:8]] for row in rows if len(row) > 1]
        dated = sum(
            bool(likeness(row[0])) or any(likeness(cell) == Likeness.DATE for cell in row)
            for row in rows
        )
        return dated, len(rows)

    best = max(_SEPARATORS, key=score)
    return best if best in text else ","


def _even_separator(text: str) -> str:
    """Guess the separator as the one that cuts most lines into equally many cells.

    Commas come last, being in numbers and prose too.
    """
    lines = re.sub(r'"[^"]*"', "", text[:_SAMPLE]).split("\n")[:300]
    counts = {mark: Counter(line.count(mark) for line in lines if mark in line) for mark in ";\t|,"}
    alike = {mark: max(count.values(), default=0) for mark, count in counts.items()}
    for mark in ";\t|":
        # A mark that is only in some cells of a CSV file is not in its header.
        is_early = mark in next((line for line in lines if mark in line or "," in line), "")
        if alike[mark] >= max(max(alike.values()) / (2 if is_early else 1), 2):
            return mark
    return "," if alike[","] > 1 else _separator(text)


def _lacks_corner(text: str, separator: str) -> bool:
    """Whether the header lacks its first cell, above the row names.

    R's write.table leaves that cell out, and quotes its names.
    """
    lines = text[:_SAMPLE].split("\n")[:2]
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return False
    header, row = (next(csv.reader([line], delimiter=separator)) for line in lines)
    if len(row) != len(header) + 1 or not all(row):
        return False
    return not (role_of(header[0]) == "date" and likeness(row[0]))


def _last_lines(text: str) -> list[str]:
    return text[-_SAMPLE:].split("\n")[1:][-30:]


def _split_unquoted(text: str, separator: str) -> tuple[pa.Array, np.ndarray]:
    """Split text without quotes into a grid's `cells` and `starts`.

    This is several times faster than `csv`. It works in pieces, so that the copies stay in the
    cache.
    """
    pieces, widths, start = [], [np.zeros(1, dtype=np.int64)], 0
    while start <= len(text):
        stop = text.find("\n", start + 2**20)
        stop = len(text) if stop < 0 else stop
        cells, counts = _split_lines(text[start:stop], separator)
        pieces.append(cells)
        widths.append(counts)
        start = stop + 1
    return pa.concat_arrays(pieces), np.cumsum(np.concatenate(widths))


def _split_lines(text: str, separator: str) -> tuple[pa.Array, np.ndarray]:
    """Return the trimmed cells, and how many each line has.

    Plain ASCII is cut as bytes, to save time.
    """
    if not (text.isascii() and separator.isascii() and len(separator) == 1):
        rows = pc.split_pattern(pa.array(text.split("\n"), pa.large_string()), separator)
        return pc.utf8_trim_whitespace(rows.flatten()), np.diff(rows.offsets.to_numpy())
    raw = f"{text}\n".encode()
    codes = np.frombuffer(raw, np.uint8)
    ends = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    offsets = np.append(0, ends - np.arange(len(ends)))
    content = raw.translate(None, f"{separator}\n".encode())
    cells = pa.LargeStringArray.from_buffers(len(ends), *map(pa.py_buffer, (offsets, content)))
    if np.frombuffer(content, np.uint8).min(initial=127) <= ord(" "):
        cells = pc.utf8_trim_whitespace(cells)
    return cells, np.diff(np.flatnonzero(codes[ends] == ord("\n")), prepend=-1)


def _quoted_rows(
    text: str, separator: str, origin: str, lines: list[int], options: ReadingOptions
) -> Iterator[list[str]]:
    """Yield the rows, and append the line on which each begins to `lines`."""
    if '" ' in text and separator != " ":
        text = re.sub(f'(?<=[^"])" +(?={re.escape(separator)}|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error("it runs over the rows below")
            lines.append(line)
            line = reader.line_num + 1
            yield row
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {line}: a cell is badly quoted or too long ({error}); mend it, or "
            f"set {options.key}.separator"
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    continued = [line for cell in row for line in cell.split("\n")[1:] if separator in line]
    return any(likeness(cell.strip()) for line in continued for cell in line.split(separator)[:3])
