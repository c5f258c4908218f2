"""Maximum likelihood for a filter together with the shape of its innovations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailcast.models.marginals import student
from tailcast.models.marginals.t import StudentT
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.newton import Maximum, maximise_scores
from tailcast.models.numerics.ranks import median
from tailcast.models.volatility.innovations import Innovations
from tailcast.models.volatility.kernel import filter_scores
from tailcast.models.volatility.recursion import Filter, Startup, backcast_weights
from tailcast.models.volatility.variance import VarianceEquation

_CLEAR_CLUSTERING = 20.0
"""A gain in log-likelihood over a constant variance beyond which other starts seldom win."""
_ARMA_STARTS = ((0.9, -0.9), (-0.7, 0.7), (0.99, -0.975))
"""An ARMA(1,1) likelihood has several maxima near the line on which its two roots cancel."""


@dataclass(frozen=True)
class MeanEquation:
    constant: bool
    ar: int
    ma: int


class FilterLikelihood:
    """A volatility filter's log-likelihood on the returns `y`.

    A point holds the mean's coefficients, the variance's coordinates and the shape's.

    `y` must be scaled to about unit variance.
    """

    def __init__(
        self,
        y: Floats,
        mean: MeanEquation,
        variance: VarianceEquation,
        innovations: Innovations,
        startup: Startup,
    ) -> None:
        self._y, self._mean, self._variance = y, mean, variance
        self._innovations, self._startup = innovations, startup
        regressors = [y[mean.ar - lag : y.size - lag] for lag in range(1, mean.ar + 1)]
        errors, self._least_squares = y[mean.ar :], [0.0] * mean.ar
        if mean.constant:
            design = np.column_stack([np.ones(errors.size), *regressors])
            solution = np.linalg.lstsq(design, errors)[0]
            errors, self._least_squares = errors - design @ solution, solution[1:].tolist()
        self._backcast = float(backcast_weights(errors.size) @ errors**2)

        roots = [1.0] * mean.ar + [0.999] * mean.ma
        limits = [np.inf] * mean.constant + roots
        lower, upper = variance.box
        self._cuts = len(limits), len(limits) + len(lower)
        self._lower = np.array([*(-limit for limit in limits), *lower, *innovations.space.lower])
        self._upper = np.array([*limits, *upper, *innovations.space.upper])

    def maximise(self) -> Maximum:
        first, *others = self._variance.starts()
        mean = [median(self._y)] * self._mean.constant
        mean += [0.0, 0.0] if self._mean.ma else self._least_squares
        shape = self._innovations.space.point({}).tolist()
        found = [self._climb([*mean, *first, *shape])]
        if others and not (found[0].converged and self._shows_clustering(found[0])):
            mean, _, shape = self._split(found[0].point)
            # Most of these lead back to the first maximum, so they are only climbed roughly.
            rough = [self._climb([*mean, *start, *shape], gain=0.02) for start in others]
            found += [self._climb(m.point.tolist()) for m in rough if m.value > found[0].value]
        if self._mean.ma:
            point = max(found, key=lambda m: m.value).point.tolist()
            found += [self._climb([point[0], *roots, *point[3:]]) for roots in _ARMA_STARTS]
        return Maximum.best(found)

    def _climb(self, start: list[float], gain: float = 1e-8) -> Maximum:
        evaluate = self.evaluate_compiled if self.compiles else self.evaluate
        return maximise_scores(evaluate, np.array(start), self._lower, self._upper, gain)

    def _shows_clustering(self, found: Maximum) -> bool:
        """Whether the fit clearly beats a constant variance with heavy tails."""
        residuals = self.filter(found.point).residuals(self._y)
        size = float(np.abs(residuals).mean())
        # Each t law is scaled to the residuals' mean absolute value.
        rivals = (StudentT(0, size / absolute, nu) for nu, absolute in ((3, 1.1), (8, 0.88)))
        constant = max(float(rival.logpdf(residuals).sum()) for rival in rivals)
        return found.value - constant > _CLEAR_CLUSTERING

    def _split(self, point: Floats) -> tuple[list[float], list[float], list[float]]:
        values, (first, second) = point.tolist(), self._cuts
        return values[:first], values[first:second], values[second:]

    def shape(self, point: Floats) -> Floats:
        return point[self._cuts[1] :]

    def filter(self, point: Floats) -> Filter:
        return self._build(point)[0]

    def _build(self, point: Floats) -> tuple[Filter, Floats, Floats]:
        """The filter, its residuals, and the derivatives of its variance coefficients."""
        mean, variance, _ = self._split(point)
        mu = mean.pop(0) if self._mean.constant else 0.0
        (omega, *rest), chain = self._variance.coefficients(variance)
        p, o, _ = self._variance.orders
        ar, ma = mean[: self._mean.ar], mean[self._mean.ar :]
        built = Filter(
            mu,
            ar,
            ma,
            omega,
            rest[:p],
            rest[p : p + o],
            rest[p + o :],
            self._startup,
            self._backcast,
        )
        residuals = built.residuals(self._y)
        if self._startup == "sample":
            built = replace(built, initial=float(residuals @ residuals) / residuals.size)
        return built, residuals, chain

    def evaluate(self, point: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its scores."""
        built, residuals, chain = self._build(point)
        slopes = built.residual_slopes(self._y, residuals)[not self._mean.constant :]
        variances, drivers = built.variances(residuals)
        spread = np.sqrt(variances)
        z = residuals / spread
        logpdf, slope, by_shape = self._innovations.evaluate(z, self.shape(point))
        scores = built.variance_slopes(residuals, slopes, variances, drivers, chain)
        scores *= (-0.5 - 0.5 * slope * z) / variances
        scores[: len(slopes)] += slopes * (slope / spread)
        return float(logpdf.sum() - np.log(spread).sum()), np.vstack([scores, *by_shape])

    @property
    def compiles(self) -> bool:
        """Whether `evaluate_compiled` serves this model."""
        simple = max(self._variance.orders) <= 1 and not self._mean.ma
        return simple and self._startup == "backcast" and self._innovations.within_hansen

    def evaluate_compiled(self, point: Floats) -> tuple[float, Floats]:
        mean, variance, place = self._split(point)
        coefficients, chain = self._variance.coefficients(variance)
        space, mixing, stop = self._innovations.space, self._mixing, self._cuts[1]
        params = dict(space.held)
        for row, (free, at) in enumerate(zip(space.free, place, strict=True), start=stop):
            params[free.name] = shape_param = free.value(at)
            mixing[row, -1 - (free.name == "nu")] = free.rate(shape_param)
        four, shape = [0.0] * 4, []
        for term, coefficient in zip(self._terms, coefficients, strict=True):
            four[term] = coefficient
        if nu := params.get("nu"):
            by_nu = student.log_constant_by_nu(nu) + (1 / nu - 1 / (nu - 2)) / 2
            shape = [nu, params.get("lam", 0.0), by_nu]
        value, scores = filter_scores(
            self._y,
            np.array(mean if self._mean.constant else [0.0, *mean]),
            np.array(four),
            self._backcast,
            np.array(shape, float),
        )
        mixing.put(self._chain_places, chain)
        return value, mixing.dot(scores)

    @cached_property
    def _terms(self) -> list[int]:
        """Which of omega, alpha, gamma and beta the variance has."""
        return [term for term, order in enumerate([1, *self._variance.orders]) if order]

    @cached_property
    def _chain_places(self) -> Indices:
        """Where the variance's derivatives go in the flattened `_mixing`."""
        rows, first, width = range(*self._cuts), self._mean.ar + 1, self._mixing.shape[1]
        return np.array([row * width + first + term for row in rows for term in self._terms], int)

    @cached_property
    def _mixing(self) -> Floats:
        """The map from the kernel's scores to the point's, with the mean's part filled in."""
        mixing = np.zeros((self._lower.size, self._mean.ar + 7))
        mixing[: self._cuts[0], : self._mean.ar + 1] = np.eye(self._mean.ar + 1)[
            not self._mean.constant :
        ]
        return mixing
