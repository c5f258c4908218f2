"""The Prefect API that records runs: the user's own, or a temporary one on loopback."""

import atexit
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from tailcast.flows.child import Child
from tailcast.models.errors import InputError

_servers: dict[str, Child] = {}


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
    with temporary_settings({PREFECT_API_URL: _temporary_server().address}):
        yield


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


def _temporary_server() -> Child:
    chosen = _chosen_settings()
    if chosen.get("PREFECT_SERVER_EPHEMERAL_ENABLED") == "False":
        raise InputError("your Prefect settings forbid a temporary server; set PREFECT_API_URL")
    key = repr(sorted(chosen.items()))
    if key not in _servers or not _servers[key].running:
        env = child_environment()
        _servers[key] = Child("Prefect server", "tailcast.flows.server_process", env=env)
        atexit.register(_servers[key].stop)
    return _servers[key]


def child_environment() -> dict[str, str]:
    return {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", **os.environ, **_chosen_settings()}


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
