"""Closing the flow runs that a worker had taken when it was stopped or killed.

Prefect leaves them open for ever, and an open update keeps its deployment's only slot.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import psutil
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, StateType, Worker, WorkerStatus
from prefect.states import Cancelled, Crashed, Scheduled

from tailcast.flows.deployed import record_alert, study_name, update_study
from tailcast.flows.monitoring.alerts import UPDATE_FAILED, emit_failure
from tailcast.flows.monitoring.crashes import OPEN_STATES, close_flow_run
from tailcast.flows.runtime.server import locks

_CAUSE = "Its worker was stopped or killed before it finished."
_LONGEST_HANDOVER = timedelta(minutes=5)
"""How long a worker may take to put its name on a run. It usually needs under a second."""
_LAST_MINUTES = timedelta(minutes=2)
"""A run that failed this shortly before its worker ended may not have had time to alert."""


def close_lost_runs(pool: str) -> None:
    """Close the pool's runs that nothing is working on, and alert each such update once.

    A worker of this Prefect home counts as ended as soon as its lock is free. Any other does once
    Prefect shows it as offline, after three missed heartbeats.
    """
    known = locks.known_workers()
    with get_client(sync_client=True) as client:
        # Runs before workers, so that a worker that has only just started is not missed.
        open_runs = _read_runs(client, pool, OPEN_STATES)
        workers = client.read_workers_for_work_pool(pool)
        live = [
            worker
            for worker in workers
            if known.get(worker.name, worker.status == WorkerStatus.ONLINE)
        ]
        ended = [worker for worker in workers if known.get(worker.name) is False]
        if ended:
            for run in _read_runs(client, pool, [StateType.CRASHED, StateType.FAILED]):
                if any(_failed_as_it_ended(run, worker) for worker in ended):
                    _settle(client, run)
        for run in open_runs:
            if not _has_worker(run, live) and not _has_process(run):
                _settle(client, run)
    for worker in ended:
        locks.forget(worker.name)


def _read_runs(client: SyncPrefectClient, pool: str, states: Sequence[StateType]) -> list[FlowRun]:
    """Return the latest runs of the pool's deployments that are in one of `states`."""
    query = {
        "work_pools": {"name": {"any_": [pool]}},
        "flow_runs": {"state": {"type": {"any_": states}}, "deployment_id": {"is_null_": False}},
        "sort": "EXPECTED_START_TIME_DESC",
    }
    found = client.request("POST", "/flow_runs/filter", json=query).json()
    return [FlowRun.model_validate(run) for run in found]


def _worker_name(run: FlowRun) -> object:
    return run.labels.get("prefect.worker.name")


def _has_worker(run: FlowRun, live: Sequence[Worker]) -> bool:
    """Return whether one of the `live` workers has the run, or may just be taking it."""
    if run.state and run.state.name == "Pending":
        # A worker signs a run only after this state, so any name is that of an earlier attempt.
        taken = run.state.timestamp
        recent = datetime.now(UTC) - taken < _LONGEST_HANDOVER
        return recent and any(worker.created and worker.created <= taken for worker in live)
    return any(worker.name == _worker_name(run) for worker in live)


def _has_process(run: FlowRun) -> bool:
    """Return whether the run's process is on this machine, having outlived its worker."""
    with suppress(psutil.Error, ValueError):
        environment = psutil.Process(int(run.infrastructure_pid or "")).environ()
        return bool(environment.get("PREFECT__FLOW_RUN_ID") == str(run.id))
    return False


def _failed_as_it_ended(run: FlowRun, worker: Worker) -> bool:
    if _worker_name(run) != worker.name or not run.state or not worker.last_heartbeat_time:
        return False
    return run.state.timestamp > worker.last_heartbeat_time - _LAST_MINUTES


def _settle(client: SyncPrefectClient, run: FlowRun) -> None:
    """End a lost run, which frees its slot. One that was to record an alert is scheduled again."""
    if client.read_flow_run(run.id).state_id != run.state_id:  # it has moved on since we looked
        return
    flow = client.read_flow(run.flow_id).name
    if run.state_type == StateType.CANCELLING:
        close_flow_run(client, run.id, Cancelled(message=_CAUSE))
    elif flow == record_alert.name:
        client.set_flow_run_state(run.id, Scheduled(message=_CAUSE), force=True)
    else:
        # The alert comes first, so that being killed between the two cannot lose it.
        if flow == update_study.name and not _has_alerted(client, run):
            emit_failure(study_name(run.parameters), _CAUSE, run.id)
        close_flow_run(client, run.id, Crashed(message=_CAUSE))


def _has_alerted(client: SyncPrefectClient, run: FlowRun) -> bool:
    wanted = {"event": {"name": [UPDATE_FAILED]}, "related": {"id": [f"prefect.flow-run.{run.id}"]}}
    return bool(client.request("POST", "/events/filter", json={"filter": wanted}).json()["total"])
