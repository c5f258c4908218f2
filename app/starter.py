"""The commented study file that `tailcast init` writes."""

import json
import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from tailcast.models.errors import InputError
from tailcast.models.volatility.base import FEWEST_TO_FILTER
from tailcast.storage.price_files import read_prices

_BUNDLED = resources.files("tailcast.data")
_SAMPLE = "sample_us16.csv"


def write_starter(study: Path, prices: Sequence[Path]) -> None:
    """Fit the windows to the length of `prices`. Without any, copy the sample beside the study."""
    if study.exists():
        raise InputError(f"{study} exists already; choose another name or remove it")
    folder, credit = study.resolve().parent, ""
    sample = folder / _SAMPLE
    rows = len(read_prices([str(path) for path in prices] or [str(_BUNDLED / _SAMPLE)]))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not prices:
            if not sample.exists():
                sample.write_bytes((_BUNDLED / _SAMPLE).read_bytes())
            prices = [sample]
            credit = (
                "  # The sample is from skfolio 1.12.2 (BSD-3-Clause). It is for tests and\n"
                "  # examples only, not for investment or commercial use.\n"
            )
        files = [_as_written(path.resolve(), folder) for path in prices]
        text = Template((_BUNDLED / "starter.yaml").read_text(encoding="utf-8")).substitute(
            name=json.dumps(study.stem),
            credit=credit,
            prices=json.dumps(files[0] if len(files) == 1 else files, ensure_ascii=False),
            windows=[n for n in (250, 500) if n + 50 < rows] or [max(rows // 2, FEWEST_TO_FILTER)],
        )
        study.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {study}: {error.strerror}") from error


def _as_written(path: Path, folder: Path) -> str:
    """Relative where the file lies in or near the study's folder, so that both can move."""
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()
