"""The task that fans out over Dask: it takes a batch's windows through their stages."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import cast

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from tailcast.models.events import Event
from tailcast.tasks.abandoned import AbandonedError
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.diagnose import diagnose
from tailcast.tasks.exceedance import exceedance
from tailcast.tasks.frontier import frontier
from tailcast.tasks.planning.batches import Batch, extent
from tailcast.tasks.planning.plan import Stage, Step
from tailcast.tasks.refit import refit
from tailcast.tasks.retries import TRANSIENT_IO
from tailcast.tasks.tracked import ByCube
from tailcast.tasks.workspace import Workspace

_STAGES: dict[Stage, tuple[Callable[[Workspace, Step], list[Event]], str]] = {
    "refit": (refit, "Fitted"),
    "frontier": (frontier, "Optimised"),
    "exceedance": (exceedance, "Forecast from"),
    "diagnose": (diagnose, "Tested"),
}
_STRETCH_BYTES = 24_000_000
"""The scenarios that a task holds at a time."""


# The store is the cache, so Prefect neither caches nor keeps results.
@task(
    name="batch",
    task_run_name="{batch.label}",
    cache_policy=NO_CACHE,
    persist_result=False,
    **TRANSIENT_IO,
)
def carry_through(batch: Batch) -> ByCube:
    """Refit some windows, solve their portfolios and forecast their VaR and ES."""
    context = open_context(batch.store, batch.run)
    tracked: ByCube = {}
    try:
        for length in dict.fromkeys(step.window for step in batch.steps):
            tracked |= _work(context, [step for step in batch.steps if step.window == length])
    except AbandonedError:  # Prefect takes a returned state for the task's own
        return cast(ByCube, Cancelled(message="Its run has ended."))
    return tracked


def _work(context: RunContext, steps: list[Step]) -> ByCube:
    space, counts = Workspace(context, steps[0].window), [Counter[str]() for _ in steps]
    for stretch in _stretches(context, steps):
        for step, kinds in zip(steps, counts, strict=True):
            if indices := tuple(index for index in step.indices if index in stretch):
                events = _STAGES[step.stage][0](space, replace(step, indices=indices))
                kinds.update(event.kind for event in events)
        space.let_go()
    space.save()
    lines = [
        f"{_STAGES[step.stage][1]} {len(step.indices)} windows: {extent(context, [step])}. "
        f"Events: {', '.join(f'{count} {kind}' for kind, count in kinds.items()) or 'none'}."
        for step, kinds in zip(steps, counts, strict=True)
    ]
    get_run_logger().info("%s", "\n".join(lines))
    return space.tracked


def _stretches(context: RunContext, steps: list[Step]) -> Iterator[set[int]]:
    indices = sorted({index for step in steps for index in step.indices})
    refits = (step for step in steps if step.stage == "refit")
    held = sum(context.keys.cube_spec(step.model, step.window).window_bytes for step in refits)
    size = max(1, _STRETCH_BYTES // held) if held else len(indices)
    for first in range(0, len(indices), size):
        yield set(indices[first : first + size])
