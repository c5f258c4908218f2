"""Refusing a user's Dask cluster on which tasks would hang, fail or compute with other code."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import TYPE_CHECKING, Any

from tailcast.flows.runtime.cluster.local import client_options
from tailcast.flows.runtime.cluster.sealed import load_tasks
from tailcast.flows.runtime.proxies import bypass_proxies
from tailcast.models.errors import InputError
from tailcast.storage.files import draft_beside, locate, remove, write_text
from tailcast.storage.store import NUMERICS_VERSION, Store

if TYPE_CHECKING:
    from distributed import Client


def patience() -> float:
    """Return how many seconds a cluster may be without workers."""
    given = os.environ.get("TAILCAST_WORKER_WAIT", "60")
    if not given.isdecimal() or not int(given):
        raise InputError(f"TAILCAST_WORKER_WAIT must be a whole number of seconds, got {given!r}")
    return int(given)


@contextlib.contextmanager
def connected(scheduler: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10, **client_options(scheduler))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=patience())
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {scheduler} has no workers") from None
        yield client


def check_versions(client: "Client", address: str) -> None:
    """Refuse a cluster whose Python or tailcast version differs from this process's.

    The scheduler unpacks every task too, so it is checked as well as the workers.
    """
    scheduler = f"scheduler at {address}"
    _check_pythons(client, scheduler)
    # The function sent is the standard library's, so that a machine without tailcast can answer.
    answers = client.run(metadata.version, "tailcast", on_error="return")
    found = {scheduler: _on_scheduler(client, metadata.version, "tailcast")}
    found |= {f"worker {worker}": answer for worker, answer in answers.items()}
    local_version = metadata.version("tailcast")
    for who, remote_version in found.items():
        if remote_version != local_version:
            has = f"tailcast {remote_version}" if isinstance(remote_version, str) else "no tailcast"
            raise InputError(f"the Dask {who} has {has}; install {local_version} there")
    if problem := _on_scheduler(client, load_tasks):
        raise InputError(f"the Dask {scheduler} cannot load tailcast's tasks: {problem!r}")


def _check_pythons(client: "Client", scheduler: str) -> None:
    """Refuse a scheduler or worker that runs another version of Python.

    Tasks travel as bytecode, which crashes another Python. This check sends no code.
    """
    versions: Any = client.get_versions()
    found = {scheduler: versions["scheduler"]}
    found |= {f"worker {worker}": report for worker, report in versions["workers"].items()}
    local_python = f"{sys.version_info.major}.{sys.version_info.minor}"
    for who, report in found.items():
        if (remote_python := ".".join(report["host"]["python"].split(".")[:2])) != local_python:
            raise InputError(
                f"the Dask {who} runs Python {remote_python}, and this process {local_python}; "
                f"start the whole cluster with Python {local_python}"
            )


def _on_scheduler(client: "Client", function: Callable[..., Any], *arguments: str) -> Any:
    """Call a function on the scheduler, and return its result or the error that it raised."""
    try:
        return client.run_on_scheduler(function, *arguments)
    except Exception as error:  # noqa: BLE001  (whatever it is, the user needs to read it)
        return error


def check_reach(client: "Client", store: Store) -> None:
    """Refuse a cluster whose workers cannot use the store or reach the Prefect API.

    Each worker must see a file that we have just written, and write one of its own.
    """
    from prefect.settings import get_current_settings

    store.create()
    token = draft_beside(store.root / "token")
    write_text(token, "")
    try:
        asked = (str(store.root), token.name, NUMERICS_VERSION, get_current_settings())
        answers = client.run(find_problem, *asked, on_error="return")
    finally:
        remove(token)
    for worker, problem in answers.items():
        if problem:
            told = problem if isinstance(problem, str) else f"cannot be checked: {problem!r}"
            raise InputError(f"the Dask worker {worker} {told}")


def find_problem(root: str, token: str, numerics: int, settings: Any) -> str | None:
    """Say why this worker cannot run tasks, or return None if it can.

    It runs on a worker, with the Prefect settings that its tasks would get.
    """
    from prefect.context import SettingsContext
    from prefect.settings import Profile

    from tailcast.flows.runtime.server.api import new_client

    if numerics != NUMERICS_VERSION:
        return f"has a tailcast with numerics version {NUMERICS_VERSION}, not {numerics}"
    try:
        if not (locate(root) / token).exists():
            return (
                f"does not see the store {root}; it must be mounted at the same path there, or be "
                "an s3:// URL that the worker has credentials for"
            )
        write_text(probe := draft_beside(locate(root) / token), "")
        remove(probe)
    except Exception as error:  # noqa: BLE001  (whatever it is, the user needs to read it)
        return f"cannot use the store {root}: {error}"
    bypass_proxies(settings.api.url)
    with SettingsContext(profile=Profile(name="driver"), settings=settings):
        if problem := new_client().api_healthcheck():
            return (
                f"cannot reach the Prefect API at {settings.api.url} ({problem}); set "
                "PREFECT_API_URL to a server that the workers can reach"
            )
    return None
