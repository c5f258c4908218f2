"""Prefect's Dask task runner, held to the cluster that it is given."""

import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cloudpickle
from distributed import Client
from prefect.context import SettingsContext, get_settings_context
from prefect.settings import get_current_settings
from prefect.task_engine import run_task_sync
from prefect_dask.client import PrefectDaskClient
from prefect_dask.task_runners import DaskTaskRunner

from tailcast.flows.runtime.cluster.local import client_options, reachable
from tailcast.flows.runtime.cluster.sealed import run_sealed
from tailcast.flows.runtime.proxies import bypass_proxies


class _Sealing(Client):
    """A Dask client that submits each task as pickled bytes, for `run_sealed` to unpack.

    It takes the call of Prefect's engine that `PrefectDaskClient` makes of a task. No task is
    a coroutine.
    """

    def submit(self, func: Callable[..., Any], **given: Any) -> Any:  # type: ignore[override]
        names = ("task", "task_run_id", "wait_for", "return_type", "parameters", "dependencies")
        arguments = {name: given[name] for name in (*names, "context")}
        settings = arguments["context"].pop("settings_context")["pickled"]
        key = f"{given['task'].name}-{given['task_run_id'].hex}"
        # `func` only calls the engine, and would be pickled whole with a second copy of the task.
        call = cloudpickle.dumps((run_task_sync, arguments))
        return super().submit(run_sealed, call, settings, key=key)


class _PickledSettings(SettingsContext):
    """Prefect's settings, serialised once. Doing so for each task would be most of its cost."""

    pickled: bytes

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"pickled": self.pickled}


class _TaskClient(PrefectDaskClient, _Sealing):
    """The client for one flow run's tasks, which may have no futures among their arguments."""

    def submit(self, func: Any, *arguments: Any, **options: Any) -> Any:
        with self._settings.model_copy():
            return super().submit(func, *arguments, **options)  # type: ignore[no-untyped-call]

    @cached_property
    def _settings(self) -> _PickledSettings:
        current = get_settings_context()
        parts: dict[str, Any] = {"profile": current.profile, "settings": current.settings}
        # The objects themselves: from plain data, a worker would read Prefect's files again.
        pickled = pickle.dumps(SettingsContext.model_construct(**parts))
        return _PickledSettings.model_construct(**parts, pickled=pickled)


class DaskRunner(DaskTaskRunner):
    """A Dask task runner that always connects to the address that it is given.

    Its base class prefers any `Client` that is open in the process, as in a notebook.
    """

    @property
    def client(self) -> PrefectDaskClient:
        if self._client is None:
            address = reachable(str(self.address))
            client = _TaskClient(address, **client_options(address))  # type: ignore[no-untyped-call]
            self._client = self._exit_stack.enter_context(client)
            client.run(bypass_proxies, get_current_settings().api.url, on_error="ignore")
        return self._client
