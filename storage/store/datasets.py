"""xarray datasets as zarr groups, in a folder or on S3."""

import zlib
from pathlib import Path
from typing import Any

import xarray as xr

from tailcast.storage.files import creating, is_remote, reading, sizes


def zarr_store(path: Path) -> Any:
    """What xarray and zarr take for the group at `path`."""
    if not is_remote(path):
        return path
    from zarr.storage import FsspecStore

    return FsspecStore.from_url(str(path), storage_options={"use_listings_cache": False})


def write_dataset(path: Path, dataset: xr.Dataset, **options: Any) -> dict[str, int]:
    """Returns the checksums of its files, for `load_dataset`."""
    # Text goes in as objects: zarr has no standard for NumPy's fixed-width strings.
    labels = {name: c.astype(object) for name, c in dataset.coords.items() if c.dtype.kind == "U"}
    with creating(path) as draft:
        dataset.assign_coords(labels).to_zarr(draft, zarr_format=3, consolidated=False, **options)
        return _checksums(draft)


def _checksums(folder: Path) -> dict[str, int]:
    names = [name for name in sizes(folder) if not name.rpartition("/")[2].startswith(".")]
    if is_remote(folder) and names:
        remote: Any = folder
        fetched = remote.fs.cat([f"{remote.path}/{name}" for name in names])
        return {name: zlib.crc32(fetched[f"{remote.path}/{name}"]) for name in names}
    return {name: zlib.crc32((folder / name).read_bytes()) for name in names}


def open_dataset(path: Path, *, dask: bool = False) -> xr.Dataset:
    """Open lazily; with `dask`, as one Dask chunk per stored chunk."""
    with reading(path):
        dataset: xr.Dataset = xr.open_zarr(
            zarr_store(path), consolidated=False, zarr_format=3, chunks={} if dask else None
        )
    return dataset


def load_dataset(path: Path, checksums: dict[str, int] | None = None) -> xr.Dataset:
    """Without `checksums`, a lost chunk would read as NaN."""
    with reading(path):
        if checksums and (wrong := checksums.items() - _checksums(path).items()):
            raise ValueError(f"{min(wrong)[0]} is not as it was written")
        dataset = open_dataset(path).load()
    # zarr's strings come back in a NumPy type that pandas and xarray index poorly.
    texts = {name: c for name, c in dataset.coords.items() if c.dtype.kind == "T"}
    return dataset.assign_coords({name: c.astype(object) for name, c in texts.items()})
