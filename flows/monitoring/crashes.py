"""Closing the record of runs whose process was killed, which could not do so themselves."""

import contextlib
from collections.abc import Iterator
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.states import Crashed

from tailcast.flows.monitoring.alerts import emit_failure
from tailcast.storage.store import Store
from tailcast.storage.store.records.presence import present, withdraw
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.sweeps import SweepFolder

OPEN_STATES = (StateType.PENDING, StateType.RUNNING, StateType.CANCELLING)
_OPEN = {"state": {"type": {"any_": OPEN_STATES}}}
_IN_THE_SAME_PROCESS = ("study", "update")


def mark_crashed(store: Store) -> None:
    """Mark as crashed the runs and sweeps whose process has ended without finishing them.

    The process must be provably gone: a run on another machine may just be slow.
    """
    for gone in (found for found in present(store) if found.alive is False):
        folder = (SweepFolder if gone.kind == "sweeps" else RunFolder)(store, gone.id)
        if not folder.manifest_path.exists():
            withdraw(store, gone.id)
            continue
        cause = f"Its process, {gone.pid}, ended without finishing it."
        with get_client(sync_client=True) as client:
            for flow_run in _open_flow_runs(client, gone.id):
                close_flow_run(client, flow_run.id, Crashed(message=cause))
                if client.read_flow(flow_run.flow_id).name == "update":
                    emit_failure(folder.name, cause, flow_run.id)
        with contextlib.suppress(OSError):  # the next run will try again
            folder.finish("crashed", error=cause)


def close_flow_run(client: SyncPrefectClient, flow_run: UUID, ending: State[Any]) -> None:
    """Put a flow run, its subflows and their tasks in the state `ending`, where they are open."""
    query = {"flow_runs": {"parent_flow_run_id": {"any_": [str(flow_run)]}, **_OPEN}}
    for subflow in client.request("POST", "/flow_runs/filter", json=query).json():
        close_flow_run(client, UUID(subflow["id"]), ending)
    for task in _open_tasks(client, flow_run):
        client.set_task_run_state(task, ending, force=True)
    if client.read_flow_run(flow_run).state_type in OPEN_STATES:
        client.set_flow_run_state(flow_run, ending, force=True)


def _open_flow_runs(client: SyncPrefectClient, name: str) -> Iterator[FlowRun]:
    """Yield the open flow runs with `name` in their name, and their open callers.

    A caller counts only if it is a deployed study or an update, which run in the same process.
    """
    query = {"flow_runs": {"name": {"like_": name}, **_OPEN}}
    for found in client.request("POST", "/flow_runs/filter", json=query).json():
        flow_run = FlowRun.model_validate(found)
        yield flow_run
        call = flow_run.parent_task_run_id
        if call and (caller := client.read_task_run(call).flow_run_id):
            parent = client.read_flow_run(caller)
            in_same_process = client.read_flow(parent.flow_id).name in _IN_THE_SAME_PROCESS
            if in_same_process and parent.state and not parent.state.is_final():
                yield parent


def _open_tasks(client: SyncPrefectClient, flow_run: UUID) -> list[UUID]:
    query = {"flow_runs": {"id": {"any_": [str(flow_run)]}}, "task_runs": _OPEN}
    return [UUID(t["id"]) for t in client.request("POST", "/task_runs/filter", json=query).json()]
