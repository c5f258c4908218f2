"""Whether a file that is about to be written or removed is one that a study reads."""

import glob
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from tailcast.storage.inputs.tables.formats.sources import is_price_file, is_url, local_files


def find_readers(paths: Sequence[Path], locations: Iterable[str]) -> dict[Path, str]:
    """Return those of the `paths` that are read or would be, each with the location that reads it.

    A location is an absolute path, folder or pattern, or a URL. The paths need not exist yet, but
    their folders must be resolved.
    """
    readers: dict[Path, str] = {}
    for location in dict.fromkeys(locations):
        local = location.removeprefix("file://")
        if not is_url(local):
            found = [*_read_already(paths, local), *_read_once_written(paths, Path(local))]
            readers |= dict.fromkeys(found, location)
    return {path: readers[path] for path in paths if path in readers}


def _read_already(paths: Sequence[Path], location: str) -> list[Path]:
    """Compare the files themselves, since links and some disks' case give one several names."""
    read = set()
    with suppress(OSError):  # a stored run's inputs may be gone
        read = {_identity(Path(name)) for name, _, _ in local_files(location)}
    return [path for path in paths if path.exists() and _identity(path) in read]


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _read_once_written(paths: Sequence[Path], location: Path) -> list[Path]:
    """Follow the rules of `local_files`, for files and folders that may not be there yet."""
    if location.is_dir():
        folder = location.resolve()
        return [path for path in paths if path.parent == folder and is_price_file(path.name)]
    if location.exists() or not glob.has_magic(str(location)):
        target = location.resolve()
        return [path for path in paths if path == target]
    root = next(folder for folder in location.parents if folder.is_dir())
    pattern = location.relative_to(root).parts
    found = []
    # Any folder that the start of the pattern reaches may be a link to somewhere else.
    for depth in range(len(pattern)):
        reached = root.glob(str(Path(*pattern[:depth]))) if depth else [root]
        for folder in map(Path.resolve, reached):
            below = (path for path in paths if path.is_relative_to(folder))
            found += [p for p in below if _matches(p.relative_to(folder).parts, pattern[depth:])]
    return [path for path in found if not path.name.startswith((".", "~$"))]


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Match a relative path part by part. `**` stands for any number of parts."""
    if not pattern:
        return not parts
    if pattern[0] == "**":
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    return bool(parts) and fnmatch(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])
