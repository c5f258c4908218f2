"""The `data` key of a study: which prices to read, and how."""

import codecs
import os
import zoneinfo
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from tailcast.models.errors import InputError, unknown
from tailcast.models.market.returns import ReturnKind
from tailcast.models.specs.currency import Currency
from tailcast.models.specs.days import Day
from tailcast.models.specs.spec import DISTINCT, ONE_OR_MORE, Spec, explain

AS_WRITTEN = "as-written"
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DATE_FORMATS = ("day-first", "month-first", "year-first", "excel-1904")


class Source(Spec):
    """`prices` is one or more files, folders, patterns or URLs, or a DataFrame.

    The keys from `percent` on each override one of the reader's guesses; None lets it guess.
    """

    prices: Any = None
    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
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
    from_utc: str | dict[str, str] | None = None

    @classmethod
    def parse(cls, **keys: Any) -> Self:
        """Validate the keys, raising `InputError` with one plain message."""
        try:
            return cls(**keys)
        except ValidationError as error:
            problem = explain(error)
            raise InputError(f"data.{problem}" if error.errors()[0]["loc"] else problem) from None

    def zone_of(self, asset: str) -> str | None:
        return self.from_utc.get(asset) if isinstance(self.from_utc, dict) else self.from_utc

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
        mark = given and _SEPARATORS.get(given.lower(), given)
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
        if given is not None and given.lower() in _DATE_FORMATS:
            return given.lower()
        if given is not None and "%y" not in given.lower():
            raise ValueError(
                f"expected {', '.join(_DATE_FORMATS)} or a pattern like %d%m%Y, got {given!r}"
            )
        return given

    @field_validator("from_utc")
    @classmethod
    def _known_zones(cls, given: str | dict[str, str] | None) -> str | dict[str, str] | None:
        zones = given.values() if isinstance(given, dict) else [given]
        for zone in (zone for zone in zones if zone not in (None, AS_WRITTEN)):
            try:
                zoneinfo.ZoneInfo(str(zone))
            except (KeyError, ValueError, OSError):
                near = unknown("time zone", zone, sorted(zoneinfo.available_timezones()))
                raise ValueError(near) from None
        return given


class Data(Source):
    """The assets' source, and their calendar.

    `factors` is a second source. Without `prices`, its `assets` are columns of the first.
    """

    missing: Literal["ffill", "drop"] = "ffill"
    returns: ReturnKind = "simple"
    start: Day | None = None
    end: Day | None = None
    frequency: Literal["daily", "weekly", "monthly"] = "daily"
    fill_limit: Annotated[int, Field(ge=0)] | None = 10
    delist_after: Annotated[int, Field(ge=0)] | None = None
    factors: Source | None = None
    calendar: str | None = None
    currency: Currency | None = None

    def sources(self) -> list[Source]:
        return [self, *filter(None, [self.factors])]

    def described(self, show: Callable[[Any], Any], mode: str = "python") -> dict[str, Any]:
        """The keys, with each source's `prices` as `show` gives them, and `factors` only if set."""
        own, *others = (
            {"prices": show(one.prices), **one.model_dump(mode=mode, exclude={"prices", "factors"})}
            for one in self.sources()
        )
        return {**own, "factors": others[0]} if others else own

    @field_validator(
        "factors", mode="before", json_schema_input_type=str | list[str] | Source | None
    )
    @classmethod
    def _bare_source(cls, given: Any) -> Any:
        if given is None or isinstance(given, Mapping | Source):
            return given
        return {"prices": given.to_frame() if hasattr(given, "to_frame") else given}

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must come before end ({self.end})")
        return self
