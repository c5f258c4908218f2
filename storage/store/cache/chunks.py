"""The chunks of a cube part: one of scenarios, one of the fit and one of the summary per window."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.arrays import Dates
from tailcast.storage.files import compact_json, read_files, remove, replace_files, sizes
from tailcast.storage.store import digest
from tailcast.storage.store.arrays import Array, Group, whole, write_group

_BY_WINDOW = ("returns", "fit", "summary")
_CHECKSUM_BYTES = 4
_AT_ONCE_BYTES = 4_000_000
"""The bytes of scenarios to write in one batch. Uploads overlap, but each chunk is a copy."""
_FEW_ASSETS = 4
"""The most assets whose fit takes one block of a disk whether it is compressed or not."""


def chunk_name(array: str, position: int) -> str:
    return f"{array}/c/{position}/0/0" if array == "returns" else f"{array}/c/{position}"


def part_name(fingerprints: list[str]) -> str:
    return f"{fingerprints[0][:10]}_{fingerprints[-1][:10]}_{digest(fingerprints)[:12]}.zarr"


class Part:
    """One zarr group of a cube, holding a fixed list of windows.

    Callers turn its errors into damage with `reading`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def create(
        self,
        spec: dict[str, Any],
        fingerprints: list[str],
        dates: Dates,
        scenarios: int,
        lean: bool,
    ) -> None:
        """Create the group, with room for every window.

        Summaries take most of a `lean` part's space, so they are compressed like its fits.
        """
        count, size = len(dates), (scenarios, len(spec["assets"]))
        packed = ("crc32c",) if size[1] <= _FEW_ASSETS else ("zstd", "crc32c")
        dims, labelled = ("date", "scenario", "asset"), {"coordinates": "fingerprint"}
        # Compression would save 8% of the scenarios' space; a checksum catches a damaged chunk.
        arrays = {
            "returns": Array(dims, (count, *size), (1, *size), "float32", ("crc32c",), labelled),
            "fit": Array(dims[:1], (count,), (1,), "string", packed, labelled),
            "summary": Array(
                dims[:1], (count,), (1,), "string", packed if lean else ("crc32c",), labelled
            ),
        }
        files = {f"{name}/zarr.json": array.metadata() for name, array in arrays.items()}
        files |= whole("date", ("date",), dates) | whole("fingerprint", ("date",), fingerprints)
        write_group(self.path, {"spec": spec}, files | whole("asset", ("asset",), spec["assets"]))

    @cached_property
    def labels(self) -> tuple[list[str], list[str]]:
        """The windows' fingerprints and the assets' names, checked against what was written.

        A lost chunk reads as blanks, but the part's name hashes the fingerprints.
        """
        group = Group(self.path, ("fingerprint", "date", "asset"))
        names, assets = group["fingerprint"].tolist(), group["asset"].tolist()
        if not (
            self.path.name == part_name(names)
            and np.datetime_as_string(group["date"], "D").tolist() == [n[:10] for n in names]
            and assets == group.attributes["spec"]["assets"]
            and self._arrays["returns"].shape[::2] == (len(names), len(assets))
        ):
            raise ValueError("its labels are not those that were written")
        return names, assets

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one window's scenarios: (scenarios, assets)."""
        return self._arrays["returns"].shape[1:]

    @property
    def scenario_bytes(self) -> int:
        return 4 * math.prod(self.shape) + _CHECKSUM_BYTES

    def fetch(self, array: str, positions: Sequence[int]) -> list[bytes | None]:
        return read_files(self.path, [chunk_name(array, position) for position in positions])

    def text(self, array: str, content: bytes | None) -> str:
        """Decode a fetched fit or summary; empty if it was not written."""
        return "" if content is None else str(self._arrays[array].decode(content)[0])

    def scenarios(self, position: int) -> NDArray[np.float32] | None:
        (content,) = self.fetch("returns", [position])
        return None if content is None else self._arrays["returns"].decode(content)[0]

    def write_scenarios(self, windows: Mapping[int, NDArray[np.float32]]) -> None:
        """Write each window's scenarios at its position, padding missing rows with NaN."""
        chunks: dict[str, bytes] = {}
        for position, scenarios in windows.items():
            spare = ((0, self.shape[0] - len(scenarios)), (0, 0))
            padded = np.pad(scenarios, spare, constant_values=np.nan) if spare[0][1] else scenarios
            content = self._arrays["returns"].encode(padded.reshape(self.shape))
            chunks[chunk_name("returns", position)] = content
            if len(chunks) * len(content) >= _AT_ONCE_BYTES:
                replace_files(self.path, chunks)
                chunks = {}
        replace_files(self.path, chunks)

    def with_scenarios(self) -> set[int]:
        """Return the positions whose scenarios are stored."""
        names = sizes(self.path / "returns")
        return {int(name.split("/")[1]) for name in names if name.endswith("/0/0")}

    def remove_scenarios(self, position: int) -> None:
        remove(self.path / "returns" / "c" / str(position))

    def write_records(self, array: str, records: Mapping[int, dict[str, Any]]) -> None:
        """Write fits or summaries, by position."""
        encode = self._arrays[array].encode
        texts = {at: compact_json(record) for at, record in records.items()}
        chunks = {chunk_name(array, at): encode([text]) for at, text in texts.items()}
        replace_files(self.path, chunks)

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        found = read_files(self.path, [f"{name}/zarr.json" for name in _BY_WINDOW])
        if None in found:
            raise FileNotFoundError("an array's zarr.json is not there")
        return dict(zip(_BY_WINDOW, map(Array.parse, found), strict=True))
