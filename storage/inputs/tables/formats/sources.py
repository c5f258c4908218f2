"""Finding the files that paths, folders, patterns and URLs name, and unpacking them."""

import glob
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from tailcast.models.errors import InputError
from tailcast.models.specs.table_file import SUFFIX
from tailcast.models.specs.table_file import is_url as is_url
from tailcast.models.specs.table_file import shown as shown
from tailcast.storage.files import user_path
from tailcast.storage.inputs.tables.formats.limits import check_limit

_PACKINGS = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
}
"""fsspec's name for each packing, by a file's first bytes: downloads often have a wrong suffix."""
_DEEPEST = 3
_YAML_ESCAPES = {
    ord(character): f"\\{letter}"
    for character, letter in zip("\a\b\t\n\v\f\r\x1b\x85\u2028\u2029", "abtnvfreNLP", strict=True)
}


class UnreadableFileError(InputError):
    """A file that is missing or cannot be opened, whatever the table in it was to be."""


class _File(NamedTuple):
    """A file that has not been read yet. Its `size` is 0 if it does not declare one."""

    name: str
    size: int
    open: Callable[[], Any]


@dataclass(frozen=True)
class Source:
    """One unpacked file. `name` is for messages, and `packing` lists the layers taken off."""

    name: str
    content: bytes
    packing: tuple[str, ...] = ()

    @property
    def stem(self) -> str:
        """The name of an asset that its file does not name: BRK.B for BRK.B.csv.gz."""
        return SUFFIX.sub("", re.split(r"[/\\]", self.name)[-1]) or "price"

    def form(self, kind: str) -> str:
        """Describe a file of this `kind` with its packing, as in "gzip, Parquet"."""
        return ", ".join([*self.packing, kind])

    @property
    def is_parquet(self) -> bool:
        return self.content.startswith(b"PAR1") and self.content.endswith(b"PAR1")

    @property
    def is_workbook(self) -> bool:
        marks = (b"xl/workbook.", b"application/vnd.oasis.opendocument.spreadsheet")
        zipped = self.content.startswith(b"PK\x03\x04") and any(m in self.content for m in marks)
        return zipped or self.content.startswith(b"\xd0\xcf\x11\xe0")


def locate(location: str, folder: Path) -> str:
    """Make a path or pattern that is relative to `folder` absolute; a URL stays as it is.

    Backslashes separate folders on every system, so that a study from Windows runs anywhere.
    """
    if is_url(location):
        return location
    if "\0" in location:
        raise UnreadableFileError(f"{location!r} is not a path; put it in single quotes")
    literal = user_path(location, folder)
    if os.path.lexists(literal):
        return str(literal)
    # In double quotes, YAML has made a tab of the \t in data\today.csv.
    written = location.translate(_YAML_ESCAPES)
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]", written):
        return written
    return str(user_path(written.replace("\\", "/"), folder))


def open_sources(locations: Sequence[str]) -> Iterator[Source]:
    """Yield the files one at a time, so that only one is in memory.

    Folders are read in name order.
    """
    count = 0
    for location in locations:
        with refusing(shown(location)):
            files = _remote(location) if is_url(location) else local_files(location)
        if not files:
            raise UnreadableFileError(
                f"no tables at {shown(location)}; expected .csv, .tsv, .txt, .xlsx, .parquet, "
                ".gz or .zip files"
            )
        check_limit(count + len(files), "files", shown(location))
        for file in files:
            for source in _unpacked(file):
                check_limit(count := count + 1, "files", shown(location))
                yield source


@contextmanager
def refusing(name: str) -> Iterator[None]:
    """Turn any failure into a refusal, since each file system and format has errors of its own."""
    try:
        yield
    except (InputError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except FileNotFoundError:
        raise UnreadableFileError(
            f"cannot read the file {name}: No such file or directory"
        ) from None
    except BaseException as error:  # A panic in the Excel library is not an Exception.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        cause = " ".join(map(shown, cause.split()))[:200]
        raise UnreadableFileError(f"cannot read the file {name}: {cause}") from error


def is_price_file(name: str) -> bool:
    """Whether a file's name is that of a table to read.

    The hidden and lock files that macOS and Excel leave behind are not, nor is a read-me.
    """
    last = PurePosixPath(name).name.lower()
    return bool(SUFFIX.search(last)) and not last.startswith((".", "~$", "readme", "license"))


def local_files(location: str) -> list[_File]:
    path = Path(location)
    if path.is_dir():
        paths = [file for file in path.iterdir() if file.is_file() and is_price_file(file.name)]
    elif not path.exists() and glob.has_magic(location):
        # Brackets in the name of a folder that exists are not part of the pattern.
        root = next(folder for folder in path.parents if folder.is_dir())
        found = root.glob(str(path.relative_to(root)))
        paths = [file for file in found if file.is_file() and not file.name.startswith((".", "~$"))]
    else:
        paths = [path]
    return [
        _File(str(file), file.stat().st_size, partial(file.open, "rb")) for file in sorted(paths)
    ]


def _remote(url: str) -> list[_File]:
    import fsspec

    system, path = fsspec.core.url_to_fs(url)
    if url.lower().startswith("http") and "*" not in url and not url.endswith("/"):
        # Streamed, since many servers that make files on demand refuse ranges.
        return [_File(shown(url), 0, partial(system.open, path, "rb", block_size=0))]
    if system.isdir(path):
        paths = [file for file in system.ls(path, detail=False) if is_price_file(file)]
    elif glob.has_magic(path) and not system.exists(path):
        paths = [file for file in system.glob(path) if system.isfile(file)]
    else:
        paths = [path]
    return [
        _File(shown(system.unstrip_protocol(p)), system.size(p) or 0, partial(system.open, p, "rb"))
        for p in sorted(paths)
    ]


def _unpacked(file: _File, layers: tuple[str, ...] = ()) -> Iterator[Source]:
    """Yield the file itself, or else each table that is packed in it."""
    if len(layers) > _DEEPEST:
        raise InputError(f"{file.name} is packed more than {_DEEPEST} times over; unpack it")
    source = Source(file.name, _read(file), layers)
    packing = next(
        (name for mark, name in _PACKINGS.items() if source.content.startswith(mark)), ""
    )
    members = _members(source, packing) if packing else []
    if not members:
        yield source
    for member in members:
        yield from _unpacked(member, (*layers, packing))


def _read(file: _File) -> bytes:
    """Return the content, counted as it comes, because a declared size may be absent or false."""
    check_limit(file.size, "bytes", file.name)
    content = io.BytesIO()
    with refusing(file.name), file.open() as stream:
        while piece := stream.read(2**20):
            check_limit(content.tell() + len(piece), "bytes", file.name)
            content.write(piece)
    return content.getvalue()


def _members(source: Source, packing: str) -> list[_File]:
    """List the files packed in `source`. A workbook is a zip too, but is read whole."""
    from fsspec.compression import compr

    packed = io.BytesIO(source.content)
    if packing != "zip":
        return [_File(source.name, 0, partial(compr[packing], packed, mode="rb"))]
    with refusing(source.name):
        archive = zipfile.ZipFile(packed)
    check_limit(sum(member.file_size for member in archive.infolist()), "bytes", source.name)
    names = sorted(name for name in archive.namelist() if not name.endswith("/"))
    if source.is_workbook and {"[Content_Types].xml", "mimetype"} & set(names):
        return []
    tables = names if len(names) == 1 else list(filter(is_price_file, names))
    if not tables:
        raise InputError(f"{source.name} holds no tables; expected .csv, .tsv, .txt or .xlsx files")
    return [_File(f"{source.name}/{name}", 0, partial(archive.open, name)) for name in tables]
