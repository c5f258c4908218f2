"""Trying again after an I/O fault that may pass. Any other error would only recur."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from prefect import get_run_logger
from prefect.client.schemas.objects import State

from tailcast.storage.files import is_transient

Result = TypeVar("Result")

_DELAYS = [1.0, 5.0, 20.0]


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_transient(state.data)


TRANSIENT_IO: dict[str, Any] = {
    "retries": len(_DELAYS),
    "retry_delay_seconds": _DELAYS,
    "retry_condition_fn": _may_pass,
}
"""Options for a Prefect task."""


def with_retries(step: Callable[[], Result]) -> Result:
    """Call a step of a flow that is not a task, with the retries that a task gets."""
    for delay in _DELAYS:
        try:
            return step()
        except Exception as error:
            if not is_transient(error):
                raise
            get_run_logger().warning("Trying again in %g s after: %s", delay, error)
            time.sleep(delay)
    return step()
