"""Telling the terminal and the Prefect UI how far a run has come."""

import time
from contextvars import ContextVar

from prefect.artifacts import ProgressArtifact, update_progress_artifact

from tailcast.flows.monitoring.artifacts import publish
from tailcast.flows.runtime.cancellation import stop_if_cancelled
from tailcast.tasks.listener import Listener

# Flow parameters must be plain data, so the caller's listener travels beside them.
current_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)

_UI_INTERVAL = 4.0


class Progress:
    """Reports the share of work done to a listener and to the Prefect UI.

    Work is counted in estimated seconds, so the time remaining holds across stages.
    """

    def __init__(self, total: float, listener: Listener | None = None) -> None:
        self._listener = listener or current_listener.get()
        self._total, self._done, self._published = total, 0.0, 0.0
        self._artifact = publish(ProgressArtifact(progress=0.0, description="Work done"))

    def advance(self, stage: str, seconds: float = 0.0) -> None:
        self._done += seconds
        self._publish(stage, min(self._done / self._total, 0.99) if self._total else 0.0)

    def part(self, number: int) -> Listener:
        """Return the listener for one of `total` equal parts, counted from 0."""
        stage = f"Variant {number + 1} of {self._total}"
        return lambda _, share: self._publish(stage, min((number + share) / self._total, 0.99))

    def finish(self) -> None:
        """Report that all the work is done. The caller has yet to record the outcome."""
        self._publish("Finishing", 1.0)

    def _publish(self, stage: str, share: float) -> None:
        if self._listener:
            self._listener(stage, share)
        stop_if_cancelled(at_once=share == 1)
        if share == 1 or time.monotonic() - self._published > _UI_INTERVAL:
            description = "Done" if share == 1 else stage
            update_progress_artifact(self._artifact, round(100 * share, 1), description=description)
            self._published = time.monotonic()
