"""Reading one window of a cube part.

A local chunk is read straight from its file, since zarr's machinery costs ten times the reading.
Both arrays are stored with no compression and a CRC-32C checksum.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numcodecs import CRC32C, VLenUTF8
from numpy.typing import NDArray

from tailcast.storage.files import is_remote

_CHECKSUM = CRC32C(location="end")


def read_scenarios(path: Path, part: xr.Dataset, position: int) -> NDArray[np.float32]:
    returns = part["returns"].variable
    if is_remote(path):
        return returns[position].to_numpy()
    raw = _CHECKSUM.decode((path / f"returns/c/{position}/0/0").read_bytes())
    return np.frombuffer(raw, "<f4").reshape(returns.shape[1:])


def read_summaries(path: Path, part: xr.Dataset, positions: Sequence[int]) -> list[str]:
    """Empty where a window is not complete."""
    if is_remote(path):
        return list(part["summary"].variable[list(positions)].to_numpy().tolist())
    return [_text(path / f"summary/c/{position}") for position in positions]


def _text(chunk: Path) -> str:
    try:
        (text,) = VLenUTF8().decode(_CHECKSUM.decode(chunk.read_bytes()))
    except FileNotFoundError:
        return ""
    return str(text)
