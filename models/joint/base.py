"""The contract of a scenario model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from tailcast.models.errors import TailcastError
from tailcast.models.events import Event
from tailcast.models.joint.daily import Close, DailyForecasts
from tailcast.models.joint.dynamics import Dynamics, FilterDynamics, Origin, Static
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws
from tailcast.models.numerics.lazy_matrix import LazyMatrix
from tailcast.models.specs.spec import ORIGINS, Family, Spec

_DAILY = "forecasts_daily"
"""The key in a `Forecast.state` which says that the model is asked again at every close."""


@dataclass(frozen=True)
class Forecast:
    """A fitted model's view of the next day, in the kind of returns that it was given.

    `scenarios` is (scenarios, assets); `mean` and `variance` are analytic, one per asset.
    The rest is what a run stores, as plain numbers. `per_asset` and `shared` are the numbers to
    follow over time, and `fit` is the whole fit.

    `ScenarioModel.dynamics` is rebuilt from `filters`, the volatility filters of the assets that
    have one, and from `state`. Every window's are read at once, so `state` holds a few numbers per
    asset at most; whatever is larger is computed again from the window.
    """

    scenarios: Floats
    mean: Floats
    variance: Floats
    per_asset: dict[str, dict[str, float]] = field(default_factory=dict)
    shared: dict[str, float] = field(default_factory=dict)
    filters: dict[str, dict[str, Any]] = field(default_factory=dict)
    fit: dict[str, Any] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    state: dict[str, Any] = field(default_factory=dict)


class StoredFit(NamedTuple):
    """The parts of a `Forecast` from which its law can be put together again."""

    fit: dict[str, Any]
    per_asset: dict[str, dict[str, float]]
    state: dict[str, Any]


Simulator: TypeAlias = Callable[[Draws], Floats]
"""Draws a fit's scenarios, shape (scenarios, assets), from any random numbers."""
Sketcher: TypeAlias = Callable[[Draws], LazyMatrix]
"""Does so to a few digits, without writing the scenarios out. Each call spoils the last."""


class ScenarioModel(Spec, ABC):
    simulated: ClassVar[bool] = True
    """False for a model that draws nothing and has one scenario per row of its window."""
    rows_exchangeable: ClassVar[bool] = True
    """False if its dynamics go by a scenario's place, which `sampling: tail` does not keep."""
    draws_in_blocks: ClassVar[bool] = False
    """True if a simulation holds little more than its scenarios, so that more of them fit."""

    @property
    def needs(self) -> Needs:
        """The side series that the model reads from a window's `side`."""
        return Needs()

    @property
    def forecasts_daily(self) -> bool:
        """Whether the model is fitted again at every close, unless its `Forecast` has `filters`.

        A plug-in is, if it has no `dynamics`: it would otherwise meet a crash with the scenarios of
        the last refit, while its rivals' filters move.
        """
        return type(self) in ORIGINS and type(self).dynamics is ScenarioModel.dynamics

    @abstractmethod
    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        """Fit `returns` (rows, assets) and simulate; `draw(k)` gives (scenarios, k) uniforms."""

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        """Fit `window` and simulate; every refit comes here.

        Override it to get at the window's dates, or at the generator itself.
        """
        return self.forecast(window.returns, window.assets, draws)

    def refit_forecast(self, window: Window, draws: Draws) -> Forecast:
        """Return `forecast_window`, with a note in its `state` if the model forecasts daily.

        The note is stored, so that a run is read rightly without the model's code.
        """
        forecast = self.forecast_window(window, draws)
        if self.forecasts_daily and not forecast.filters:
            return replace(forecast, state={**forecast.state, _DAILY: True})
        return forecast

    def simulator(self, window: Window, stored: StoredFit) -> Simulator | None:
        """Return what draws a stored fit's scenarios without fitting; None asks for a refit."""
        return None

    def sketcher(
        self, origin: Origin, state: dict[str, Any], limit: Callable[[Floats], Floats]
    ) -> Sketcher | None:
        """Return a quicker way to the simulation error, if the `simulator` would be slow.

        It draws the row after `origin.history`, with `limit` applied to the assets that need it.
        """
        return None

    def dynamics(self, filters: dict[str, dict[str, Any]], state: dict[str, Any]) -> Dynamics:
        """Return how the `Forecast` with these `filters` and `state` follows later rows."""
        if state.get(_DAILY):
            return self.daily_dynamics()
        return FilterDynamics(filters) if filters else Static()

    def daily_dynamics(self) -> Dynamics:
        """Return the dynamics of a model that is fitted again at every close."""

        def next_row(close: Close, draws: Draws) -> Floats:
            scenarios = self.forecast_window(close.window, draws).scenarios
            if np.isnan(scenarios).any():
                raise TailcastError(f"the window ending {close.window.end} gave NaN scenarios")
            return scenarios

        return DailyForecasts(next_row)

    def covariance(self, window: Window, state: dict[str, Any]) -> Floats | None:
        """Return the covariance of the law behind a refit with this `state`, if it is known."""
        return None

    def check(self, assets: list[str], window: int) -> None:
        """Raise `InputError` if the model cannot be used on these assets and window length."""

    def seconds(self, assets: int) -> float:
        """Estimate the seconds that one window's fit takes; this only sizes batches."""
        return 0.001


class JointModel(ScenarioModel, Family):
    """A model of all assets at once, chosen by name.

    For one of your own, give `family` a default, add any options as fields, and write `forecast`.
    """
