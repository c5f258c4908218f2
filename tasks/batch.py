"""What the tasks that fan out over Dask have in common."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TypeVar, cast

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from tailcast.models.errors import TailcastError, UserCodeError
from tailcast.models.events import Event
from tailcast.models.market.returns import Window
from tailcast.storage.files import DamageError
from tailcast.tasks.abandoned import AbandonedError, stop_if_abandoned
from tailcast.tasks.context import open_context
from tailcast.tasks.planning.plan import Batch
from tailcast.tasks.retries import TRANSIENT_IO

Result = TypeVar("Result")


def batch_task(work: Callable[[Batch], Result]) -> Task[[Batch], Result]:
    """The store is the cache, so Prefect neither caches nor keeps results."""

    @wraps(work)
    def with_others(batch: Batch) -> Result:
        try:
            result = work(batch)
            for other in batch.others:
                work(other)
        except AbandonedError:  # Prefect takes a returned state for the task's own
            return cast(Result, Cancelled(message="Its run has ended."))
        return result

    name = f"{work.__name__} {{batch.label}}"
    return Task(
        with_others, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **TRANSIENT_IO
    )


def read_window(read: Callable[[int], Result], batch: Batch, index: int) -> Result:
    """Read from a window of the cube. If it is corrupt, a refit gives the same numbers again."""
    try:
        return read(index)
    except DamageError:
        context = open_context(batch.store, batch.run)
        window = context.timeline.window(batch.window, index)
    get_run_logger().warning("Rebuilding the corrupt window ending %s.", window.end)
    refitted = context.study.recipe(batch.model).refit(window)
    context.folder.cube(batch.model, batch.window).write({index: refitted})
    context.folder.note_repair(
        f"the window ending {window.end} of {batch.model}, window {batch.window}, was corrupt"
    )
    return read(index)


@contextmanager
def naming(subject: str, window: Window) -> Iterator[None]:
    """Say where a failure happened. It is no longer bad input once the run is under way."""
    stop_if_abandoned()
    try:
        yield
    except UserCodeError as error:
        raise TailcastError(f"{subject}: {error}") from error
    except Exception as error:
        where = f"{subject} failed on the {len(window.returns)}-row window ending {window.end}"
        raise TailcastError(f"{where}: {type(error).__name__}: {error}") from error


def log_batch(action: str, batch: Batch, events: Iterable[Event]) -> None:
    counts = Counter(event.kind for event in events)
    noted = ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none"
    get_run_logger().info(
        "%s %d windows: %s. Events: %s.", action, len(batch.indices), batch.label, noted
    )
