"""A model's fit to one window: `Recipe.fit` makes it, and `Fitted.after` forecasts from it."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, repeat
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailcast.models.errors import TailcastError
from tailcast.models.events import Event
from tailcast.models.joint import ScenarioModel, describe_model
from tailcast.models.joint.base import Simulator, StoredFit
from tailcast.models.joint.dynamics import Dynamics, Origin
from tailcast.models.joint.rolling import Day, Limited, Mapped, write_out
from tailcast.models.market.flaws import find_flaws
from tailcast.models.market.returns import ReturnKind, Returns, Window, compound
from tailcast.models.market.side import Side
from tailcast.models.numerics.arrays import Dates, Floats, Indices
from tailcast.models.numerics.draws import Draws, window_generator
from tailcast.models.numerics.lazy_matrix import LazyMatrix, blocks_of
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
    """A refit without its scenarios and its full parameters.

    `mean` is the model's expected simple return, None if infinite.
    """

    mean: list[float | None]
    per_asset: dict[str, dict[str, float]]
    shared: dict[str, float]
    filters: dict[str, dict[str, Any]]
    events: tuple[Event, ...]
    state: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Refit:
    """A fit as a cube stores it.

    `scenarios` has a column for each of the study's assets, NaN for those not listed.
    """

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
        """Return how many scenarios the model is asked for, before any thinning."""
        thinned = self.sampling == "tail" and self.model.simulated
        return self.count(window) * (OVERSAMPLING if thinned else 1)

    def describe(self) -> dict[str, Any]:
        description: dict[str, Any] = {
            "model": describe_model(self.model, context=FOR_KEY),
            "returns": self.returns,
        }
        parts = (part for part in self.model.contents() if isinstance(part, ScenarioModel))
        if any(part.forecasts_daily for part in parts):
            description["daily"] = True
        if self.model.simulated:
            draws = ("scenarios", "sampling", "seed", "common_random_numbers")
            description.update({name: getattr(self, name) for name in draws})
        return description

    def modelled(self, simple: Floats) -> Floats:
        """Convert simple returns to the kind that the model is fitted on."""
        return np.log1p(simple) if self.returns == "log" else simple

    def seen(self, window: Window) -> Window:
        """Copy `window` in the model's kind of returns, with only the side series that it needs."""
        side = window.side.only(self.model.needs).take(slice(None)).converted(self.modelled)
        return replace(window, returns=self.modelled(window.returns).copy(order="K"), side=side)

    def fit(self, window: Window) -> "Fitted":
        """Fit the model to `window`, with the same scenarios as a run would store."""
        return Fitted.of(self, window, self.refit(window))

    def refit(self, window: Window) -> Refit:
        """Fit the model to `window` and simulate the next row, in the form that is stored."""
        forecast = self.model.refit_forecast(self.seen(window), self.draws(window))
        shape = (self.drawn(len(window.returns)), len(window.assets))
        if (shapes := (forecast.scenarios.shape, forecast.mean.shape)) != (shape, shape[1:]):
            raise TailcastError(
                f"scenarios and means have the shapes {shapes}, not {shape, shape[1:]}"
            )
        if math.isnan(largest := forecast.scenarios.max(initial=-math.inf)):
            raise TailcastError(f"the window ending {window.end} gave NaN scenarios")
        mean = forecast.mean
        if self.returns == "log":
            # Exact for normal log returns. Heavier tails give exp(x) no finite mean at all.
            with np.errstate(over="ignore"):
                mean = np.expm1(mean + forecast.variance / 2)
        scenarios = self._chosen(forecast.scenarios, window)
        events = self._capping(scenarios, window) if largest > self._ceiling else []
        prices = window.narrowed(np.flatnonzero(window.is_return))
        flaws = find_flaws(prices.returns, prices.assets)
        summary = RefitSummary(
            mean=[value if math.isfinite(value) else None for value in mean.tolist()],
            per_asset=forecast.per_asset,
            shared=forecast.shared,
            filters=forecast.filters,
            events=(*flaws, *forecast.events, *events),
            state=forecast.state,
        )
        return Refit(self._stored(scenarios, window), summary, forecast.fit)

    def _capping(self, scenarios: Floats, window: Window) -> list[Event]:
        capped = (scenarios > self._ceiling).sum(axis=0)
        return [
            Event("scenario-capped", f"capped {count} simulated gains at {LARGEST_GAIN:.0%}", asset)
            for asset, count in zip(window.assets, capped, strict=True)
            if count
        ]

    def redraw(
        self, window: Window, fit: dict[str, Any], summary: RefitSummary
    ) -> NDArray[np.float32] | None:
        """Simulate a refit's scenarios again from its parameters; None if the model cannot."""
        simulator = self.simulator(window, fit, summary)
        return self.draw_from(window, simulator) if simulator else None

    def simulator(
        self, window: Window, fit: dict[str, Any], summary: RefitSummary
    ) -> Simulator | None:
        """Put a refit's law together again, for `draw_from` under any seed."""
        stored = StoredFit(fit, summary.per_asset, summary.state)
        return self.model.simulator(self.seen(window), stored)

    def draw_from(self, window: Window, simulator: Simulator) -> NDArray[np.float32]:
        """Draw the window's scenarios with this recipe's seed, in the form that is stored."""
        return self._stored(self._chosen(simulator(self.draws(window)), window), window)

    def dynamics(self, summary: RefitSummary) -> Dynamics:
        """Return how a refit follows later rows, which takes neither its window nor scenarios."""
        return self.model.dynamics(summary.filters, summary.state)

    def simple(self, modelled: Floats) -> Floats:
        """Convert to simple returns, each between a total loss and the largest gain."""
        if self.returns == "log":
            return np.expm1(np.minimum(modelled, self._ceiling))
        return np.clip(modelled, -1, self._ceiling)

    def generator(self, window: Window, *use: int) -> np.random.Generator:
        """Return the random numbers of a window; each `use` gets a stream of its own."""
        return window_generator(self.seed, None if self.common_random_numbers else window.end, *use)

    def simulate(self, window: Window, count: int, draw: Callable[[Draws], Floats]) -> Floats:
        """Let a model `draw` as in a refit on `window`. A pool's member has a smaller `count`."""
        draws = self.draws(window)
        draws = replace(draws, count=draws.count * count // self.scenarios)
        drawn = draw(draws)
        if not self.model.simulated:
            return drawn
        if len(drawn) != draws.count:  # a pool's member that has one scenario for each row
            return draws.rows_of(drawn)
        return self._chosen(drawn, window) if self.sampling == "tail" else drawn

    def draws(self, window: Window) -> Draws:
        """Return the random numbers of a refit on `window`."""
        if self.sampling == "tail":
            return Draws(self.scenarios * OVERSAMPLING, self.generator(window), "sobol")
        return Draws(self.scenarios, self.generator(window), self.sampling)

    def _chosen(self, drawn: Floats, window: Window) -> Floats:
        if len(drawn) == (count := self.count(len(window.returns))):
            return drawn
        return drawn[thin(self.simple(drawn), count, self.generator(window, 0, 0, 0))]

    def _stored(self, drawn: Floats, window: Window) -> NDArray[np.float32]:
        stored = np.empty_like(drawn, dtype=np.float32)
        for rows, block in blocks_of(drawn):
            stored[rows] = self.simple(block)
        return window.spread(stored, math.nan)

    @property
    def _ceiling(self) -> float:
        return math.log1p(LARGEST_GAIN) if self.returns == "log" else LARGEST_GAIN


@dataclass(frozen=True)
class NewRows:
    """The simple returns (rows, a window's assets) that follow a window, with their side series."""

    returns: Floats
    side: Side = field(default_factory=Side)
    dates: Dates | None = None

    @classmethod
    def of(cls, returns: Returns, rows: slice, window: Window) -> Self:
        """Take the `rows` of `returns` for the window's assets. One that is gone earns zero."""
        values = np.nan_to_num(window.select(returns.values[rows]))
        return cls(values, returns.side.take(rows, window.listed), returns.dates[rows])

    def __len__(self) -> int:
        return len(self.returns)

    def first(self, count: int) -> "NewRows":
        dates = None if self.dates is None else self.dates[:count]
        return NewRows(self.returns[:count], self.side.take(slice(count)), dates)


NO_ROWS = NewRows(np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model fitted to one window, which forecasts from any later day without being fitted again.

    All its scenarios are simple returns of the window's assets, and none is below -1.

    Attributes:
        scenarios: Those of the row after the window, shape (scenarios, assets).
        parameters: Returns the whole fit as plain numbers. It is large and seldom needed, so a
            stored one is read only when asked for.
    """

    recipe: Recipe
    window: Window
    scenarios: Floats
    summary: RefitSummary
    parameters: Callable[[], dict[str, Any]]

    @classmethod
    def of(cls, recipe: Recipe, window: Window, refit: Refit) -> Self:
        """Build it from the stored form, so that it has the same bits as one read from a cube."""
        scenarios = window.select(refit.scenarios).astype(np.float64, order="C")
        return cls(recipe, window, scenarios, refit.summary, refit.fit.copy)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.recipe.dynamics(self.summary)

    def after(self, new: NewRows = NO_ROWS, horizon: int = 1) -> Floats:
        """Return scenarios of the return over the `horizon` rows that follow the `new` ones."""
        if horizon == 1:
            return write_out(self.next_row(new))
        return compound(self._walk(new, horizon, self.recipe.count(len(self.window.returns))))

    def next_row(self, new: NewRows) -> Day:
        """Return the scenarios of `after` for one row, which need not be written out."""
        return deque(self.daily(new), maxlen=1).pop()

    def sketcher(self, new: NewRows) -> Callable[[int], LazyMatrix] | None:
        """Return what sketches `next_row` under another seed, if the model has such a shortcut."""
        recipe = self.recipe
        if recipe.returns == "log" or recipe.sampling == "tail":  # both need every asset's return
            return None
        if not (
            sketch := recipe.model.sketcher(self._origin(new), self.summary.state, recipe.simple)
        ):
            return None
        return lambda seed: sketch(replace(recipe, seed=seed).draws(self.window))

    def on_the_way(self, new: NewRows, horizon: int, rows: int) -> Floats:
        """Return the scenarios of `after` over only the first `rows` rows of their `horizon`."""
        steps = self._walk(new, horizon, self.recipe.count(len(self.window.returns)))
        return compound(islice(steps, rows))

    def daily(self, new: NewRows) -> Iterator[Day]:
        """Yield what `after` gives with none of the `new` rows, with the first, and so on to all.

        This takes one pass over the rows, and `day @ weights` need not write a day out.
        """
        yield self.scenarios
        if not (len(new) and self.dynamics.moves):
            yield from repeat(self.scenarios, len(new))
            return
        for day in self.dynamics.roll(self._origin(new)):
            if isinstance(day, Mapped) and self.recipe.returns == "simple":
                yield Limited(day, self.recipe.simple)
            else:
                scenarios = self.recipe.simple(write_out(day))
                # A scenario that was floored lay somewhere below a total loss, so it stays one.
                if self.dynamics.keeps_scenarios:
                    scenarios[self._total_losses] = -1
                yield scenarios

    def paths(self, steps: int, count: int, new: NewRows = NO_ROWS) -> Floats:
        """Simulate the `steps` rows that follow the `new` ones, shape (paths, steps, assets).

        Each step of a path draws one of the stored scenarios as its innovations, and the model
        follows the path. Historical simulation draws nothing: its paths are stretches of the
        window, evenly spaced if there are more than `count`.
        """
        return np.stack(list(self._walk(new, steps, count)), axis=1)

    def covariance(self) -> Floats | None:
        """Return the model's covariance of the next row's simple returns, if it states one."""
        if self.recipe.returns == "log":
            return None
        return self.recipe.model.covariance(self.recipe.seen(self.window), self.summary.state)

    @cached_property
    def _total_losses(self) -> tuple[Indices, ...]:
        return np.nonzero(self.scenarios <= -1)

    def _walk(self, new: NewRows, steps: int, count: int) -> Iterator[Floats]:
        window, stored = self.window, len(self.scenarios)
        if not self.recipe.model.simulated:
            days = self.after(new) if self.dynamics.moves else window.returns
            room = len(days) - steps
            starts = np.linspace(0, room, min(count, room + 1)).round().astype(int)
            return (days[starts + step] for step in range(steps))
        rng = self.recipe.generator(window, steps, len(new))
        draws = rng.permutation(max(stored, steps * count))[: steps * count]
        rows = draws.reshape(steps, count) % stored
        return map(self.recipe.simple, self.dynamics.walk(self._origin(new), rows))

    def _origin(self, new: NewRows) -> Origin:
        """Return the scenarios and all rows so far, in the model's kind of returns."""
        modelled, window = self.recipe.modelled, self.window
        returns, side = window.returns.copy(order="K"), window.side.only(self.recipe.model.needs)
        dates = window.dates
        if len(new):
            returns, side = np.concatenate([returns, new.returns]), side.followed_by(new.side)
            dates = None if dates is None or new.dates is None else np.append(dates, new.dates)
        side = side.converted(modelled)
        history = replace(window, returns=modelled(returns), dates=dates, side=side)
        scenarios = self.scenarios
        if self.recipe.returns == "log":
            scenarios = modelled(np.maximum(scenarios, _ALMOST_ALL))
        recipe = self.recipe
        return Origin(scenarios, history, len(new), recipe.draws, recipe.simulate, recipe.returns)
