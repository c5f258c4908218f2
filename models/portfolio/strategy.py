"""Strategies: how a study turns each window's scenarios into target weights."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tailcast.models.arrays import Floats
from tailcast.models.errors import SolverError, UnboundedError
from tailcast.models.events import Event
from tailcast.models.portfolio.bounds import LONG_ONLY, BoundsOption
from tailcast.models.portfolio.optimizer import SolverName, efficient_frontier, optimize
from tailcast.models.portfolio.problem import Risk, measure
from tailcast.models.returns import Window
from tailcast.models.spec import Level, Spec


@dataclass(frozen=True)
class Outlook:
    """What is known on a window's last day: its rows, and its model's scenarios and means."""

    window: Window
    scenarios: Floats
    model_mean: list[float | None]


@dataclass(frozen=True)
class Allocation:
    """Portfolios chosen on one day: a strategy's single one, or the points of a frontier."""

    weights: list[list[float]]
    risk: list[float]
    mean: list[float]
    events: tuple[Event, ...]


class Strategy(Spec):
    objective: Literal["min-risk", "max-return", "equal-weight"]
    model: str | None = None
    risk: Risk = "cvar"
    level: Level = 0.95
    limit: Annotated[float, Field(gt=0)] | None = None
    match: str | None = None
    bounds: BoundsOption = LONG_ONLY
    expected_returns: Literal["window", "model"] | dict[str, float] = "window"
    solver: SolverName = "auto"

    @field_validator("bounds", mode="before")
    @classmethod
    def _check_pair(cls, given: Any) -> Any:
        if given is not None and not (isinstance(given, list | tuple) and len(given) == 2):
            raise ValueError(f"expected [lowest, highest] or null, got {given!r}")
        return given

    @field_validator("expected_returns", mode="before")
    @classmethod
    def _check_source(cls, given: Any) -> Any:
        if given in ("window", "model") or (
            isinstance(given, dict)
            and all(type(value) in (int, float) and abs(value) < 1 for value in given.values())
        ):
            return given
        raise ValueError(
            "expected window, model, or each asset's return per period as a fraction, "
            f"like {{AAPL: 0.0004}}; got {given!r}"
        )

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        limits = [name for name in ("limit", "match") if getattr(self, name) is not None]
        if self.objective == "max-return" and len(limits) != 1:
            raise ValueError("max-return needs exactly one of `limit` and `match`")
        if self.objective != "max-return" and limits:
            raise ValueError(f"`{limits[0]}` belongs to max-return, not to {self.objective}")
        if self.optimising and self.model is None:
            raise ValueError(f"{self.objective} needs a `model` to supply its scenarios")
        return self

    @property
    def optimising(self) -> bool:
        return self.objective != "equal-weight"

    def describe(self, frontier_points: int | None = None) -> dict[str, Any]:
        """The options that determine an allocation, without the names of models or strategies."""
        names = {"model", "match"}
        if frontier_points is None:
            return self.model_dump(mode="json", exclude=names)
        shape = self.model_dump(mode="json", exclude={*names, "objective", "limit"})
        return {**shape, "points": frontier_points}

    def allocate(self, outlook: Outlook, matched: Floats | None = None) -> Allocation:
        """Choose the weights. `matched` are those of the strategy named by `match`.

        Its limit is then their risk by this strategy's own model and measure.
        """
        mean, events = self._expected(outlook)
        risk_of = partial(measure, outlook.scenarios, risk=self.risk, level=self.level)
        limit = self.limit if matched is None else risk_of(matched)
        solve = partial(optimize, outlook.scenarios, mean=mean, **self._programme)
        try:
            best = solve(objective="min-risk" if limit is None else "max-return", limit=limit)
            weights, events = best.weights, events + best.events
        except (UnboundedError, SolverError) as error:
            try:
                weights, held = solve(objective="min-risk").weights, "the minimum-risk portfolio"
            except (UnboundedError, SolverError):
                weights, held = equal_weights(mean.size), "equal weights"
            kind = "unbounded" if isinstance(error, UnboundedError) else "solver-failed"
            events += (Event(kind, f"{error}; held {held}"),)
        return Allocation([weights.tolist()], [risk_of(weights)], [float(mean @ weights)], events)

    def frontier(self, outlook: Outlook, points: int) -> Allocation:
        """The frontier under this strategy's risk measure, bounds and expected returns."""
        mean, events = self._expected(outlook)
        try:
            found = efficient_frontier(outlook.scenarios, points, mean=mean, **self._programme)
        except (UnboundedError, SolverError) as error:
            return Allocation([], [], [], (*events, Event("no-frontier", f"{error}; left it out")))
        events += found.events
        return Allocation(found.weights.tolist(), found.risk.tolist(), found.mean.tolist(), events)

    @property
    def _programme(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("risk", "level", "bounds", "solver")}

    def _expected(self, outlook: Outlook) -> tuple[Floats, tuple[Event, ...]]:
        """Never the scenarios' average: its simulation noise would drive the weights."""
        assets, average = outlook.window.assets, outlook.window.returns.mean(axis=0)
        if isinstance(self.expected_returns, dict):
            return np.array([self.expected_returns[asset] for asset in assets]), ()
        if self.expected_returns == "window":
            return average, ()
        mean = np.array([math.nan if value is None else value for value in outlook.model_mean])
        detail = "the fitted marginal has no finite mean; used the window's average"
        events = tuple(Event("no-mean", detail, assets[i]) for i in np.flatnonzero(np.isnan(mean)))
        return np.where(np.isnan(mean), average, mean), events


def equal_weights(assets: int) -> Floats:
    return np.full(assets, 1 / assets)
