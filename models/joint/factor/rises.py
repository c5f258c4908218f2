"""Rises of an implied volatility, whose size depends only in part on how calm it has been of late.

After calm weeks a filter's variance is low, and a jump such as that of February 2007 is out of its
reach. So with s the filter's standard deviation for the day, and u that of the whole window, a
scenario's change x > 0 becomes

    x sqrt(u / s) + 0.7 u max(x / s - 3, 0).

A usual rise lies between today's size and the window's. One beyond three standard deviations also
jumps, by a size that today's variance does not enter. The scenarios keep their order, so the jumps
come with the market's worst days.

After a spike the filter's falls reach 100%, and the largest on record are about 45%. So a fall of
0.25 + y, for y > 0, becomes 0.25 + y / (1 + y / 0.35). Other falls and series are left as they are.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from tailcast.models.joint.base import Forecast
from tailcast.models.joint.dynamics import Dynamics, Origin
from tailcast.models.joint.factor.dynamics import FactorDynamics
from tailcast.models.joint.factor.groups import GroupedDynamics
from tailcast.models.joint.factor.reversion import revert
from tailcast.models.joint.rolling import Day, Mapped, write_out
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.numerics.lazy_matrix import picks_of

# Chosen without the reporting half's index; see docs/scoreboard-instruments.md.
_JUMP_FROM = 3.0
"""In the day's standard deviations."""
_JUMP_SIZE = 0.7
"""In the window's standard deviations, for each of the day's beyond `_JUMP_FROM`."""
_LARGE_FALL, _ROOM_TO_FALL = 0.25, 0.35
"""No fall exceeds their sum."""


@dataclass(frozen=True)
class Rises:
    """The map from the filter's changes of the volatilities to the model's, on one day.

    Attributes:
        columns: The implied volatilities that move. Each list below has an entry for each of them.
        usual: The window's standard deviation, u.
        today: The filter's standard deviation, s.
    """

    columns: list[int]
    usual: list[float]
    today: list[float]

    def resize(self, changes: Floats) -> Floats:
        """Map the filter's `changes`, shape (scenarios, volatilities), to the model's."""
        gain, start, jump = self._line()
        rises, beyond = np.maximum(changes, 0), np.maximum(changes - start, 0)
        excess = np.maximum(-changes - _LARGE_FALL, 0)
        spared = excess - excess / (1 + excess / _ROOM_TO_FALL)
        return np.asarray(changes + (gain - 1) * rises + jump * beyond + spared)

    def restore(self, resized: Floats) -> Floats:
        """Undo `resize`."""
        gain, start, jump = self._line()
        unjumped = resized - jump / (gain + jump) * np.maximum(resized - gain * start, 0)
        excess = np.maximum(-resized - _LARGE_FALL, 0)
        spared = excess / np.maximum(1 - excess / _ROOM_TO_FALL, 1e-6) - excess
        return np.asarray(unjumped + (1 / gain - 1) * np.maximum(unjumped, 0) - spared)

    def _line(self) -> tuple[Floats, Floats, Floats]:
        """Return the slope of usual rises, where jumps start, and what they add to the slope."""
        calm = np.divide(self.usual, self.today)
        return np.sqrt(calm), np.multiply(_JUMP_FROM, self.today), _JUMP_SIZE * calm


def with_rises(forecast: Forecast, window: Window) -> Forecast:
    """Resize the rises of the window's implied volatilities, in the scenarios themselves."""
    declared = np.array([window.factors.get(name).kind == "volatility" for name in window.assets])
    columns = np.flatnonzero(declared & (forecast.variance > 0))
    if not columns.size:
        return forecast
    usual = np.sqrt(np.square(window.returns[:, columns]).mean(axis=0))
    rises = Rises(columns.tolist(), usual.tolist(), np.sqrt(forecast.variance[columns]).tolist())
    changes, mean = forecast.scenarios[:, columns], forecast.mean.copy()
    forecast.scenarios[:, columns] = resized = rises.resize(changes)
    mean[columns] += (resized - changes).mean(axis=0)
    return replace(forecast, mean=mean, state={**forecast.state, "rises": asdict(rises)})


@dataclass(frozen=True)
class RisingDynamics(Dynamics):
    """The factor model's dynamics, with the rises resized afresh for each day.

    Only a path's first step is resized. `reversion.py` has the later steps.
    """

    at_refit: Rises
    of_filters: FactorDynamics | GroupedDynamics

    def roll(self, origin: Origin) -> Iterator[Day]:
        return self._days(self._restored(origin))

    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        restored = self._restored(origin)
        rises = deque(self._days(restored), maxlen=1).pop().rises if origin.later else self.at_refit
        steps = self.of_filters.walk(restored, rows)
        first = next(steps)
        first[:, rises.columns] = rises.resize(first[:, rises.columns])
        return revert(chain([first], steps), origin, rises.columns)

    def _restored(self, origin: Origin) -> Origin:
        """Return `origin` with the scenarios as the filters gave them."""
        scenarios, columns = origin.scenarios.copy(), self.at_refit.columns
        scenarios[:, columns] = self.at_refit.restore(scenarios[:, columns])
        return replace(origin, scenarios=scenarios)

    def _days(self, restored: Origin) -> Iterator["_RisingDay"]:
        sizes = np.abs(restored.scenarios[:, self.at_refit.columns]).mean(axis=0)
        picks = picks_of(self.at_refit.columns, restored.scenarios.shape[1])
        for day in self.of_filters.roll(restored):
            yield _RisingDay(day, self.at_refit, sizes, picks)


@dataclass(frozen=True)
class _RisingDay(Mapped):
    """One day's scenarios from the filters, plus what resizing adds to the volatilities.

    Attributes:
        refit_sizes: The volatilities' mean absolute changes in the refit's scenarios. Their
            standard deviations have grown as these have.
        picks: The weights that pick out each volatility, shape (assets, volatilities).
    """

    filtered: Mapped
    at_refit: Rises
    refit_sizes: Floats
    picks: Floats

    def __matmul__(self, weights: Floats) -> Floats:
        return np.asarray(self.filtered @ weights + self._added @ weights[self.at_refit.columns])

    def write_out(self, chosen: Flags | None = None) -> Floats:
        scenarios = self.filtered.write_out(chosen)
        scenarios[:, self.at_refit.columns] += write_out(self._added, chosen)
        return scenarios

    def extreme(self) -> Flags:
        return np.asarray(self.filtered.extreme() | (self._changes + self._added > 1).any(axis=1))

    @cached_property
    def rises(self) -> Rises:
        growth = np.abs(self._changes).mean(axis=0) / self.refit_sizes
        return replace(self.at_refit, today=(growth * self.at_refit.today).tolist())

    @cached_property
    def _changes(self) -> Floats:
        # With few columns, numpy is much faster along them if each is contiguous.
        return np.asfortranarray(self.filtered @ self.picks)

    @cached_property
    def _added(self) -> Floats:
        return self.rises.resize(self._changes) - self._changes
