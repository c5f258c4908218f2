"""Which windows of a cube part are complete, and which are damaged."""

import json
import os
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tailcast.storage.files import Damage, DamageError, has_dataset, is_remote, reading, sizes
from tailcast.storage.store.cache.chunks import Part, chunk_name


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
    part = Part(path)
    try:
        with reading(path):
            names, chunk_bytes = part.labels[0], part.scenario_bytes
    except DamageError as error:
        damage.append(Damage(path, str(error)))
        return []
    useful = [at for at, name in enumerate(names) if wanted is None or name in wanted]
    if not useful:
        return []
    marks = [_mark(part, content) for content in part.fetch("summary", useful)]
    # After the marks, so that a window which another run completes meanwhile does not look cut.
    stored = sizes(path).get if is_remote(path) else partial(_size, path)
    places = []
    for at, mark in zip(useful, marks, strict=True):
        flaw = "an unreadable summary" if mark is None else ""
        if mark and (size := stored(chunk_name("returns", at)) or 0) != chunk_bytes:
            flaw = f"{size:,} of its {chunk_bytes:,} bytes of scenarios"
        elif mark and not stored(chunk_name("fit", at)):
            flaw = "lost its fit"
        if flaw:
            damage.append(_of_window(path, names[at], at, flaw))
        places.append(Place(names[at], at, bool(mark) and not flaw))
    return places


def read_back(path: Path, damage: list[Damage]) -> list[int]:
    """The positions of the windows whose every chunk passes its checksum."""
    filled = [place for place in inspect(path, None, damage) if place.filled]
    part, sound = Part(path), []
    for name, at, _ in filled:
        try:
            with reading(path):
                part.scenarios(at)
                json.loads(part.text("fit", *part.fetch("fit", [at])))
        except DamageError:
            damage.append(_of_window(path, name, at, "a corrupt chunk"))
        else:
            sound.append(at)
    return sound


def _of_window(path: Path, fingerprint: str, at: int, flaw: str) -> Damage:
    """Without its summary, a window counts as never written."""
    problem = f"the window ending {fingerprint[:10]} in {path} has {flaw}"
    return Damage(path / chunk_name("summary", at), problem)


def _size(folder: Path, name: str) -> int | None:
    try:
        return os.stat(f"{folder}/{name}").st_size  # noqa: PTH116  (a Path would triple the cost)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _mark(part: Part, summary: bytes | None) -> bool | None:
    """Whether the window has its summary; None if that cannot be decoded."""
    try:
        with reading(part.path):
            return bool(part.text("summary", summary))
    except DamageError:
        return None
