"""Which windows of a cube part are complete, and which are damaged."""

import json
import math
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailcast.storage.files import Damage, DamageError, has_dataset, is_remote, reading, sizes
from tailcast.storage.store import digest
from tailcast.storage.store.cache.chunks import read_summaries
from tailcast.storage.store.datasets import open_dataset

_CHECKSUM_BYTES = 4


class Place(NamedTuple):
    fingerprint: str
    position: int
    filled: bool


def inspect(path: Path, wanted: Collection[str] | None, damage: list[Damage]) -> list[Place]:
    """The places of the `wanted` fingerprints, or of all. A damaged window is not `filled`.

    Scenarios are not read: their chunks have a known size, which shows a lost or cut one.
    """
    if is_remote(path) and not has_dataset(path):
        return []  # still being uploaded
    try:
        part = open_dataset(path)
        with reading(path):
            names, chunk_bytes = _check_labels(part, path), _chunk_bytes(part)
    except DamageError as error:
        damage.append(Damage(path, str(error)))
        return []
    useful = [at for at, name in enumerate(names) if wanted is None or name in wanted]
    if not useful:
        return []
    marks = _marks(part, path, useful)
    # After the marks, so that a window which another run completes meanwhile does not look cut.
    stored = sizes(path).get if is_remote(path) else partial(_size, path)
    places = []
    for at, mark in zip(useful, marks, strict=True):
        flaw = "an unreadable summary" if mark is None else ""
        if mark and (size := stored(f"returns/c/{at}/0/0") or 0) != chunk_bytes:
            flaw = f"{size:,} of its {chunk_bytes:,} bytes of scenarios"
        elif mark and not stored(f"fit/c/{at}"):
            flaw = "lost its fit"
        if flaw:
            damage.append(_of_window(path, names[at], at, flaw))
        places.append(Place(names[at], at, bool(mark) and not flaw))
    return places


def read_back(path: Path, damage: list[Damage]) -> list[int]:
    """The positions of the windows whose every chunk passes its checksum."""
    filled = [place for place in inspect(path, None, damage) if place.filled]
    part, sound = open_dataset(path) if filled else xr.Dataset(), []
    for name, at, _ in filled:
        try:
            with reading(path):
                part["returns"].variable[at].to_numpy()
                json.loads(str(part["fit"].variable[at].to_numpy()))
        except DamageError:
            damage.append(_of_window(path, name, at, "a corrupt chunk"))
        else:
            sound.append(at)
    return sound


def _of_window(path: Path, fingerprint: str, at: int, flaw: str) -> Damage:
    """Without its summary, a window counts as never written."""
    problem = f"the window ending {fingerprint[:10]} in {path} has {flaw}"
    return Damage(path / "summary" / "c" / str(at), problem)


def _check_labels(part: xr.Dataset, path: Path) -> list[str]:
    """A lost chunk of labels would read as blanks or as 1970, but the part's name hashes them."""
    names: list[str] = part["fingerprint"].to_numpy().tolist()
    dates = np.datetime_as_string(part["date"].to_numpy(), "D").tolist()
    if not (
        path.name.endswith(f"_{digest(names)[:12]}.zarr")
        and dates == [name[:10] for name in names]
        and part["asset"].to_numpy().tolist() == part.attrs["spec"]["assets"]
        and {"fit", "summary"} <= set(part)
    ):
        raise ValueError("its labels are not those that were written")
    return names


def _size(folder: Path, name: str) -> int | None:
    try:
        return (folder / name).stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return None


def _chunk_bytes(part: xr.Dataset) -> int:
    return int(4 * math.prod(part["returns"].shape[1:]) + _CHECKSUM_BYTES)


def _marks(part: xr.Dataset, path: Path, positions: list[int]) -> list[bool | None]:
    """Whether each window has its summary; None where that cannot be decoded."""
    try:
        with reading(path):
            return list(map(bool, read_summaries(path, part, positions)))
    except DamageError:
        if len(positions) == 1:
            return [None]
        half = len(positions) // 2
        return _marks(part, path, positions[:half]) + _marks(part, path, positions[half:])
