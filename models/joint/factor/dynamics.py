"""The factor model between refits: each row moves the means, betas and volatilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tailcast.models.joint.dynamics import Dynamics, Origin
from tailcast.models.joint.factor.closes import SerialFactors
from tailcast.models.joint.factor.decomposition import Decomposition
from tailcast.models.joint.factor.lags import split_means
from tailcast.models.joint.rolling import Mapped
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Flags, Floats, Indices
from tailcast.models.numerics.lazy_matrix import Matrix, largest_in_rows


@dataclass(frozen=True)
class FactorDynamics(Dynamics):
    """The factor model's dynamics, with the parameters that were fitted on a window.

    Attributes:
        factor: The name of the factor's series, which is read unless there are `weights`.
        beta_half_life: In rows.
        columns: The assets that move. Each list below has an entry for each of them.
        lags: The share of an asset's return that it repeats on the next row.
        regression: The coefficients of the factor's shock on the returns.
        asymmetry: How much more a fall of the factor raises its variance than a rise does.
        weights: The portfolio that serves as the factor.
        span: The rows in the sums from which paths learn of closes at different hours. A fit
            without it has independent steps.
        hedges: The places among `columns` of each group's hedges.
        prices: The places among `columns` of the prices, as opposed to rates and the like.
    """

    factor: str | None
    beta_half_life: float
    columns: list[int]
    lags: list[float]
    regression: list[float]
    asymmetry: float
    weights: list[float] | None = None
    span: int | None = None
    hedges: Sequence[list[int]] = ()
    prices: Sequence[int] = ()

    def follow(self, history: Window, fitted: int) -> tuple[Floats, Decomposition]:
        """Return the means and decomposition of `history`, whose first `fitted` rows it saw."""
        means, surprises = split_means(history.returns[:, self.columns], np.array(self.lags))
        if self.weights is None:
            factor = history.side.factors[str(self.factor)]
        else:
            factor = surprises @ self.weights
        parts = Decomposition.of(
            surprises, factor, fitted, self.asymmetry, self.beta_half_life, self.hedges, self.prices
        )
        return means, parts

    def roll(self, origin: Origin) -> Iterator[Mapped]:
        return self.days(origin.scenarios, origin.history, origin.fitted)

    def days(self, scenarios: Matrix, history: Window, first: int) -> Iterator[Mapped]:
        """Do as `roll`, from the `scenarios` of a refit on the `first` rows of `history`."""
        columns, assets = self.columns, len(history.assets)
        means, parts = self.follow(history, first)
        shocks = self._factor_shocks(scenarios, first, means[first], parts)
        largest = largest_in_rows(scenarios)
        common = parts.factor_spreads[:, None] * parts.betas
        for day in range(first + 1, len(means)):
            stretch, loading, shift = np.ones(assets), np.zeros(assets), np.zeros(assets)
            stretch[columns] = parts.spreads[day] / parts.spreads[first]
            loading[columns] = common[day] - stretch[columns] * common[first]
            shift[columns] = means[day] - stretch[columns] * means[first]
            yield _FactorDay(scenarios, largest, shocks, stretch, loading, shift)

    def walk(self, origin: Origin, rows: Indices) -> Iterator[Floats]:
        columns, first = self.columns, origin.fitted
        means, parts = self.follow(origin.history, first)
        shocks = self._factor_shocks(origin.scenarios, first, means[first], parts)[:, None]
        mean = means[-1]
        common = shocks * parts.factor_spreads[first] * parts.betas[first]
        residuals = (origin.scenarios[:, columns] - means[first] - common) / parts.spreads[first]
        drawn = ((shocks[chosen], residuals[chosen]) for chosen in rows)
        surprises = parts.simulate(drawn, rows.shape[1])
        past = origin.history.returns[:, columns] - means[:-1]
        if self.span and (serial := SerialFactors.of(past, self.span)):
            surprises = serial.carry(surprises)
        for chosen, surprise in zip(rows, surprises, strict=True):
            step = origin.scenarios[chosen]
            step[:, columns] = moved = mean + surprise
            mean = moved * self.lags
            yield step

    def _factor_shocks(
        self, scenarios: Matrix, first: int, mean: Floats, parts: Decomposition
    ) -> Floats:
        """Find the factor's shock in each scenario, since a cube stores the assets' returns only.

        What the returns do not reveal of it is filled in by noise, which makes all variances and
        covariances exact on later days. The assets' main component leaves next to nothing hidden.
        """
        regression = np.array(self.regression)
        padded = np.zeros(scenarios.shape[1])
        padded[self.columns] = regression
        hidden = 1 - parts.factor_spreads[first] * parts.betas[first] @ regression
        noise = np.random.default_rng(0).standard_normal(len(scenarios))
        found = scenarios @ padded - mean @ regression
        return np.asarray(found + np.sqrt(max(hidden, 0)) * noise)


@dataclass(frozen=True)
class _FactorDay(Mapped):
    """One day's scenarios under the factor model.

    They are scenarios * stretch + shocks * loading + shift, where the last of each term is by
    asset.

    `largest` is each of the refit's scenarios' largest absolute return.
    """

    scenarios: Matrix
    largest: Floats
    shocks: Floats
    stretch: Floats
    loading: Floats
    shift: Floats

    def __matmul__(self, weights: Floats) -> Floats:
        stretched = self.scenarios @ (self.stretch * weights.T).T
        common = np.multiply.outer(self.shocks, self.loading @ weights)
        return np.asarray(stretched + common + self.shift @ weights)

    def write_out(self, chosen: Flags | None = None) -> Floats:
        rows = slice(None) if chosen is None else np.flatnonzero(chosen)
        scenarios = self.scenarios[rows] * self.stretch
        scenarios += np.outer(self.shocks[rows], self.loading)
        scenarios += self.shift
        return scenarios

    def extreme(self) -> Flags:
        reach = self.largest * self.stretch.max() + np.abs(self.shocks) * np.abs(self.loading).max()
        return np.asarray(reach > 1 - np.abs(self.shift).max())
