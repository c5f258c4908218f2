"""Which windows of a cube part are complete, and which are damaged."""

import json
import os
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tailcast.storage.files import Damage, DamageError, has_dataset, is_remote, reading, sizes
from tailcast.storage.store.cache.chunks import Part, chunk_name
from tailcast.storage.store.cache.keeping import Kept, Mark


class Place(NamedTuple):
    fingerprint: str
    position: int
    kept: Kept | None
    """None if the window is not complete, or is damaged."""


def inspect(path: Path, wanted: Collection[str] | None, damage: list[Damage]) -> list[Place]:
    """Find the `wanted` fingerprints in a part, or all if None, and add any flaws to `damage`.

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
    summaries = part.fetch("summary", useful)
    # After the summaries, so that a window which another run completes meanwhile does not look cut.
    stored = sizes(path).get if is_remote(path) else partial(_size, path)
    places = []
    for at, summary in zip(useful, summaries, strict=True):
        try:
            kept, flaw = _kept(part, summary), ""
            size = stored(chunk_name("returns", at)) or 0 if kept else 0
            if kept == "latest" and not size:  # a later run may have dropped it just now
                kept = _kept(part, *part.fetch("summary", [at]))
        except DamageError:
            kept, flaw = None, "an unreadable summary"
        if kept in ("all", "latest") and size != chunk_bytes:
            flaw = f"{size:,} of its {chunk_bytes:,} bytes of scenarios"
        elif kept and not stored(chunk_name("fit", at)):
            flaw = "lost its fit"
        if flaw:
            damage.append(_of_window(path, names[at], at, flaw))
        places.append(Place(names[at], at, None if flaw else kept))
    return places


def read_back(path: Path, damage: list[Damage]) -> list[Place]:
    """List the windows whose every chunk passes its checksum. Nothing is drawn again."""
    part, sound = Part(path), []
    for place in inspect(path, None, damage):
        name, at, kept = place
        try:
            with reading(path):
                if kept in ("all", "latest"):
                    part.scenarios(at)
                if kept:
                    json.loads(part.text("fit", *part.fetch("fit", [at])))
                    sound.append(place)
        except DamageError:
            damage.append(_of_window(path, name, at, "a corrupt chunk"))
    return sound


def _of_window(path: Path, fingerprint: str, at: int, flaw: str) -> Damage:
    """Describe a window's damage, pointing at its summary.

    Without its summary, a window counts as never written.
    """
    problem = f"the window ending {fingerprint[:10]} in {path} has {flaw}"
    return Damage(path / chunk_name("summary", at), problem)


def _size(folder: Path, name: str) -> int | None:
    try:
        return os.stat(f"{folder}/{name}").st_size  # noqa: PTH116  (a Path would triple the cost)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _kept(part: Part, summary: bytes | None) -> Kept | None:
    with reading(part.path):
        text = part.text("summary", summary)
    return Mark.of(text).kept if text else None
