"""Tasks that travel as bytes, so that the scheduler need not import Prefect or the models."""

import pickle
from typing import Any


def load_tasks() -> None:
    """Do nothing: a scheduler that can receive this function can load tailcast's tasks."""


def run_sealed(call: bytes, settings: bytes) -> Any:
    """Unpickle a task's call and Prefect settings, and run the call on this worker.

    Both arguments come from the driver, through Dask, as any task does.
    """
    from tailcast.flows.runtime.server.api import one_client

    function, arguments = pickle.loads(call)
    with pickle.loads(settings), one_client():
        return function(**arguments)
