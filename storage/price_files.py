"""Reading wide price tables: a date column, then one column per asset.

Anything that could be read in two ways is refused.
"""

import csv
import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")


def read_prices(source: Sequence[str] | pd.DataFrame) -> pd.DataFrame:
    """Prices by rising date, NaN where missing. Several files are joined on all their dates."""
    if not isinstance(source, Sequence):
        return _from_frame(source)
    joined = pd.concat([_from_csv(Path(file)) for file in source], axis=1, sort=True)
    _check_names(list(joined.columns), "the price files")
    return joined


def _from_csv(path: Path) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file, strict=True, skipinitialspace=True)
            rows = ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
            _, header = next(rows, (0, []))
            assets = _check_header([name.strip() for name in header], path)
            parsed = [_parse_row(row, assets, f"{path}, line {line}") for line, row in rows]
    except OSError as error:
        raise InputError(f"cannot read the price file {path}: {error.strerror}") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path} is not a CSV file in UTF-8 ({error})") from None
    dates, values = [date for date, _ in parsed], np.array([prices for _, prices in parsed])
    return _table(dates, assets, values, str(path))


def _check_header(header: list[str], path: Path) -> list[str]:
    if len(header) < 2:
        raise InputError(
            f"{path} must begin with a header of comma-separated names, like date,AAPL,MSFT; "
            f"found {','.join(header)[:60]!r}"
        )
    if _ISO_DATE.fullmatch(header[0]):
        raise InputError(f"{path} has no header; add a first line like date,AAPL,MSFT")
    return header[1:]


def _parse_row(row: list[str], assets: list[str], where: str) -> tuple[datetime.date, np.ndarray]:
    if len(row) != len(assets) + 1:
        raise InputError(f"{where}: {len(row)} cells, but the header has {len(assets) + 1}")
    date = _parse_date(row[0], where)
    try:
        return date, np.array(list(map(float, row[1:])))
    except ValueError:
        cells = zip(row[1:], assets, strict=True)
        return date, np.array([_parse_price(cell, f"{where}, {asset}") for cell, asset in cells])


def _parse_price(cell: Any, where: str) -> float:
    if pd.isna(cell) or str(cell).strip().lower() in _MISSING:
        return math.nan
    try:
        return float(cell)
    except (TypeError, ValueError):
        raise InputError(
            f"{where}: {str(cell)[:40]!r} is not a number; write prices like 1234.56"
        ) from None


def _parse_date(cell: Any, where: str) -> datetime.date:
    """A time of day and a UTC offset are dropped, which keeps the exchange's own date."""
    match = _ISO_DATE.fullmatch(str(cell).strip())
    try:
        date = datetime.date.fromisoformat(match[1] if match else "")
    except ValueError:
        raise InputError(f"{where}: {str(cell)[:40]!r} is not a date like 2005-01-31") from None
    if not pd.Timestamp.min.year < date.year < pd.Timestamp.max.year:
        raise InputError(f"{where}: the date {date} is outside the years 1678 to 2261")
    return date


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    origin = "the price DataFrame"
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1:
        raise InputError("prices must be a pandas DataFrame with one plain column per asset")
    dated = [name for name in frame.columns if str(name).lower() == "date"]
    frame = frame.set_index(dated[0]) if dated else frame
    dates = [_parse_date(label, f"the index of {origin}") for label in frame.index]
    columns = [
        column.to_numpy(dtype=np.float64, na_value=np.nan)
        if column.dtype.kind in "fiu"
        else np.array([_parse_price(cell, f"{origin}, {name}") for cell in column])
        for name, column in frame.items()
    ]
    return _table(dates, [str(name) for name in frame.columns], np.array(columns).T, origin)


def _table(
    dates: list[datetime.date], assets: list[str], values: np.ndarray, origin: str
) -> pd.DataFrame:
    if not values.size:
        raise InputError(f"{origin} holds no prices")
    _check_names(assets, origin)
    date, count = Counter(dates).most_common(1)[0]
    if count > 1:
        raise InputError(f"{origin} has duplicate dates: {date} is on {count} rows; keep one")
    index = pd.DatetimeIndex(np.array(dates, dtype="datetime64[ns]"), name="date")
    return pd.DataFrame(values, index=index, columns=assets).sort_index()


def _check_names(assets: list[str], origin: str) -> None:
    if "" in assets:
        raise InputError(f"{origin}: column {assets.index('') + 2} has no name")
    name, count = Counter(assets).most_common(1)[0]
    if count > 1:
        raise InputError(f"{origin}: {count} columns are named {name!r}; rename or remove one")
