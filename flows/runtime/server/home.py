"""Prefect's home folder, which holds its database and the password and logs of `serve`.

Importing Prefect already reads that folder, so this module imports it only when called.
"""

import errno
import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tailcast.models.errors import InputError

if TYPE_CHECKING:
    from prefect.settings import Settings

_REMEDY = "set PREFECT_HOME to a folder that you can write to"


def prefect_settings() -> "Settings":
    """Import Prefect and return its settings. Call this before any other import of Prefect."""
    # A command that needs the folder is refused by `writable_home`. Others can do without it.
    warnings.filterwarnings("ignore", "Failed to create the Prefect home directory")
    try:
        from prefect.settings import get_current_settings

        return get_current_settings()
    except PermissionError as error:
        raise InputError(
            f"Prefect cannot read {error.filename} ({error.strerror}); {_REMEDY}"
        ) from None


def writable_home() -> Path:
    """Return Prefect's home, refusing one that cannot be written. A new one is private."""
    home = prefect_settings().home
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home).close()
        if (database := home / "prefect.db").exists() and not os.access(database, os.W_OK):
            raise PermissionError(errno.EACCES, f"{database.name} is read-only")
    except OSError as error:
        raise InputError(
            f"cannot write to Prefect's home {home} ({error.strerror}); {_REMEDY}"
        ) from None
    return home
