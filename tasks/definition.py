"""What all of a run's Prefect tasks have in common."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, cast

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled

from tailcast.tasks.abandoned import AbandonedError
from tailcast.tasks.retries import TRANSIENT_IO

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def flow_task(
    name: str, detail: str = ""
) -> Callable[[Callable[Arguments, Result]], Task[Arguments, Result]]:
    """Make a function a task that retries I/O faults, and is Cancelled if its run ends first.

    Its runs are called `name`, followed by `detail`, which may refer to its arguments in braces.
    The store is the cache, so Prefect neither caches nor keeps its results.
    """

    def decorate(function: Callable[Arguments, Result]) -> Task[Arguments, Result]:
        @wraps(function)
        def cancellable(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            try:
                return function(*arguments, **keywords)
            except AbandonedError:  # Prefect takes a returned state for the task's own
                return cast(Result, Cancelled(message="Its run has ended."))

        return Task(
            cancellable,
            name=name,
            task_run_name=f"{name} {detail}".strip(),
            cache_policy=NO_CACHE,
            persist_result=False,
            **TRANSIENT_IO,
        )

    return decorate
