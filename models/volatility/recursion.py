"""The ARMA-GJR recursion, and its derivatives, as linear filters.

y_t - mu = sum ar_i (y_{t-i} - mu) + ma e_{t-1} + e_t
h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled_in_place

Startup: TypeAlias = Literal["backcast", "sample"]
"""How the recursion begins.

backcast: the first rows only feed the AR lags, and squared residuals and variances before the
    sample are a weighted mean of the first squared residuals (as in Python's `arch`).
sample: earlier deviations from mu are zero, and the first variance is the mean of all squared
    residuals (as in R's `rugarch`).
"""


@dataclass(frozen=True)
class Filter:
    """An ARMA mean with a GARCH or GJR variance, at given coefficients.

    `initial` is the variance from which the recursion starts.
    """

    mu: float
    ar: list[float]
    ma: list[float]
    omega: float
    alpha: list[float]
    gamma: list[float]
    beta: list[float]
    startup: Startup
    initial: float

    @property
    def skipped(self) -> int:
        """How many first rows get no residual."""
        return len(self.ar) if self.startup == "backcast" else 0

    @property
    def arma(self) -> int:
        """How many lag coefficients the mean has."""
        return len(self.ar) + len(self.ma)

    @property
    def persistence(self) -> float:
        return sum(self.alpha) + sum(self.gamma) / 2 + sum(self.beta)

    @property
    def summary(self) -> dict[str, float]:
        lagged = {
            f"{name}{lag}": value
            for name in ("ar", "ma", "alpha", "gamma", "beta")
            for lag, value in enumerate(getattr(self, name), start=1)
        }
        return {"mu": self.mu, "omega": self.omega, **lagged, "persistence": self.persistence}

    def to_dict(self) -> dict[str, Any]:
        return {name: copy(getattr(self, name)) for name in self.__dataclass_fields__}

    def scaled(self, factor: float) -> Self:
        """Return the filter of the returns multiplied by `factor`."""
        square = factor * factor
        return replace(
            self, mu=self.mu * factor, omega=self.omega * square, initial=self.initial * square
        )

    def predict(self, y: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each row from `skipped` on, and of the next row.

        Each uses earlier rows only.
        """
        padded = np.append(y, 0.0)
        residuals = self.residuals(padded)
        return padded[self.skipped :] - residuals, np.sqrt(self.variances(residuals)[0])

    def simulate(self, y: Floats, innovations: Iterable[Floats]) -> Iterator[Floats]:
        """Continue `y` along many paths: one value per path for each array of `innovations`."""
        past = self.residuals(y)
        # Each list has the latest value first.
        deviations: list[Any] = list(y[::-1][: len(self.ar)] - self.mu)
        errors: list[Any] = list(past[::-1][: max(len(self.alpha), len(self.ma))])
        variances: list[Any] = list(self.variances(past)[0][::-1][: len(self.beta)])
        for z in innovations:
            variance = self.omega + _dot(self.beta, variances)
            variance = variance + _dot(self.alpha, [e * e for e in errors])
            variance = variance + _dot(self.gamma, [e * e * (e < 0) for e in errors])
            # A path that has exploded has long since hit the limits on returns.
            variance = np.minimum(variance, 1e12)
            error = np.sqrt(variance) * z
            deviation = _dot(self.ar, deviations) + _dot(self.ma, errors) + error
            for lags, new in ((deviations, deviation), (errors, error), (variances, variance)):
                lags.insert(0, new)
                lags.pop()
            yield self.mu + deviation

    def standardised(self, y: Floats) -> Floats:
        """The residuals over their standard deviations."""
        residuals = self.residuals(y)
        return residuals / np.sqrt(self.variances(residuals)[0])

    def residuals(self, y: Floats) -> Floats:
        errors = y - self.mu
        if self.ar:
            errors = np.convolve(errors, [1, *(-ar for ar in self.ar)])[self.skipped : y.size]
        return _recurse(errors, [-ma for ma in self.ma])

    def residual_slopes(self, y: Floats, residuals: Floats) -> Floats:
        """The residuals' derivatives with respect to mu, each ar and each ma, one row apiece."""
        order, size = len(self.ar), y.size
        slopes = np.zeros((1 + order + len(self.ma), size))
        slopes[0] = -1
        for lag, ar in enumerate(self.ar, start=1):
            slopes[0, lag:] += ar
            slopes[lag, lag:] = self.mu - y[:-lag]
        slopes = slopes[:, self.skipped :]
        if self.ma:
            slopes[-1, 1:] = -residuals[:-1]
        return _recurse(slopes, [-ma for ma in self.ma])

    def squares(self, residuals: Floats) -> Floats:
        """Return each row's estimate of its variance, here its squared residual."""
        return residuals * residuals

    def variances(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The variances, and the rows that (omega, alphas, gammas) multiply to drive them."""
        squares = self.squares(residuals)
        drivers = np.empty((1 + len(self.alpha) + len(self.gamma), residuals.size))
        drivers[0] = 1
        _fill_lags(drivers[1 : 1 + len(self.alpha)], squares, self.initial)
        if self.gamma:
            _fill_lags(drivers[-len(self.gamma) :], squares * (residuals < 0), self.initial / 2)
        push = np.array([self.omega, *self.alpha, *self.gamma]) @ drivers
        for lag, beta in enumerate(self.beta, start=1):
            push[:lag] += beta * self.initial
        if self._starts_from_initial:
            push[0] = self.initial
        return _recurse(push, self.beta), drivers

    def variance_slopes(
        self, residuals: Floats, slopes: Floats, variances: Floats, drivers: Floats, chain: Floats
    ) -> Floats:
        """The variances' derivatives: first for each row of `slopes`, then for each of `chain`.

        A row of `chain` holds the derivatives of (omega, alphas, gammas, betas) with respect to
        one coordinate. Under the `sample` start-up, `initial` moves with the residuals.
        """
        count, size = len(slopes), residuals.size
        push = np.zeros((count + len(chain), size))
        earlier = np.empty((len(self.beta), size))
        _fill_lags(earlier, variances, self.initial)
        push[count:] = chain[:, : len(drivers)] @ drivers + chain[:, len(drivers) :] @ earlier
        moved = 2 * residuals * slopes
        for lag, alpha in enumerate(self.alpha, start=1):
            weight = alpha + self.gamma[lag - 1] * (residuals[:-lag] < 0) if self.gamma else alpha
            push[:count, lag:] += weight * moved[:, :-lag]
        if self._starts_from_initial:
            initial = moved.mean(axis=1, keepdims=True)
            for share, weights in ((1, self.alpha), (0.5, self.gamma), (1, self.beta)):
                for lag, weight in enumerate(weights, start=1):
                    push[:count, :lag] += share * weight * initial
            push[:count, :1], push[count:, 0] = initial, 0
        return _recurse(push, self.beta)

    @property
    def _starts_from_initial(self) -> bool:
        return self.startup == "sample" and bool(self.alpha)


def backcast_weights(rows: int) -> Floats:
    """The weights of the squared residuals that make up the `backcast` start."""
    weights = np.zeros(rows)
    weights[:75] = 0.94 ** np.arange(min(rows, 75))
    return np.asarray(weights / weights.sum())


def _dot(weights: list[float], lags: list[Any]) -> Any:
    return sum(weight * lag for weight, lag in zip(weights, lags, strict=False))


def _recurse(push: Floats, feedback: list[float]) -> Floats:
    """Run the recursion x_t = push_t + sum feedback_j x_{t-j} along the last axis."""
    if not feedback:
        return push
    result = np.array(push, dtype=np.float64, order="C")
    _feed_back(result.reshape(-1, push.shape[-1]), np.array(feedback, dtype=np.float64))
    return result


@compiled_in_place
def _feed_back(rows: Floats, feedback: Floats) -> None:
    # With time outermost, the rows' chains of additions overlap.
    for t in range(1, rows.shape[1]):
        for lag in range(min(t, feedback.size)):
            for row in range(rows.shape[0]):
                rows[row, t] += feedback[lag] * rows[row, t - 1 - lag]


def _fill_lags(rows: Floats, series: Floats, before: float) -> None:
    for lag, row in enumerate(rows, start=1):
        row[:lag], row[lag:] = before, series[:-lag]
