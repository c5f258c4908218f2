"""Stopping when a flow run is cancelled in Prefect.

Prefect only marks it as Cancelling. A deployment's process then gets a signal from its worker, but
any other run has to look for the mark itself.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from uuid import UUID

import httpx
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.context import FlowRunContext, SyncClientContext
from prefect.exceptions import Abort
from prefect.states import Cancelled

from tailcast.models.errors import TailcastError

_LOOK_SECONDS = 2.0
_SIGNAL_SECONDS = 5.0
_MESSAGE = "the run was cancelled in Prefect"
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)
_OPEN = (StateType.PENDING, StateType.RUNNING, StateType.PAUSED, StateType.CANCELLING)


class Cancellation(Abort):
    """Raised when a flow run has been cancelled in Prefect.

    It leaves every flow on its way without failing it, and no sweep takes it for a bad variant.
    """

    @property
    def state(self) -> State[None]:
        """What Prefect's engine reports the flow to have ended in."""
        return Cancelled(message=str(self))


@dataclass
class _Watch:
    """The flow runs of one command, outermost first. Cancelling any of them cancels all."""

    ids: list[UUID] = field(default_factory=list)
    looked: float = 0.0

    def add_this_flow(self) -> None:
        context = FlowRunContext.get()
        if context and context.flow_run and context.flow_run.id not in self.ids:
            self.ids.append(context.flow_run.id)

    def look(self) -> list[FlowRun]:
        """Read the watched flow runs from the API, and stop watching those that have ended.

        The list is empty if the API does not answer just now.
        """
        found: list[FlowRun] = []
        if self.ids:
            with suppress(httpx.HTTPError), SyncClientContext.get_or_create() as context:
                by_id = FlowRunFilter(id=FlowRunFilterId(any_=self.ids))
                known = {r.id: r for r in context.client.read_flow_runs(flow_run_filter=by_id)}
                found = [known[identifier] for identifier in self.ids if identifier in known]
                self.ids = [run.id for run in found if run.state_type in (*_OPEN, *_CANCELLED)]
        self.looked = time.monotonic()
        return found


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def cancellable() -> Iterator[None]:
    """See that the flow runs watched inside end as Cancelled, if one of them is cancelled."""
    if _watch.get():
        yield
        return
    token = _watch.set(watch := _Watch())
    context = FlowRunContext.get()
    deployed = context and context.flow and context.flow.fn.__module__.startswith("tailcast.")
    try:
        if deployed:
            watch.add_this_flow()
        yield
    except Cancellation as cancellation:
        if deployed:
            raise
        raise TailcastError(str(cancellation)) from None
    finally:
        _watch.reset(token)
        if _any_cancelled(flow_runs := watch.look()):
            _close(flow_runs)


@contextmanager
def watched() -> Iterator[None]:
    """Watch the current flow run for cancellation while its steps run inside."""
    if watch := _watch.get():
        watch.add_this_flow()
    try:
        yield
    except Exception as error:
        # A deployment's signal can strike inside a library, which makes another error of it.
        if is_cancelled():
            raise Cancellation(_MESSAGE) from error
        raise


def stop_if_cancelled(at_once: bool = False) -> None:
    """Raise `Cancellation` if a watched flow run has been cancelled.

    It is cheap enough to call often: unless `at_once`, it asks the API once in two seconds at most.
    """
    watch = _watch.get()
    if not watch or not (at_once or time.monotonic() - watch.looked > _LOOK_SECONDS):
        return
    flow_runs = watch.look()
    if any(map(_awaits_signal, flow_runs)):
        time.sleep(_SIGNAL_SECONDS)  # let it come now, and not in the middle of clearing up
    if _any_cancelled(flow_runs):
        raise Cancellation(_MESSAGE)


def is_cancelled() -> bool:
    watch = _watch.get()
    return watch is not None and _any_cancelled(watch.look())


def _awaits_signal(run: FlowRun) -> bool:
    return bool(run.infrastructure_pid) and run.state_type == StateType.CANCELLING


def _any_cancelled(flow_runs: list[FlowRun]) -> bool:
    return any(run.state_type in _CANCELLED for run in flow_runs)


def _close(flow_runs: list[FlowRun]) -> None:
    with SyncClientContext.get_or_create() as context:
        client = context.client
        for run in reversed(flow_runs):
            query = {
                "flow_runs": {"id": {"any_": [str(run.id)]}},
                "task_runs": {"state": {"type": {"any_": _OPEN}}},
            }
            for task in client.request("POST", "/task_runs/filter", json=query).json():
                client.set_task_run_state(UUID(task["id"]), Cancelled(message=_MESSAGE), force=True)
            if run.state_type in _OPEN:
                client.set_flow_run_state(run.id, Cancelled(message=_MESSAGE))
