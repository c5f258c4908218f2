"""Telling the terminal and the Prefect UI how far a run has come."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeAlias, cast
from uuid import UUID

from prefect.artifacts import create_progress_artifact, update_progress_artifact

Listener: TypeAlias = Callable[[str, float], None]
"""Called with the stage and the share of all work that is done."""

# Flow parameters must be plain data, so the caller's listener travels beside them.
current_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)

_UI_INTERVAL = 2.0


class Progress:
    """Work is counted in estimated seconds, so the time remaining holds across stages."""

    def __init__(self, total: float) -> None:
        self._total, self._done, self._published = total, 0.0, 0.0
        self._artifact = cast(UUID, create_progress_artifact(0.0, description="Work done"))

    def advance(self, stage: str, seconds: float = 0.0) -> None:
        self._done += seconds
        self._publish(stage, min(self._done / self._total, 0.99) if self._total else 0.0)

    def finish(self) -> None:
        self._publish("Done", 1.0)

    def _publish(self, stage: str, share: float) -> None:
        if listener := current_listener.get():
            listener(stage, share)
        if share == 1 or time.monotonic() - self._published > _UI_INTERVAL:
            update_progress_artifact(self._artifact, round(100 * share, 1), description=stage)
            self._published = time.monotonic()
