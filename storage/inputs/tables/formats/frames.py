"""DataFrames and Parquet files, whose header is known and whose numbers are already numbers."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tailcast.storage.inputs.tables.formats.cells import Grid, pack
from tailcast.storage.inputs.tables.formats.limits import check_limit
from tailcast.storage.inputs.tables.formats.sources import Source, refusing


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


def frame_grid(frame: pd.DataFrame, origin: str, form: str, with_index: bool) -> Grid:
    """Turn a DataFrame into a grid: a row for each level of the header, and then the data."""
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
    """Convert a column to text, with "" for missing values.

    Arrow writes the shortest text that reads back as the same float.
    """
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
