"""A strategy's task on one window, and the portfolios that it chooses there."""

from dataclasses import dataclass
from typing import Any

from tailcast.models.errors import UnboundedError
from tailcast.models.events import Event
from tailcast.models.strategies.mandate import Mandate
from tailcast.models.strategies.prospects import OptimiserInputs, Prospects


@dataclass(frozen=True)
class Allocation:
    """Portfolios chosen on one day: a strategy's single one, or the points of a frontier."""

    weights: list[list[float]]
    risk: list[float]
    mean: list[float]
    events: tuple[Event, ...]


@dataclass(frozen=True)
class WindowProblem:
    """The inputs and limits from which one strategy chooses on one window.

    Attributes:
        rules: The mandate's limits as far as the listed assets can meet them; None if they cannot
            be fully invested in.
        events: The fallbacks so far. The strategy adds those of its choice.
    """

    inputs: OptimiserInputs
    prospects: Prospects
    mandate: Mandate
    rules: dict[str, Any] | None
    events: list[Event]

    def fall_back(self, error: Exception, held: str) -> None:
        """Record that the solver raised `error`, and what was `held` instead."""
        kind = "unbounded" if isinstance(error, UnboundedError) else "solver-failed"
        self.events.append(Event(kind, f"{error}; held {held}"))
