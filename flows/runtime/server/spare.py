"""A process for the temporary server, which imports Prefect while we do and then waits.

It opens no port and no database before it is told to. This module is light enough to import first.
"""

import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from tailcast.flows.runtime.processes.child import Child
from tailcast.flows.runtime.proxies import bypass_proxies

SERVER_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"

_spares: list[tuple[Child, str]] = []


@contextmanager
def spare_server() -> Iterator[None]:
    """Keep a spare server process waiting while inside, unless an API is already named.

    None starts once Prefect is imported, since its settings may then differ from those that a child
    would read.
    """
    if _spares or "prefect" in sys.modules or os.environ.get("PREFECT_API_URL"):
        yield
        return
    _spares.append(_waiting_server({}))
    try:
        yield
    finally:
        dismiss_spare()


def dismiss_spare() -> None:
    if _spares:
        _spares.pop()[0].kill()


def start_server(settings: Mapping[str, str]) -> tuple[Child, str]:
    """Start a temporary server without waiting for it, and return it with its password."""
    server, password = _spares.pop() if _spares else _waiting_server(settings)
    server.go_ahead()
    return server, password


def server_environment(settings: Mapping[str, str]) -> dict[str, str]:
    env = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", **os.environ, **settings}
    if not env.get(SERVER_PASSWORD):  # with an empty one, Prefect would refuse everybody
        env.pop(SERVER_PASSWORD, None)
    return env


def new_password() -> str:
    """Return a random password in Prefect's form, user:password."""
    return f"tailcast:{secrets.token_urlsafe(32)}"


def _waiting_server(settings: Mapping[str, str]) -> tuple[Child, str]:
    bypass_proxies()
    env = server_environment(settings)
    # In the environment, since other users can read a command line.
    password = env.setdefault(SERVER_PASSWORD, new_password())
    module = "tailcast.flows.runtime.server.server_process"
    return Child("Prefect server", module, env=env), password
