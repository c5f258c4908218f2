"""The `data` key of a study: which prices to read, and how."""

import datetime
import os
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, field_validator, model_validator

from tailcast.models.returns import ReturnKind
from tailcast.models.spec import DISTINCT, ONE_OR_MORE, Spec


def _iso_date(given: Any) -> Any:
    # pydantic would read the year 2005, or 20050103, as seconds since 1970.
    if isinstance(given, int | float) or (isinstance(given, str) and given.isdigit()):
        raise ValueError(f"expected a date like 2005-01-31, got {given!r}")
    return given


Day: TypeAlias = Annotated[datetime.date, BeforeValidator(_iso_date)]


class Data(Spec):
    """`prices` is one or more wide CSV files, or a DataFrame with a row per date."""

    prices: Any = None
    missing: Literal["ffill", "drop"] = "ffill"
    returns: ReturnKind = "simple"
    assets: Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT] | None = None
    start: Day | None = None
    end: Day | None = None
    frequency: Literal["daily", "weekly", "monthly"] = "daily"

    @field_validator("prices")
    @classmethod
    def _files_or_frame(cls, given: Any) -> Any:
        if given is None or hasattr(given, "columns"):
            return given
        paths = given if isinstance(given, list | tuple) else [given]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise ValueError(f"expected a file, a list of files or a DataFrame, got {given!r}")
        return tuple(map(os.fspath, paths))

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must come before end ({self.end})")
        return self
