"""Prefect's Dask task runner, held to the cluster that it is given."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import Client
from prefect.settings import get_current_settings
from prefect_dask.client import PrefectDaskClient
from prefect_dask.task_runners import DaskTaskRunner

from tailcast.flows.runtime.cluster.local import client_options, reachable
from tailcast.flows.runtime.cluster.sealed import run_sealed
from tailcast.flows.runtime.proxies import bypass_proxies


class _Sealing(Client):
    """A Dask client that submits each task as pickled bytes, for `run_sealed` to unpack.

    It takes the call of Prefect's engine that `PrefectDaskClient` makes of a task.
    """

    def submit(self, func: Callable[..., Any], **given: Any) -> Any:  # type: ignore[override]
        names = ("task", "task_run_id", "wait_for", "return_type", "parameters", "dependencies")
        arguments = {name: given[name] for name in (*names, "context")}
        settings = pickle.dumps(arguments["context"].pop("settings_context"))
        key = f"{given['task'].name}-{given['task_run_id'].hex}"
        call = cloudpickle.dumps((func, arguments))
        return super().submit(run_sealed, call, settings, key=key)


class _TaskClient(PrefectDaskClient, _Sealing):
    """The client for Prefect's tasks only, which may have no futures among their arguments."""


class ClusterTaskRunner(DaskTaskRunner):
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
