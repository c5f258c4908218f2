"""What is recorded about every run and analysis as it begins."""

import re
import secrets
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from tailcast.models.study import Study
from tailcast.storage.store import FORMAT_VERSION, NUMERICS_VERSION

_LIBRARIES = ("tailcast", "numpy", "scipy", "cvxpy", "highspy", "xarray", "zarr", "prefect", "dask")


def begin(study: Study) -> tuple[str, dict[str, Any]]:
    """A new id that is safe as a folder's name, and a manifest."""
    now = datetime.now(UTC)
    name = re.sub(r"[^a-z0-9]+", "-", study.name.lower())[:40].strip("-") or "study"
    described = study.model_dump(mode="json", exclude={"data": {"prices"}})
    files = study.data.prices
    described["data"]["prices"] = list(files) if isinstance(files, tuple) else None
    manifest = {
        "format": FORMAT_VERSION,
        "numerics": NUMERICS_VERSION,
        "started": now.isoformat(timespec="microseconds"),
        "versions": {library: metadata.version(library) for library in _LIBRARIES},
        "study": described,
    }
    return f"{now:%Y%m%d-%H%M%S}-{name}-{secrets.token_hex(2)}", manifest
