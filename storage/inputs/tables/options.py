"""How a study says that a table is to be read, and under which key it says so."""

from typing import Any, Self

from pydantic import ValidationError

from tailcast.models.errors import InputError
from tailcast.models.specs.spec import explain
from tailcast.models.specs.table_file import TableFile
from tailcast.models.study.data import Source


class ReadingOptions(Source):
    """The keys on reading for any table, whose files or DataFrame are in `prices`.

    Attributes:
        key: Where the study has these keys, such as data or cash.rate. Messages name it.
        has_zones_by_asset: Whether `from_utc` may be a mapping there.
    """

    key: str
    has_zones_by_asset: bool

    @classmethod
    def of(cls, spec: Source | TableFile, key: str, **changes: Any) -> Self:
        """Return the options in `spec`, which the study has under `key`, with any `changes`."""
        is_source = isinstance(spec, Source)
        names = Source.model_fields if is_source else TableFile.model_fields
        keys = {"prices" if name == "file" else name: getattr(spec, name) for name in names}
        try:
            return cls(**keys | changes, key=key, has_zones_by_asset=is_source)
        except ValidationError as error:
            raise InputError(f"{key}.{explain(error)}") from None
