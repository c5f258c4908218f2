"""A file of the user's own positions."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from pydantic import field_validator

from tailcast.models.specs.currency import Code
from tailcast.models.specs.days import Day
from tailcast.models.specs.table_file import TableFile

Unit: TypeAlias = Literal["shares", "values", "weights"]


class Positions(TableFile):
    """`identifiers` leads from the file's names to the prices': a mapping, or a two-column table.

    `date` dates a snapshot. `currency` is that of values and cash for which the file names none.
    """

    unit: Unit | None = None
    asset_column: str | None = None
    date: Day | None = None
    currency: Code | None = None
    identifiers: dict[str, str] | TableFile | None = None

    @field_validator("identifiers", mode="before")
    @classmethod
    def _table_or_mapping(cls, given: Any) -> Any:
        is_mapping = given is None or (isinstance(given, Mapping) and "file" not in given)
        return given if is_mapping else TableFile.model_validate(given)
