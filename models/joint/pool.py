"""A pool of models, each of which draws its share of the scenarios."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import repeat
from operator import or_
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from tailcast.models.errors import InputError
from tailcast.models.joint.base import Forecast, JointModel, ScenarioModel
from tailcast.models.joint.entries import Model, parse_model
from tailcast.models.joint.rolling import Day, Mapped, Origin
from tailcast.models.market.returns import Window
from tailcast.models.market.side import Needs
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.draws import Draws

_HELD_OUT = 0.25
"""The share of a window, at its end, on which `past-losses` scores the members."""
_TAIL = 0.05
_TRIAL_SCENARIOS = 2048


def _default_members() -> tuple[ScenarioModel, ...]:
    return parse_model({"joint": "dynamic-factor"}), parse_model({"joint": "filtered-historical"})


class Pool(JointModel):
    """A mixture of models, each of which draws its share of the scenarios and rolls them forward.

    Attributes:
        models: Any entries that a study's `models` takes. Their scenarios follow in this order.
        weights: Under past-losses, each is first fitted without the window's last quarter and
            forecasts those n rows. Its weight is its 95% quantile loss on equal weights, to the
            power -n / 4.
    """

    family: str = "pool"
    models: Annotated[tuple[Model, ...], Field(min_length=2)] = Field(
        default_factory=_default_members
    )
    weights: Literal["equal", "past-losses"] = "equal"

    rows_exchangeable: ClassVar[bool] = False

    @property
    def needs(self) -> Needs:
        return reduce(or_, (model.needs for model in self.models))

    def seconds(self, assets: int) -> float:
        fits = 1 if self.weights == "equal" else 3
        return fits * sum(model.seconds(assets) for model in self.models)

    def check(self, assets: list[str], window: int) -> None:
        for model in self.models:
            model.check(assets, window)
            try:
                model.check(assets, window - self._held_out(window))
            except InputError as error:
                raise InputError(f"past-losses holds out 25% of a window: {error}") from None

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        raise InputError("a pool's members need a window and a generator; use `forecast_window`")

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        weights = self._weights(window, draws)
        counts = np.diff(np.round(np.append(0, np.cumsum(weights)) * draws.count)).astype(int)
        members = {
            index: _drawn(self.models[index], window, replace(draws, count=count))
            for index, count in enumerate(counts.tolist())
            if count
        }
        shares, parts = counts[counts > 0] / draws.count, members.values()
        mean = shares @ np.array([part.mean for part in parts])
        variance = shares @ np.array([part.variance + (part.mean - mean) ** 2 for part in parts])
        records = [
            {"model": index, "rows": len(own.scenarios), "filters": own.filters, "state": own.state}
            for index, own in members.items()
        ]
        return Forecast(
            np.vstack([part.scenarios for part in parts]),
            mean,
            variance,
            shared={f"pool.weight{n}": share for n, share in enumerate(weights.tolist(), start=1)},
            fit={"members": {str(index + 1): own.fit for index, own in members.items()}},
            events=tuple(dict.fromkeys(event for part in parts for event in part.events)),
            state={"members": records},
        )

    def roll(self, origin: Origin) -> Iterator[Day]:
        for days in zip(*(_rolled(*member) for member in self._members(origin)), strict=True):
            yield Mapped(partial(_stacked, days))

    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        """A path stays with the member that drew its first row."""
        walks, paths, first = [], [], 0
        for model, own in self._members(origin):
            count = len(own.scenarios)
            mine = np.flatnonzero((first <= rows[0]) & (rows[0] < first + count))
            chosen, first = rows[:, mine] % count, first + count
            if mine.size:
                moves = own.filters or own.state
                walks.append(model.walk(own, chosen) if moves else iter(own.scenarios[chosen]))
                paths.append(mine)
        order = np.argsort(np.concatenate(paths))
        for steps in zip(*walks, strict=True):
            yield np.vstack(steps)[order]

    def _members(self, origin: Origin) -> Iterator[tuple[ScenarioModel, Origin]]:
        first = 0
        for record in origin.state["members"]:
            model, own = self.models[record["model"]], origin.scenarios[first:][: record["rows"]]
            history = _seen_by(model, origin.history)
            yield model, Origin(own, record["filters"], record["state"], history, origin.later)
            first += record["rows"]

    def _held_out(self, rows: int) -> int:
        return 0 if self.weights == "equal" else int(_HELD_OUT * rows)

    def _weights(self, window: Window, draws: Draws) -> Floats:
        weights = np.ones(len(self.models))
        if rows := self._held_out(len(window.returns)):
            trial = replace(draws, count=_TRIAL_SCENARIOS)
            losses = np.array([_past_loss(model, window, rows, trial) for model in self.models])
            losses += np.finfo(float).tiny  # assets that never move are forecast without loss
            weights = (losses.min() / losses) ** (rows / 4)
        return np.asarray(weights / weights.sum())


def _seen_by(model: ScenarioModel, window: Window) -> Window:
    return replace(window, side=window.side.only(model.needs))


def _first_rows(window: Window, rows: int) -> Window:
    dates = None if window.dates is None else window.dates[:rows]
    return replace(
        window,
        returns=window.returns[:rows],
        dates=dates,
        end=window.end if dates is None else dates[-1],
        side=window.side.take(slice(rows)),
    )


def _drawn(model: ScenarioModel, window: Window, draws: Draws) -> Forecast:
    """A member's forecast with `draws.count` scenarios, even if it has one per row by itself."""
    forecast = model.forecast_window(_seen_by(model, window), draws)
    if model.simulated:
        return forecast
    rows = (draws(1)[:, 0] * len(forecast.scenarios)).astype(int)
    return replace(forecast, scenarios=forecast.scenarios[rows])


def _rolled(model: ScenarioModel, origin: Origin) -> Iterator[Day]:
    moves = origin.filters or origin.state
    return model.roll(origin) if moves else repeat(origin.scenarios, origin.later)


def _stacked(days: Sequence[Day], weights: Floats) -> Floats:
    return np.vstack([day @ weights for day in days])


def _past_loss(model: ScenarioModel, window: Window, rows: int, draws: Draws) -> float:
    """The mean quantile loss on the window's last `rows`, each forecast from earlier ones."""
    size, assets = window.returns.shape
    fit = _drawn(model, _first_rows(window, size - rows), draws)
    history = _seen_by(model, _first_rows(window, size - 1))
    later = _rolled(model, Origin(fit.scenarios, fit.filters, fit.state, history, rows - 1))
    equal = np.full(assets, 1 / assets)
    simulated = [fit.scenarios @ equal, *(day @ equal for day in later)]
    gaps = window.returns[-rows:] @ equal - np.quantile(simulated, _TAIL, axis=1)
    return float(np.mean(gaps * (_TAIL - (gaps < 0))))
