"""Ending a task that no run waits for any more. Dask drops queued tasks, but not running ones."""

from distributed import get_worker


class AbandonedError(Exception):
    """The task's run was cancelled, has failed or was killed."""


def stop_if_abandoned() -> None:
    """Raise if Dask has cancelled the current task. Call it where no write would be cut short."""
    try:
        worker = get_worker()
    except ValueError:  # not on Dask
        return
    task = worker.state.tasks.get(worker.get_current_task())
    if task is not None and task.state == "cancelled":
        raise AbandonedError
