"""One window's refit: from past returns to next-day scenarios of simple returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.draws import Sampling, uniforms, window_generator
from tailcast.models.errors import TailcastError
from tailcast.models.events import Event
from tailcast.models.joint import ScenarioModel, describe_model
from tailcast.models.returns import ReturnKind, Window

LARGEST_GAIN = 1000.0
"""A heavy-tailed law of log returns can draw gains that overflow float32."""


@dataclass(frozen=True)
class RefitSummary:
    """The small part of a refit. `mean` is the model's expected simple return, None if infinite."""

    mean: list[float | None]
    per_asset: dict[str, dict[str, float]]
    shared: dict[str, float]
    events: tuple[Event, ...]


@dataclass(frozen=True)
class Refit:
    scenarios: NDArray[np.float32]
    summary: RefitSummary
    fit: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """Everything but the window's rows and end date that determines a refit."""

    model: ScenarioModel
    returns: ReturnKind
    scenarios: int
    sampling: Sampling
    seed: int
    common_random_numbers: bool

    def count(self, window: int) -> int:
        """The number of scenarios from a window of this length."""
        return self.scenarios if self.model.simulated else window

    def describe(self) -> dict[str, Any]:
        description = {"model": describe_model(self.model), "returns": self.returns}
        if self.model.simulated:
            draws = ("scenarios", "sampling", "seed", "common_random_numbers")
            description.update({name: getattr(self, name) for name in draws})
        return description

    def refit(self, window: Window) -> Refit:
        rng = window_generator(self.seed, None if self.common_random_numbers else window.end)
        in_logs = self.returns == "log"
        forecast = self.model.forecast(
            np.log1p(window.returns) if in_logs else window.returns,
            window.assets,
            lambda columns: uniforms(self.scenarios, columns, rng, self.sampling),
        )
        if np.isnan(forecast.scenarios).any():
            raise TailcastError(f"the window ending {window.end} gave NaN scenarios")
        ceiling = math.log1p(LARGEST_GAIN) if in_logs else LARGEST_GAIN
        scenarios, mean = np.minimum(forecast.scenarios, ceiling), forecast.mean
        if in_logs:
            # Exact for normal log returns. Heavier tails give exp(x) no finite mean at all.
            with np.errstate(over="ignore"):
                scenarios, mean = np.expm1(scenarios), np.expm1(mean + forecast.variance / 2)
        capped = (forecast.scenarios > ceiling).sum(axis=0)
        events = [
            Event("scenario-capped", f"capped {count} simulated gains at {LARGEST_GAIN:.0%}", asset)
            for asset, count in zip(window.assets, capped, strict=True)
            if count
        ]
        summary = RefitSummary(
            mean=[value if math.isfinite(value) else None for value in mean.tolist()],
            per_asset=forecast.per_asset,
            shared=forecast.shared,
            events=(*_stale(window), *forecast.events, *events),
        )
        return Refit(np.maximum(scenarios, -1).astype(np.float32), summary, forecast.fit)


def _stale(window: Window) -> list[Event]:
    rows = len(window.returns)
    return [
        Event(
            "stale-prices",
            f"the price did not move on {count} of {rows} days; "
            "kept the asset, whose risk is probably understated",
            asset,
        )
        for asset, count in zip(window.assets, (window.returns == 0).sum(axis=0), strict=True)
        if 2 * count > rows
    ]
