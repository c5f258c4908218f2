"""Writes that are whole or absent, in a folder or on S3, and reads that tell damage from outage."""

import errno
import json
import os
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

from pydantic_core import from_json, to_json

from tailcast.models.errors import InputError, StoreError

Location: TypeAlias = str | os.PathLike[str]

DRAFT = ".draft-"
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
_PASSING = {
    getattr(errno, name, None)
    for name in (
        *("EAGAIN", "EBUSY", "EINTR", "EIO", "EREMOTEIO", "ESTALE"),
        *("EHOSTUNREACH", "ENETDOWN", "ENETRESET", "ENETUNREACH"),
    )
} - {None}
# botocore's and aiohttp's, by name, since neither need be installed.
_PASSING_KINDS = {"ConnectionError", "TimeoutError", "HTTPClientError", "ClientPayloadError"}


class DamageError(StoreError):
    """Stored data that was reached, and is missing or not what was written."""


class Damage(NamedTuple):
    """Cached data that cannot be trusted. Once `path` is gone, a run computes it again."""

    path: Path
    problem: str

    def discard(self) -> None:
        remove(self.path)


def user_path(given: str | os.PathLike[str], base: Path = Path()) -> Path:
    """An absolute path. A leading ~ that names no user stays as written."""
    return (base / os.path.expanduser(given)).resolve()  # noqa: PTH111  (pathlib raises instead)


def locate(given: str) -> Path:
    """A folder, or an `s3://` URL as an object with the methods of a path."""
    scheme, is_url, rest = given.partition("://")
    if not is_url or scheme == "file":
        return user_path(rest if is_url else given)
    if scheme != "s3" or not rest.partition("/")[0]:
        raise InputError(f"the store must be a folder or a URL like s3://bucket/name, not {given}")
    try:
        import_module("s3fs")
        from upath import UPath
    except ImportError as error:
        raise InputError(
            f"the store {given} needs {error.name}; in a clone of tailcast: pip install '.[s3]'"
        ) from None
    # Other processes write here too, so a remembered listing would be wrong.
    return cast(Path, UPath(given, use_listings_cache=False))


def is_remote(path: Path) -> bool:
    return "://" in str(path)


def is_transient(error: BaseException | None) -> bool:
    """Whether it, or an error that caused it, is an I/O fault that may pass. A full disk is not."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _PASSING:
            return True
        if _PASSING_KINDS.intersection(kind.__name__ for kind in type(error).__mro__):
            return True
        error = error.__cause__
    return False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Raise `DamageError` for absent or undecodable content, and let other I/O errors pass."""
    try:
        yield
    except (OSError, ValueError, RuntimeError, LookupError, TypeError, EOFError) as error:
        absent = isinstance(error, FileNotFoundError | NotADirectoryError)
        if is_transient(error) or (isinstance(error, OSError) and not absent):
            raise
        raise DamageError(f"{path} is missing or damaged ({error})") from error


def children(folder: Path) -> list[Path]:
    """What is directly in `folder`, by name; nothing if it does not exist."""
    try:
        if is_remote(folder):
            remote: Any = folder
            keys = (key.rstrip("/") for key in remote.fs.ls(remote.path))
            names = (key.rpartition("/")[2] for key in keys if key != remote.path)
            return [folder / name for name in sorted(names)]
        return sorted(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []


def sizes(folder: Path) -> dict[str, int]:
    """The bytes of every file below `folder`, by relative path. On S3 this is one listing."""
    if is_remote(folder):
        remote: Any = folder
        prefix = remote.path.rstrip("/") + "/"
        listed = remote.fs.find(remote.path, detail=True).items()
        return {name.removeprefix(prefix): i["size"] for name, i in listed if prefix in name}
    found = {}
    for parent, _, names in os.walk(folder, onerror=_raise_unless_absent):
        inside = Path(parent).relative_to(folder)
        for name in names:
            with suppress(FileNotFoundError):  # a draft that has just been renamed
                found[(inside / name).as_posix()] = Path(parent, name).stat().st_size
    return found


def _raise_unless_absent(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


def remove(path: Path) -> None:
    """Delete a file, or a folder with its content, if it is there."""
    with suppress(FileNotFoundError):
        if is_remote(path):
            remote: Any = path
            # By key: fsspec would read brackets in a path as a pattern.
            for key in remote.fs.find(remote.path):
                remote.fs.rm_file(key)
        elif path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def draft_beside(path: Path) -> Path:
    return path.with_name(f"{DRAFT}{uuid.uuid4().hex}")


@contextmanager
def creating(path: Path) -> Iterator[Path]:
    """A local draft that becomes `path` at the end, unless another writer got there first."""
    if is_remote(path):
        with tempfile.TemporaryDirectory(prefix="tailcast-") as scratch:
            yield Path(scratch, "draft")
            _upload(Path(scratch, "draft"), path)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_beside(path)
    try:
        yield draft
        try:
            if not path.exists():
                draft.rename(path)
        except OSError:
            if not path.exists():
                raise
    finally:
        remove(draft)


def has_dataset(path: Path) -> bool:
    return (path / "zarr.json").exists()


def _upload(draft: Path, path: Path) -> None:
    """An object appears whole, but a folder does not: a group's root `zarr.json` goes last."""
    remote: Any = path
    if draft.is_file():
        if not path.exists():
            remote.fs.pipe_file(remote.path, draft.read_bytes())
    elif not has_dataset(path):
        content = {f"{remote.path}/{name}": (draft / name).read_bytes() for name in sizes(draft)}
        root = content.pop(f"{remote.path}/zarr.json")
        remote.fs.pipe(content)
        remote.fs.pipe_file(f"{remote.path}/zarr.json", root)


def read_files(folder: Path, names: Sequence[str]) -> list[bytes | None]:
    """Each file's content, or None if it is absent. On S3 the requests overlap."""
    if not is_remote(folder):
        return [_read(f"{folder}/{name}") for name in names]
    remote: Any = folder
    keys = [f"{remote.path}/{name}" for name in names]
    found = remote.fs.cat_ranges(keys, None, None, on_error="return") if keys else []
    for own in found:
        if isinstance(own, BaseException) and not isinstance(own, FileNotFoundError):
            raise own
    return [own if isinstance(own, bytes) else None for own in found]


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123  (a Path would double the cost)
            return file.readall()
    except (FileNotFoundError, NotADirectoryError):
        return None


def replace_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Each file appears whole, over any that was there, but may not outlast a power cut."""
    if contents and is_remote(folder):
        remote: Any = folder
        remote.fs.pipe({f"{remote.path}/{name}": content for name, content in contents.items()})
        return
    root, token = str(folder), os.urandom(8).hex()
    for name, content in contents.items():
        target = f"{root}/{name}"
        _replace(target, f"{target.rpartition('/')[0]}/{DRAFT}{token}", content)


def _replace(target: str, draft: str, content: bytes) -> None:
    try:
        handle = os.open(draft, _NEW_FILE, 0o666)
    except FileNotFoundError:
        _make_folder(target.rpartition("/")[0])
        handle = os.open(draft, _NEW_FILE, 0o666)
    try:
        try:
            left = memoryview(content)
            while left:
                left = left[os.write(handle, left) :]
        finally:
            os.close(handle)
        os.replace(draft, target)  # noqa: PTH105
    except BaseException:
        remove(Path(draft))
        raise


def _make_folder(path: str) -> None:
    try:
        os.mkdir(path)  # noqa: PTH102
    except FileExistsError:
        pass
    except FileNotFoundError:
        _make_folder(os.path.dirname(path))  # noqa: PTH120
        with suppress(FileExistsError):
            os.mkdir(path)  # noqa: PTH102


def write_text(path: Path, text: str) -> None:
    with creating(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    with reading(path):
        return json.loads(path.read_bytes())


def compact_json(content: Any) -> str:
    """Serialise many numbers as JSON, refusing NaN and infinity.

    Python's encoder takes ten times as long over them, but only it refuses those.
    """
    text = to_json(content).decode()
    return json.dumps(content, allow_nan=False) if "NaN" in text or "Infinity" in text else text


def write_checked(folder: Path, stem: str, content: Any) -> None:
    """Write STEM.CRC.json. A changed digit leaves JSON valid, so the name carries a checksum."""
    raw = (compact_json(content) + "\n").encode()
    replace_files(folder, {f"{stem}.{zlib.crc32(raw):08x}.json": raw})


def read_checked(path: Path) -> Any:
    """Read JSON, and check it against the checksum in its name if it has one."""
    with reading(path):
        raw = path.read_bytes()
        if path.name.split(".")[1:-1] not in ([], [f"{zlib.crc32(raw):08x}"]):
            raise ValueError("its checksum differs")
        return from_json(raw)


def local_copy(path: Path) -> Path:
    """`path` itself, or a download of it that a browser can open."""
    if not is_remote(path):
        return path
    copy = Path(tempfile.mkdtemp(prefix="tailcast-"), f"{path.parent.name}-{path.name}")
    copy.write_bytes(path.read_bytes())
    return copy
