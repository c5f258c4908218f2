"""The `data` key of a study: which prices to read, and how."""

import codecs
import datetime
import os
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tailcast.models.returns import ReturnKind
from tailcast.models.spec import DISTINCT, ONE_OR_MORE, Spec

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DATE_FORMATS = ("day-first", "month-first", "year-first", "excel-1904")


def _iso_date(given: Any) -> Any:
    # pydantic would read the year 2005, or 20050103, as seconds since 1970.
    if isinstance(given, int | float) or (isinstance(given, str) and given.isdigit()):
        raise ValueError(f"expected a date like 2005-01-31, got {given!r}")
    return given


Day: TypeAlias = Annotated[datetime.date, BeforeValidator(_iso_date)]


class Data(Spec):
    """`prices` is one or more files, folders, patterns or URLs, or a DataFrame.

    The keys from `percent` on each override one of the reader's guesses; None lets it guess.
    """

    prices: Any = None
    missing: Literal["ffill", "drop"] = "ffill"
    returns: ReturnKind = "simple"
    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
    start: Day | None = None
    end: Day | None = None
    frequency: Literal["daily", "weekly", "monthly"] = "daily"
    fill_limit: Annotated[int, Field(ge=0)] | None = 10
    values: Literal["prices", "simple-returns", "log-returns"] = "prices"
    missing_values: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    duplicates: Literal["refuse", "first", "last"] = "refuse"

    percent: bool | None = None
    layout: Literal["wide", "long", "ohlc"] | None = None
    column: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    sheet: str | None = None
    table: Annotated[int, Field(ge=1)] | None = None
    header_line: Annotated[int, Field(ge=1)] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_format: str | None = None

    @field_validator("prices")
    @classmethod
    def _files_or_frame(cls, given: Any) -> Any:
        if given is None or hasattr(given, "columns"):
            return given
        paths = given if isinstance(given, list | tuple) else [given]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise ValueError(f"expected a file, a list of files or a DataFrame, got {given!r}")
        return tuple(map(os.fspath, paths))

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, given: Any) -> Any:
        return {".": "point", ",": "comma"}.get(str(given), given)

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        mark = given and _SEPARATORS.get(given, given)
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
            raise ValueError(f"expected comma, semicolon, tab, space or one sign, got {given!r}")
        return mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            "date".encode(given or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"expected an encoding like utf-8 or cp1250, got {given!r}") from None
        return codecs.lookup(given).name if given else None

    @field_validator("date_format")
    @classmethod
    def _order_or_pattern(cls, given: str | None) -> str | None:
        if given is not None and given not in _DATE_FORMATS and "%y" not in given.lower():
            raise ValueError(
                f"expected {', '.join(_DATE_FORMATS)} or a pattern like %d%m%Y, got {given!r}"
            )
        return given

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must come before end ({self.end})")
        return self
