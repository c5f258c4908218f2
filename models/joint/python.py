"""A scenario model written as a plain function."""

from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.errors import InputError
from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.draws import Draws
from tailcast.models.specs.user_function import Function, Options, as_frame, by_asset


class PythonModel(JointModel):
    """Your own `function(returns, n, rng, **options)`, which gives (n, assets) scenarios.

    It states no mean, and its scenarios' average is too noisy to stand in for one.

    Attributes:
        function: "file.py:name", relative to the study file, or "package.module:name". In Python,
            any callable.
        options: Its keyword arguments: numbers, text, lists and mappings.
    """

    family: str = "python"
    function: Function
    options: Options = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_signature(self) -> Self:
        self.function.check(("returns", "n", "rng"), self.options)
        return self

    def seconds(self, assets: int) -> float:
        return 0.05

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        raise InputError(f"{self.function.label} needs a window with dates; use `forecast_window`")

    def forecast_window(self, window: Window, draws: Draws) -> Forecast:
        returns = as_frame(window.returns, window.assets, window.dates)
        scenarios = self.function.call(
            (returns, draws.count, draws.rng),
            self.options,
            window.end,
            lambda answer: by_asset(answer, window.assets, draws.count),
            draws.rng,
        )
        unstated = np.full(len(window.assets), np.nan)
        return Forecast(scenarios, mean=unstated, variance=unstated)
