"""A user's table other than prices: positions, weights, rates or forecasts."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_serializer, field_validator, model_validator

from tailcast.models.specs.spec import ONE_OR_MORE, Spec

SUFFIX = re.compile(r"(\.(csv|tsv|tab|txt|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.I)


def is_url(location: str) -> bool:
    return bool(re.match(r"([a-z][a-z0-9+]*::)*[a-z][a-z0-9+.-]+://", location, re.I))


def shown(location: str) -> str:
    """A location without the password or signed query that a URL may carry."""
    if not is_url(location):
        return location
    return re.sub(r"(?<=://)[^/@]*@|(?<=\w)\?[^/]*=.*", "", location)


def names_a_file(given: Any) -> bool:
    """Return whether `given` names a file.

    It serves keys that take a file or something else, such as a ticker or numbers by asset.
    """
    if isinstance(given, Mapping):
        return "file" in given and not isinstance(given["file"], int | float)
    if isinstance(given, str):
        return is_url(given) or bool(SUFFIX.search(given))
    return isinstance(given, os.PathLike | TableFile) or hasattr(given, "to_csv")


class TableFile(Spec):
    """A table other than prices, in any of their formats. A bare path is `file`.

    The other keys each override one of the reader's guesses.

    Attributes:
        file: A path, pattern or URL. In Python, also a DataFrame, for which a stored study has
            null.
        column: The column of values, where there are several.
        date_column: The column of dates.
        percent: Whether numbers without a % sign are in percent.
        sheet: A workbook's sheet, or its number from 1.
        header_line: The number of the line that names the columns.
        encoding: Such as cp1250. By default Unicode, else Windows 1252.
        separator: comma, semicolon, tab, space or one sign.
        decimal: The decimal mark.
        date_format: day-first, month-first, year-first, excel-1904, or a pattern like "%d%m%Y".
        from_utc: The local zone, like Europe/Berlin, for dates in UTC.
        missing_values: More ways to write a missing value.
    """

    file: Any
    column: str | None = None
    date_column: str | None = None
    percent: bool | None = None
    sheet: str | None = None
    header_line: Annotated[int, Field(ge=1)] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    date_format: str | None = None
    from_utc: str | None = None
    missing_values: Annotated[tuple[str, ...], ONE_OR_MORE] = ()

    @model_validator(mode="before")
    @classmethod
    def _bare_file(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | TableFile) else {"file": given}

    @field_validator("file")
    @classmethod
    def _path_or_frame(cls, given: Any) -> Any:
        if given is None or hasattr(given, "columns"):
            return given
        if hasattr(given, "to_frame"):
            return given.to_frame()
        if not isinstance(given, str | os.PathLike) or not given:
            raise ValueError(f"expected a file or a DataFrame, got {given!r}")
        return os.fspath(given)

    @field_serializer("file", when_used="json")
    def _recorded(self, file: Any) -> str | None:
        return shown(file) if isinstance(file, str) else None
