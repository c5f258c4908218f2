"""One window's refit: from past returns to next-day scenarios of simple returns."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailcast.models.errors import TailcastError
from tailcast.models.events import Event
from tailcast.models.joint import ScenarioModel, describe_model
from tailcast.models.joint.rolling import Day, Mapped, Origin
from tailcast.models.market.flaws import find_flaws
from tailcast.models.market.returns import ReturnKind, Returns, Window, compound
from tailcast.models.market.side import Side
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws, window_generator
from tailcast.models.numerics.thinning import thin
from tailcast.models.specs.user_function import FOR_KEY

StudySampling: TypeAlias = Literal["sobol", "pseudo", "tail"]
OVERSAMPLING = 16
"""`tail` chooses its scenarios from so many times as many Sobol draws."""
LARGEST_GAIN = 1000.0
"""A heavy-tailed law of log returns can draw gains that overflow float32."""
_ALMOST_ALL = -1 + 1e-12
"""Stands in for a total loss, whose log return no filter could follow."""


@dataclass(frozen=True)
class RefitSummary:
    """The small part of a refit. `mean` is the model's expected simple return, None if infinite."""

    mean: list[float | None]
    per_asset: dict[str, dict[str, float]]
    shared: dict[str, float]
    filters: dict[str, dict[str, Any]]
    events: tuple[Event, ...]
    state: dict[str, Any] = field(default_factory=dict)

    @property
    def moves(self) -> bool:
        """Whether the forecast changes between refits."""
        return bool(self.filters or self.state)

    @property
    def follows_every_row(self) -> bool:
        """Whether all scenarios respond to the rows since the refit. In a pool, some may not."""
        return _wholly_moves(self.filters, self.state)


def _wholly_moves(filters: dict[str, Any], state: dict[str, Any]) -> bool:
    if members := state.get("members"):
        return all(_wholly_moves(member["filters"], member["state"]) for member in members)
    return bool(filters or state)


@dataclass(frozen=True)
class Refit:
    """`scenarios` has a column for each of the study's assets, NaN for those not listed."""

    scenarios: NDArray[np.float32]
    summary: RefitSummary
    fit: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """Everything but the window's rows and end date that determines a refit."""

    model: ScenarioModel
    returns: ReturnKind
    scenarios: int
    sampling: StudySampling
    seed: int
    common_random_numbers: bool

    def count(self, window: int) -> int:
        """The number of scenarios from a window of this length."""
        return self.scenarios if self.model.simulated else window

    def drawn(self, window: int) -> int:
        """How many the model is asked for."""
        thinned = self.sampling == "tail" and self.model.simulated
        return self.count(window) * (OVERSAMPLING if thinned else 1)

    def describe(self) -> dict[str, Any]:
        description = {
            "model": describe_model(self.model, context=FOR_KEY),
            "returns": self.returns,
        }
        if self.model.simulated:
            draws = ("scenarios", "sampling", "seed", "common_random_numbers")
            description.update({name: getattr(self, name) for name in draws})
        return description

    def modelled(self, simple: Floats) -> Floats:
        """Simple returns as the kind that the model is fitted on."""
        return np.log1p(simple) if self.returns == "log" else simple

    def seen(self, window: Window) -> Window:
        """A copy in the model's kind of returns, with only the side series that it asked for."""
        side = window.side.only(self.model.needs).take(slice(None)).converted(self.modelled)
        return replace(window, returns=self.modelled(window.returns).copy(order="K"), side=side)

    def refit(self, window: Window) -> Refit:
        forecast = self.model.forecast_window(self.seen(window), self._draws(window))
        shape = (self.drawn(len(window.returns)), len(window.assets))
        if (shapes := (forecast.scenarios.shape, forecast.mean.shape)) != (shape, shape[1:]):
            raise TailcastError(
                f"scenarios and means have the shapes {shapes}, not {shape, shape[1:]}"
            )
        if np.isnan(forecast.scenarios).any():
            raise TailcastError(f"the window ending {window.end} gave NaN scenarios")
        mean = forecast.mean
        if self.returns == "log":
            # Exact for normal log returns. Heavier tails give exp(x) no finite mean at all.
            with np.errstate(over="ignore"):
                mean = np.expm1(mean + forecast.variance / 2)
        scenarios = self._chosen(forecast.scenarios, window)
        capped = (scenarios > self._ceiling).sum(axis=0)
        events = [
            Event("scenario-capped", f"capped {count} simulated gains at {LARGEST_GAIN:.0%}", asset)
            for asset, count in zip(window.assets, capped, strict=True)
            if count
        ]
        flaws = chain.from_iterable(map(find_flaws, window.returns.T, window.assets))
        summary = RefitSummary(
            mean=[value if math.isfinite(value) else None for value in mean.tolist()],
            per_asset=forecast.per_asset,
            shared=forecast.shared,
            filters=forecast.filters,
            events=(*flaws, *forecast.events, *events),
            state=forecast.state,
        )
        return Refit(self._stored(scenarios, window), summary, forecast.fit)

    def redraw(
        self, window: Window, fit: dict[str, Any], summary: RefitSummary
    ) -> NDArray[np.float32] | None:
        """A refit's scenarios from the rest of it, if the model can do that."""
        drawn = self.model.redraw(fit, summary.per_asset, self._draws(window))
        return None if drawn is None else self._stored(self._chosen(drawn, window), window)

    def roll(
        self,
        scenarios: Floats,
        summary: RefitSummary,
        window: Window,
        later: Floats,
        side: Side | None = None,
    ) -> Iterator[Floats]:
        """The scenarios for the row after `window`, then for the row after each of `later`.

        `side` has the side series of those later rows.
        """
        for day in self.days(scenarios, summary, window, later, side):
            yield self._written_out(day, window)

    def rolled(
        self,
        refit: tuple[Floats, RefitSummary],
        window: Window,
        returns: Returns,
        rows: slice,
        steps: int = 1,
    ) -> Floats:
        """The scenarios over `steps` rows, once the `rows` of `returns` have followed `window`."""
        later = np.nan_to_num(window.select(returns.values[rows]))
        side = returns.side.take(rows, window.listed)
        if steps > 1:
            return self.compounded(*refit, window, steps, later, side)
        return self._written_out(deque(self.days(*refit, window, later, side), 1)[0], window)

    def _written_out(self, day: Day, window: Window) -> Floats:
        return self._simple(day @ np.eye(len(window.assets))) if isinstance(day, Mapped) else day

    def days(
        self,
        scenarios: Floats,
        summary: RefitSummary,
        window: Window,
        later: Floats,
        side: Side | None = None,
    ) -> Iterator[Day]:
        """As `roll`, for those who only need `day @ weights`, which can cost far less."""
        yield scenarios
        if not summary.moves or not len(later):
            yield from repeat(scenarios, len(later))
            return
        # A scenario that was floored lay somewhere below a total loss, so it stays one.
        lost = np.nonzero(scenarios <= -1)
        for day in self.model.roll(self._origin(scenarios, summary, window, later, side)):
            if isinstance(day, Mapped) and self.returns == "simple":
                yield Mapped(partial(_at_most_all_lost, day))
                continue
            whole = day @ np.eye(len(window.assets)) if isinstance(day, Mapped) else day
            simple = self._simple(whole)
            simple[lost] = -1
            yield simple

    def paths(
        self, scenarios: Floats, summary: RefitSummary, window: Window, steps: int, count: int
    ) -> Floats:
        """The rows after `window` along `count` paths, shape (paths, steps, assets)."""
        walk = self.walk(scenarios, summary, window, window.returns[:0], steps, count)
        return np.stack(list(walk), axis=1)

    def compounded(
        self,
        scenarios: Floats,
        summary: RefitSummary,
        window: Window,
        steps: int,
        later: Floats | None = None,
        side: Side | None = None,
    ) -> Floats:
        """Scenarios of the simple return over the `steps` rows after `window` and any `later`."""
        later, count = (
            window.returns[:0] if later is None else later,
            self.count(len(window.returns)),
        )
        return compound(self.walk(scenarios, summary, window, later, steps, count, side))

    def covariance(self, summary: RefitSummary, window: Window) -> Floats | None:
        """The model's own, which is of simple returns only if it was fitted on those."""
        if self.returns == "log":
            return None
        return self.model.covariance(self.seen(window), summary.state)

    def walk(
        self,
        scenarios: Floats,
        summary: RefitSummary,
        window: Window,
        later: Floats,
        steps: int,
        count: int,
        side: Side | None = None,
    ) -> Iterator[Floats]:
        """Returns of shape (paths, assets) for each of the `steps` rows after `later`.

        Each step of a path draws one of the stored scenarios as its innovations, and the model
        follows the path. Historical simulation draws nothing: its paths are stretches of the
        window, evenly spaced if there are more than `count`.
        """
        if not self.model.simulated:
            room = len(window.returns) - steps
            starts = np.linspace(0, room, min(count, room + 1)).round().astype(int)
            yield from (window.returns[starts + step] for step in range(steps))
            return
        rng = self._generator(window, steps, len(later))
        draws = rng.permutation(max(len(scenarios), steps * count))[: steps * count]
        rows = draws.reshape(steps, count) % len(scenarios)
        origin = self._origin(scenarios, summary, window, later, side)
        walked = (
            self.model.walk(origin, rows) if summary.moves else (origin.scenarios[r] for r in rows)
        )
        yield from map(self._simple, walked)

    def _origin(
        self,
        scenarios: Floats,
        summary: RefitSummary,
        window: Window,
        later: Floats,
        side: Side | None,
    ) -> Origin:
        returns = self.modelled(np.concatenate([window.returns, later]))
        known = window.side.only(self.model.needs)
        known = known.followed_by(side or Side()) if len(later) else known
        history = replace(window, returns=returns, dates=None, side=known.converted(self.modelled))
        drawn = self.modelled(np.maximum(scenarios, _ALMOST_ALL))
        return Origin(drawn, summary.filters, summary.state, history, len(later))

    def _draws(self, window: Window) -> Draws:
        if self.sampling == "tail":
            return Draws(self.scenarios * OVERSAMPLING, self._generator(window), "sobol")
        return Draws(self.scenarios, self._generator(window), self.sampling)

    def _chosen(self, drawn: Floats, window: Window) -> Floats:
        if len(drawn) == (count := self.count(len(window.returns))):
            return drawn
        return drawn[thin(self._simple(drawn), count, self._generator(window, 0, 0, 0))]

    def _stored(self, drawn: Floats, window: Window) -> NDArray[np.float32]:
        return window.spread(self._simple(drawn), math.nan).astype(np.float32)

    def _generator(self, window: Window, *use: int) -> np.random.Generator:
        return window_generator(self.seed, None if self.common_random_numbers else window.end, *use)

    @property
    def _ceiling(self) -> float:
        return math.log1p(LARGEST_GAIN) if self.returns == "log" else LARGEST_GAIN

    def _simple(self, modelled: Floats) -> Floats:
        """Back to simple returns, between a total loss and the largest gain."""
        capped = np.minimum(modelled, self._ceiling)
        return np.expm1(capped) if self.returns == "log" else np.maximum(capped, -1)


def _at_most_all_lost(day: Mapped, weights: Floats) -> Floats:
    """A map cannot floor each asset's return, but a portfolio without shorts has a floor."""
    floor = np.where((weights >= 0).all(axis=0), -weights.sum(axis=0), -np.inf)
    return np.maximum(day @ weights, floor)
