"""DataFrames and Parquet files, whose header is known and whose numbers are already numbers."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tailcast.models.errors import InputError
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.formats.cells import Grid, pack
from tailcast.storage.inputs.prices.formats.limits import check_limit
from tailcast.storage.inputs.prices.formats.sources import Source, refusing
from tailcast.storage.inputs.prices.parsing.tables import Table, find_date_column
from tailcast.storage.inputs.prices.parsing.words import role_of


def read_parquet(source: Source) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with refusing(source.name):
        file = pq.ParquetFile(io.BytesIO(source.content))
        about = file.metadata
        check_limit(about.num_rows, "rows", source.name)
        check_limit(about.num_rows * about.num_columns, "cells", source.name)
        groups = map(about.row_group, range(about.num_row_groups))
        check_limit(sum(group.total_byte_size for group in groups), "bytes", source.name)
        return file.read().to_pandas()


def frame_table(frame: pd.DataFrame, origin: str, form: str, data: Data) -> Table:
    """Every row is data. The index is read as columns, unless it only labels the rows."""
    if frame.empty:
        raise InputError(f"{origin} holds no prices")
    depth, index = frame.columns.nlevels, frame.index
    labels = [label if depth > 1 else (label,) for label in frame.columns]
    dated = [role_of(str(label[0])) == "date" or label[0] == data.date_column for label in labels]
    counts_rows = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    by_date_column = any(str(label[0]).lower() == "date" for label in labels)
    holds_assets = index.nlevels > 1 or (
        role_of(str(index.name)) == "asset" and not index.is_unique
    )
    with_index = holds_assets or not (by_date_column or (counts_rows and any(dated)))
    grid = frame_grid(frame, origin, form, with_index)
    width = int(grid.widths[0])
    body = depth + np.flatnonzero(grid.filled_between(0, width)[depth:])
    return Table(grid, list(range(depth)), body, find_date_column(grid, data) or 0, 0, width)


def frame_grid(frame: pd.DataFrame, origin: str, form: str, with_index: bool) -> Grid:
    """A row for each level of the header, and then the data."""
    check_limit(len(frame), "rows", origin)
    check_limit(frame.size, "cells", origin)
    depth, index = frame.columns.nlevels, frame.index
    labels = [label if depth > 1 else (label,) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    if with_index:
        levels = [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
        labels = [
            ("",) * (depth - 1) + ("" if name is None else name,) for name in index.names
        ] + labels
        columns = levels + columns
    head, _ = pack([[str(label[level]) for label in labels] for level in range(depth)])
    width, height = len(columns), len(frame)
    by_row = np.arange(width * height).reshape(width, height).T.ravel()
    cells = pa.concat_arrays([head, pa.concat_arrays(list(map(_texts, columns))).take(by_row)])
    typed = np.column_stack(list(map(_typed, columns))).ravel()
    return Grid(
        origin,
        form,
        cells,
        np.arange(depth + height + 1) * width,
        np.arange(1 - depth, height + 1),
        np.concatenate([np.zeros(len(head), dtype=bool), typed]),
    )


def _texts(column: pd.Series) -> pa.Array:
    """Arrow writes the shortest text that reads back as the same float."""
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return pa.array(values, from_pandas=True).cast(pa.large_string()).fill_null("")
    texts = [
        "" if absent else str(float(cell) if isinstance(cell, np.floating) else cell)
        for cell, absent in zip(column, column.isna(), strict=True)
    ]
    return pc.utf8_trim_whitespace(pa.array(texts, pa.large_string()))


def _typed(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return np.ones(len(column), dtype=bool)
    return np.array([pd.api.types.is_number(cell) for cell in column], dtype=bool)
