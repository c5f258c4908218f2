"""What is recorded about every run, sweep and analysis as it begins."""

import hashlib
import platform
import re
import secrets
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tailcast.models.study import Study
from tailcast.storage.store import FORMAT_VERSION, NUMERICS_VERSION

_LIBRARIES = (
    *("tailcast", "numpy", "scipy", "pandas", "cvxpy", "highspy", "pyvinecopulib"),
    *("xarray", "zarr", "prefect", "dask"),
)


def begin(study: Study) -> tuple[str, dict[str, Any]]:
    """A new id that is safe as a folder's name, and a manifest."""
    now = datetime.now(UTC)
    manifest = {
        "format": FORMAT_VERSION,
        "numerics": NUMERICS_VERSION,
        "started": now.isoformat(timespec="microseconds"),
        "versions": dict(_versions()),
        "platform": f"{platform.system()} {platform.machine()}",
        "seed": study.seed,
        "study": describe(study),
    }
    return f"{now:%Y%m%d-%H%M%S}-{slug(study.name)}-{secrets.token_hex(2)}", manifest


def slug(name: str) -> str:
    """Lower case and dashes, as folders' names and the keys of Prefect's artifacts allow."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "study"


def describe(study: Study) -> dict[str, Any]:
    """The study with all its defaults, as JSON data."""
    described = study.model_dump(mode="json", exclude={"data": {"prices"}})
    files = study.data.prices
    described["data"]["prices"] = list(files) if isinstance(files, tuple) else None
    return described


def describe_inputs(study: Study, prices: pd.DataFrame) -> dict[str, Any]:
    """The SHA-256 of the cleaned prices, and of each file that they came from."""
    files = study.data.prices if isinstance(study.data.prices, tuple) else ()
    return {
        "prices": hash_prices(prices),
        "first": f"{prices.index[0]:%Y-%m-%d}",
        "last": f"{prices.index[-1]:%Y-%m-%d}",
        "files": {name: _hash_file(Path(name)) for name in files},
    }


def hash_prices(prices: pd.DataFrame) -> str:
    """Covers the assets, dates and exact values, whatever files they were read from."""
    values = prices.to_numpy(dtype="<f8")
    content = hashlib.sha256("\0".join(prices.columns).encode())
    content.update(prices.index.to_numpy().astype("datetime64[D]").astype("<i8").tobytes())
    content.update(np.where(np.isnan(values), np.nan, values).tobytes())  # NaN has many forms
    return content.hexdigest()


def _hash_file(path: Path) -> str | None:
    if not path.is_file():  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _versions() -> dict[str, str]:
    libraries = {library: metadata.version(library) for library in _LIBRARIES}
    return {**libraries, "python": platform.python_version()}
