"""The refit task: from windows to scenario cubes."""

from tailcast.models.events import Event
from tailcast.tasks.batch import batch_task, log_batch, naming
from tailcast.tasks.context import open_context
from tailcast.tasks.planning.plan import Batch

_BLOCK_BYTES = 24_000_000
"""Scenarios held before a write. Each write through xarray has a fixed cost of about 20 ms."""


@batch_task
def refit(batch: Batch) -> None:
    """Fit each window, simulate its scenarios and write them to the cube."""
    context = open_context(batch.store, batch.run)
    spec = context.keys.cube_spec(batch.model, batch.window)
    cube = context.folder.cube(batch.model, batch.window)
    size = max(1, _BLOCK_BYTES // spec.window_bytes)
    events: list[Event] = []
    for first in range(0, len(batch.indices), size):
        block = {}
        for index in batch.indices[first : first + size]:
            window = context.timeline.window(batch.window, index)
            with naming(f"model {batch.model}", window):
                block[index] = spec.recipe.refit(window)
            events += block[index].summary.events
        cube.write(block)
    log_batch("Fitted", batch, events)
