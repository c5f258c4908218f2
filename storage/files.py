"""Writes that are whole or absent, so that a killed process leaves nothing half-written."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from tailcast.models.errors import StoreError


def user_path(given: str | os.PathLike[str], base: Path = Path()) -> Path:
    """An absolute path. A leading ~ that names no user stays as written."""
    return (base / os.path.expanduser(given)).resolve()  # noqa: PTH111  (pathlib raises instead)


@contextmanager
def creating(path: Path) -> Iterator[Path]:
    """A draft path that becomes `path` at the end, unless another writer got there first."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        yield draft
        try:
            if not path.exists():
                draft.rename(path)
        except OSError:
            if not path.exists():
                raise
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with creating(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise StoreError(f"{path} is missing or damaged ({error})") from error


def write_dataset(path: Path, dataset: xr.Dataset, **options: Any) -> None:
    # Text goes in as objects: zarr has no standard for NumPy's fixed-width strings.
    labels = {name: c.astype(object) for name, c in dataset.coords.items() if c.dtype.kind == "U"}
    with creating(path) as draft:
        dataset.assign_coords(labels).to_zarr(draft, zarr_format=3, consolidated=False, **options)


def open_dataset(path: Path, *, dask: bool = False) -> xr.Dataset:
    """Open lazily; with `dask`, as one Dask chunk per stored chunk."""
    try:
        dataset: xr.Dataset = xr.open_zarr(path, consolidated=False, chunks={} if dask else None)
    except (OSError, ValueError, RuntimeError) as error:
        raise StoreError(f"{path} is missing or damaged ({error})") from error
    return dataset
