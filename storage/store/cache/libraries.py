"""Which versions of the numerical libraries computed each cached window.

The records lie beside the results, in `libraries/` of their key's folder, so results without one
read as ever. A window that was computed twice, as after damage, has the versions of the later time.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TypeAlias

from tailcast.storage.files import (
    DRAFT,
    Damage,
    DamageError,
    children,
    read_checked,
    reading,
    write_checked,
)

Versions: TypeAlias = dict[str, str]

_NUMERICAL = ("numpy", "scipy", "numba", "pyvinecopulib", "cvxpy", "highspy", "clarabel")


@cache
def installed() -> Versions:
    return {library: metadata.version(library) for library in _NUMERICAL}


def record(folder: Path, windows: Iterable[str]) -> None:
    """Record the installed versions as those that computed `windows`.

    The process that computed them calls this before it stores them.
    """
    stem = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"
    write_checked(folder / "libraries", stem, {"versions": installed(), "windows": list(windows)})


def read_all(folder: Path, damage: list[Damage]) -> dict[str, Versions]:
    """Read each window's versions from the sound records. The others are added to `damage`."""
    found: dict[str, Versions] = {}
    for path in children(folder / "libraries"):
        try:
            if path.suffix == ".json" and not path.name.startswith(DRAFT):
                with reading(path):
                    content = read_checked(path)
                    found |= dict.fromkeys(content["windows"], content["versions"])
        except DamageError as error:
            damage.append(Damage(path, str(error)))
    return found


def recorded(folder: Path, windows: Iterable[str]) -> list[Versions]:
    """Return the library versions of each of the `windows` that has a record."""
    found = read_all(folder, [])
    return [found[window] for window in windows if window in found]


def differences(used: Iterable[Versions]) -> list[str]:
    """Describe each library that was used in another version than the installed one.

    An entry reads like "numpy 2.1.0 (here 2.3.1)".
    """
    current, others = installed(), defaultdict(set)
    for versions in used:
        for library, version in versions.items():
            if current.get(library, version) != version:
                others[library].add(version)
    return [
        f"{library} {' and '.join(sorted(versions))} (here {current[library]})"
        for library, versions in sorted(others.items())
    ]
