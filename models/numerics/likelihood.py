"""What every maximum-likelihood fit reports."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from tailcast.models.errors import FitError
from tailcast.models.events import Event

Criterion: TypeAlias = Literal["aic", "bic"]
Law = TypeVar("Law", covariant=True)
Fit = TypeVar("Fit", bound="Likelihood")


@dataclass(frozen=True)
class Estimate(Generic[Law]):
    """A law that a family's estimator found, and how many parameters it was free to choose."""

    law: Law
    estimated: int
    events: tuple[Event, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """The maximised log-likelihood of `observations` rows over `estimated` parameters.

    `events` is empty unless the fit is in doubt, as when its optimiser did not converge.
    """

    loglik: float
    observations: int
    estimated: int
    events: tuple[Event, ...] = ()

    @property
    def aic(self) -> float:
        return 2 * self.estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.observations) * self.estimated - 2 * self.loglik

    @property
    def converged(self) -> bool:
        return NOT_CONVERGED not in self.events

    def _statistics(self) -> dict[str, Any]:
        return {
            "loglik": self.loglik if math.isfinite(self.loglik) else None,
            "observations": self.observations,
            "estimated": self.estimated,
            "events": [[event.kind, event.detail] for event in self.events],
        }

    @staticmethod
    def _read_statistics(record: dict[str, Any]) -> dict[str, Any]:
        numbers = {key: record[key] for key in ("loglik", "observations", "estimated")}
        if numbers["loglik"] is None:
            numbers["loglik"] = math.nan
        return {**numbers, "events": tuple(Event(*event) for event in record["events"])}


NOT_CONVERGED = Event(
    "not-converged", "the likelihood was still rising at the last step; kept the best point found"
)


def best_fit(attempts: Iterable[Callable[[], Fit]], criterion: Criterion) -> Fit:
    """Run the `attempts`, and return the fit with the lowest `criterion`.

    Attempts that raise `FitError` drop out. If all do, the first error is raised.
    """
    fits, failures = [], []
    for attempt in attempts:
        try:
            fits.append(attempt())
        except FitError as error:
            failures.append(error)
    if not fits:
        raise failures[0]
    return min(fits, key=lambda fit: getattr(fit, criterion))
