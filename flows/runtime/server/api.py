"""The Prefect API that records runs: the user's own, or a temporary one on loopback."""

import atexit
import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    get_current_settings,
    temporary_settings,
)

from tailcast.flows.runtime.processes.child import Child
from tailcast.models.errors import InputError

SERVER_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"

_servers: dict[str, tuple[Child, str]] = {}
"""Temporary servers and their passwords, by the settings that they were started with."""


@contextmanager
def prefect_api() -> Iterator[None]:
    """Point Prefect at one API. Without this, every Dask worker would start a server of its own.

    A temporary server lasts until the interpreter exits, so later runs need not wait for it.
    """
    if (url := get_current_settings().api.url) is not None:
        if problem := api_problem():
            raise InputError(
                f"cannot reach the Prefect API at {url} ({problem}); start it, or unset "
                "PREFECT_API_URL to let tailcast run a temporary one"
            )
        yield
        return
    server, password = _temporary_server()
    with connected_to(server.address, password):
        yield


@contextmanager
def connected_to(api: str, password: str | None) -> Iterator[None]:
    """Tasks take these settings to their workers."""
    with temporary_settings({PREFECT_API_URL: api, PREFECT_API_AUTH_STRING: password}):
        yield


def has_api() -> bool:
    """Whether `prefect_api` would do without starting a server."""
    return get_current_settings().api.url is not None or _running_server() is not None


def api_problem() -> Exception | None:
    """Why the configured API does not answer. Its health check would pass without a password."""
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPError as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
            raise InputError(
                f"the Prefect API at {get_current_settings().api.url} refuses our credentials; "
                "check PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud"
            ) from None
        return error
    return None


def _temporary_server() -> tuple[Child, str]:
    if _chosen_settings().get("PREFECT_SERVER_EPHEMERAL_ENABLED") == "False":
        raise InputError("your Prefect settings forbid a temporary server; set PREFECT_API_URL")
    if found := _running_server():
        return found
    env = child_environment()
    # In the environment, since other users can read a command line.
    password = env.setdefault(SERVER_PASSWORD, f"tailcast:{secrets.token_urlsafe(32)}")
    server = Child("Prefect server", "tailcast.flows.runtime.server.server_process", env=env)
    atexit.register(server.stop)
    _servers[_settings_key()] = server, password
    return _servers[_settings_key()]


def _running_server() -> tuple[Child, str] | None:
    found = _servers.get(_settings_key())
    return found if found and found[0].running else None


def _settings_key() -> str:
    return repr(sorted(_chosen_settings().items()))


def child_environment() -> dict[str, str]:
    env = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", **os.environ, **_chosen_settings()}
    if not env.get(SERVER_PASSWORD):  # with an empty one, Prefect would refuse everybody
        env.pop(SERVER_PASSWORD, None)
    return env


def _chosen_settings() -> dict[str, str]:
    """What the user set, in the environment, a profile or a settings file."""
    return get_current_settings().to_environment_variables(exclude_unset=True)


@contextmanager
def quiet_console() -> Iterator[None]:
    """Keep Prefect's log out of the terminal, unless the user set its level. The UI gets it."""
    loggers = (
        logging.getLogger(),
        *map(logging.getLogger, ("prefect.flow_runs", "prefect.task_runs")),
    )
    levels = {
        handler: handler.level
        for logger in loggers
        for handler in logger.handlers
        if isinstance(handler, PrefectConsoleHandler)
        and "PREFECT_LOGGING_LEVEL" not in _chosen_settings()
    }
    for handler in levels:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


def await_task_records(flow_run: UUID, expected: int, seconds: float = 15) -> None:
    """Wait until the API shows `expected` finished tasks.

    Task states travel as events. If the workers or a temporary server stop first, the UI shows
    those tasks as running for ever.
    """
    of_this_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run]))
    query = {
        "flow_runs": of_this_run.model_dump(mode="json"),
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
    }
    deadline = time.monotonic() + seconds
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            if client.request("POST", "/task_runs/count", json=query).json() >= expected:
                return
            time.sleep(0.1)
