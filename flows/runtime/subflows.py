"""The flow run that a study's, a sweep's or an update's backtests are subflows of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from prefect import flow, tags
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from tailcast.flows.monitoring.artifacts import gathering_artifacts
from tailcast.flows.monitoring.labels import relabel, show_flag
from tailcast.flows.runtime.cancellation import watched
from tailcast.storage.store.records.provenance import slug

Result = TypeVar("Result")


def as_flow(name: str, run_name: str, study: str, steps: Callable[[], Result]) -> Result:
    """Do `steps` as a run of the flow `name`. A deployment has begun that run already."""

    def watched_steps() -> Result:
        # A sweep's variants keep their own artifacts.
        with watched(), nullcontext() if name == "sweep" else gathering_artifacts():
            return steps()

    context = FlowRunContext.get()
    with labelled(study) as labels:
        if context and context.flow and context.flow_run and context.flow.name == name:
            relabel(run_name, *labels)
            return watched_steps()
        new_flow = flow(name=name, flow_run_name=lambda: run_name, persist_result=False)(
            watched_steps
        )
        new_flow.on_completion(show_flag)
        return new_flow()


@contextmanager
def labelled(study: str, *more: str) -> Iterator[set[str]]:
    """Tag the flow runs begun inside, and see their logs delivered."""
    try:
        with tags("tailcast", f"study:{slug(study)}", *more) as labels:
            yield labels
    finally:
        APILogHandler().flush()
