"""The flow run that a sweep's or an update's backtests are subflows of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from prefect import flow, get_client, tags
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from tailcast.flows.runtime.cancellation import watched
from tailcast.storage.store.records.provenance import slug

Result = TypeVar("Result")


def as_flow(name: str, run_name: str, study: str, steps: Callable[[], Result]) -> Result:
    """Do `steps` as a run of the flow `name`. A deployment has begun that run already."""

    def watched_steps() -> Result:
        with watched():
            return steps()

    context = FlowRunContext.get()
    with labelled(study) as labels:
        if context and context.flow and context.flow_run and context.flow.name == name:
            with get_client(sync_client=True) as client:
                own = sorted({*context.flow_run.tags, *labels})
                client.update_flow_run(context.flow_run.id, name=run_name, tags=own)
            return watched_steps()
        return flow(name=name, flow_run_name=run_name, persist_result=False)(watched_steps)()


@contextmanager
def labelled(study: str, *more: str) -> Iterator[set[str]]:
    """Tag the flow runs begun inside, and see their logs delivered."""
    try:
        with tags("tailcast", f"study:{slug(study)}", *more) as labels:
            yield labels
    finally:
        APILogHandler().flush()
