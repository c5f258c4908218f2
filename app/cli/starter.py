"""The commented study file that `tailcast init` writes."""

import json
import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from tailcast.models.errors import InputError
from tailcast.models.study.data import Data
from tailcast.models.volatility.base import FEWEST_TO_FILTER
from tailcast.storage.exports.destination import write_new_files
from tailcast.storage.inputs.prices.panel import inspect_prices
from tailcast.storage.inputs.prices.reading import read
from tailcast.storage.inputs.tables.formats.sources import is_url, locate

_BUNDLED = resources.files("tailcast.data")
_SAMPLE = "sample_us16.csv"
_EXAMPLES = {"assets": "[AAPL, MSFT]", "start": "2005-01-01", "end": "2009-12-31"}


def write_starter(
    study: Path, prices: Sequence[str | Path], adjusted: bool = False, **keys: Any
) -> None:
    """Write a starter study, with windows that suit the length of `prices`.

    Without any prices, copy the sample beside the study.

    The prices are read with the `data` keys in `keys`, which the study then has. It calls them
    `adjusted` only if the user or their columns say so, or they are the sample.
    """
    if os.path.lexists(study):
        raise InputError(f"{study} exists already; choose another name or remove it")
    folder, credit = study.resolve().parent, ""
    sample = folder / _SAMPLE
    prices = [locate(str(file), Path()) for file in prices]
    data = Data.parse(prices=prices or [str(_BUNDLED / _SAMPLE)], **keys)
    reading = (inspect_prices if keys.keys() & _EXAMPLES else read)(data)
    rows = len(reading.prices)
    adjusted = adjusted or not prices or reading.adjusted.issuperset(reading.prices.columns)
    given = data.model_dump(mode="json", include=set(keys))
    lines = [f"  {key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in given.items()]
    lines += [f"  # {key}: {value}\n" for key, value in _EXAMPLES.items() if key not in given]
    contents = {}
    if not prices:
        if not sample.exists():
            contents[_SAMPLE] = (_BUNDLED / _SAMPLE).read_bytes()
        credit = (
            "  # The sample is from skfolio 1.12.2 (BSD-3-Clause). It is for tests and\n"
            "  # examples only, not for investment or commercial use.\n"
        )
    files = [_as_written(str(file), folder) for file in prices or [str(sample)]]
    text = Template((_BUNDLED / "starter.yaml").read_text(encoding="utf-8")).substitute(
        name=json.dumps(study.stem),
        credit=credit,
        adjusted=json.dumps(adjusted),
        keys="".join(lines),
        prices=json.dumps(files[0] if len(files) == 1 else files, ensure_ascii=False),
        windows=[n for n in (250, 500) if n + 50 < rows] or [max(rows // 2, FEWEST_TO_FILTER)],
    )
    write_new_files(folder, contents | {study.name: text.encode()}, list(map(str, prices)))


def _as_written(location: str, folder: Path) -> str:
    """Return a file's location as the study should write it.

    It is relative where the file lies in or near the study's folder, so that both can move.
    """
    if is_url(location):
        return location
    path = Path(location)
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()
