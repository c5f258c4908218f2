"""The password of the server that `serve` starts, and how its user's commands find it."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

from tailcast.flows.runtime.processes.lifeline import LOOPBACK
from tailcast.flows.runtime.server import locks
from tailcast.flows.runtime.server.spare import new_password
from tailcast.models.errors import InputError


def password_file() -> Path:
    """Return the file in which `serve` keeps the password that it made."""
    return get_current_settings().home / "tailcast-password"


def given_password() -> str | None:
    """Return the server's password from the user's Prefect settings, if they have one."""
    secret = get_current_settings().server.api.auth_string
    return (secret and secret.get_secret_value()) or None


def keep_password() -> str:
    """Return the password in `password_file`, making it on first use."""
    path = password_file()
    with locks.holding("password"):
        path.touch(mode=0o600)
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise InputError(
                f"other users have access to the password in {path}; delete that file, and "
                "`serve` makes a new one"
            )
        if not _read(path):
            path.write_text(f"{new_password()}\n", encoding="utf-8")
        return _read(path)


def claiming_port(port: int) -> AbstractContextManager[None]:
    """Show this user's commands, while inside, that the server on `port` is their own."""
    return locks.holding(f"port-{port}")


def password_for(url: str) -> str | None:
    """Return the password for `url` if a running `serve` of this home listens there.

    Any other server gets none, even on the same port: it may be another user's.
    """
    host, _, port = urlsplit(url).netloc.rpartition(":")
    if host not in (LOOPBACK, "localhost") or not locks.is_held(f"port-{port}"):
        return None
    return given_password() or (_read(password_file()) if password_file().exists() else None)


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8").strip()
