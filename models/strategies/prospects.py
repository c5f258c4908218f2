"""What a strategy knows on a window's last day, and the risk and return that it sees in that."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.numerics.draws import window_generator
from tailcast.models.strategies.estimates import replicate, unexplained
from tailcast.models.strategies.solvers.problem import Problem

_TRACKING_STREAM = (0, 0, 1)


@dataclass(frozen=True)
class OptimiserInputs:
    """A window's rows, and its model's scenarios and means. All is on the window's assets.

    For a strategy that has no model, the rows are the scenarios. `seed` is the study's.

    Attributes:
        paths: Given (steps, count), returns of shape (paths, steps, assets).
        compounded: Given a number of rows, scenarios of the return over them.
        covariance: The model's own, or None if only its scenarios tell.
        interest: What a row earns on cash, and costs on a loan.
        views: The user's expected returns; NaN where there is none.
        composition: The benchmark's weights by name, whether or not the window has the name.
        index: In place of those, its returns on the window's rows.
        members: The assets in the strategy's dated `universe` at the window's close, if it has one.
    """

    window: Window
    scenarios: Floats
    model_mean: list[float | None]
    paths: Callable[[int, int], Floats] | None = None
    seed: int = 0
    compounded: Callable[[int], Floats] | None = None
    covariance: Callable[[], Floats | None] = lambda: None
    interest: tuple[float, float] = (0.0, 0.0)
    views: Floats | None = None
    composition: Mapping[str, float] | None = None
    index: Floats | None = None
    members: Flags | None = None

    @cached_property
    def posed(self) -> list[tuple[object, Problem]]:
        """The strategies that have posed a problem on these very inputs, each with that problem."""
        return []

    @property
    def unmodelled_benchmark(self) -> dict[str, float]:
        """The benchmark's weights in the names that the window lacks."""
        listed = set(self.window.assets)
        return {name: w for name, w in (self.composition or {}).items() if name not in listed}

    @property
    def benchmark(self) -> Floats | None:
        """The benchmark's weights on the window's assets, scaled up to stand for its others."""
        if self.composition is None:
            return None
        weights = np.array([self.composition.get(asset, 0.0) for asset in self.window.assets])
        missing = sum(self.unmodelled_benchmark.values())
        return weights * (1 + missing / weights.sum()) if weights.sum() > 1e-6 else weights

    @property
    def is_past(self) -> bool:
        """Whether the scenarios are the window's own rows."""
        past = self.window.returns
        return self.scenarios.shape == past.shape and bool(np.allclose(self.scenarios, past))


class Prospects:
    """Scenarios and expected returns over a horizon of `rows`, less the benchmark's if `relative`.

    `scenarios` are already over that horizon, and `expected` returns are per row. After the
    window's assets come two more columns: cash, and a loan.
    """

    def __init__(
        self,
        inputs: OptimiserInputs,
        scenarios: Floats,
        expected: Floats,
        rows: int,
        relative: bool,
    ) -> None:
        self._scenarios, self._interest = scenarios, np.array(inputs.interest) * rows
        self.means = np.append(expected * rows, self._interest)
        self._benchmark: Floats | None = None
        if relative:
            self._benchmark, benchmark_mean = self._benchmark_scenarios(inputs, rows)
            self.means = self.means - benchmark_mean

    @property
    def cash_return(self) -> float:
        """The expected return of cash."""
        return float(self.means[-2])

    def returns(self, columns: Indices) -> Floats:
        """Return the scenarios of some `columns`, which are along the last axis."""
        returns = self._scenarios
        if not np.array_equal(columns, np.arange(returns.shape[-1])):
            cash = np.broadcast_to(self._interest, (*returns.shape[:-1], 2))
            returns = np.concatenate([returns, cash], axis=-1).take(columns, axis=-1)
        return returns if self._benchmark is None else returns - self._benchmark[..., None]

    def outcomes(self, weights: Floats) -> Floats:
        """Return what `weights` of the window's assets earn in each scenario, the rest in cash."""
        earned = self._earned(weights)
        return earned if self._benchmark is None else earned - self._benchmark

    def mean(self, weights: Floats) -> float:
        """Return the expected return of `weights` of the window's assets, the rest in cash."""
        return float(self.means[:-2] @ weights + self.means[-2:] @ _cash_and_loan(weights))

    def _earned(self, weights: Floats) -> Floats:
        return np.asarray(self._scenarios @ weights + self._interest @ _cash_and_loan(weights))

    def _benchmark_scenarios(self, inputs: OptimiserInputs, rows: int) -> tuple[Floats, float]:
        """Return the benchmark's return in each scenario, and its expected return."""
        if inputs.benchmark is not None:
            return self._earned(inputs.benchmark), self.mean(inputs.benchmark)
        assert inputs.index is not None
        past, scenarios, known = inputs.window.returns, self._scenarios, ~np.isnan(inputs.index)
        weights, residuals = replicate(past[known], inputs.index[known])
        mean = self.mean(weights)
        if known.all() and scenarios.shape == past.shape and np.allclose(scenarios, past):
            return inputs.index, mean
        rng = window_generator(inputs.seed, inputs.window.end, *_TRACKING_STREAM)
        noise = unexplained(residuals * math.sqrt(rows), scenarios, rng)
        return self._earned(weights) + noise, mean


def _cash_and_loan(weights: Floats) -> Floats:
    left = 1 - weights.sum()
    return np.array([max(left, 0), min(left, 0)], dtype=float)
