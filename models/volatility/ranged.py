"""GJR driven by each row's range, which says more about its variance than its return does.

h_t = omega + (alpha + gamma [e_{t-1} < 0]) x_{t-1} + beta h_{t-1}
x_t = range_scale (ln(O_t / C_{t-1})^2 + ln(H_t / L_t)^2 / (4 ln 2))

The second term of x is Parkinson's (1980) variance. `range_scale` gives x the mean of e^2 in the
sample, so e^2 can stand in on a row without a bar, and the persistence means what it does in GJR.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.events import Event
from tailcast.models.marginals import Marginal
from tailcast.models.market.side import Needs
from tailcast.models.numerics.arrays import Floats
from tailcast.models.volatility.base import Volatility
from tailcast.models.volatility.estimation import FilterLikelihood, MeanEquation
from tailcast.models.volatility.fit import VolatilityFit
from tailcast.models.volatility.recursion import Filter
from tailcast.models.volatility.variance import Clustering, VarianceEquation

_GJR = Clustering(1, 1, asymmetric=True)


def range_variances(bars: Floats) -> Floats:
    """Each row's variance, from the logs of its open, high and low over the previous close."""
    opened, high, low = bars.T
    return np.asarray(opened**2 + (high - low) ** 2 / (4 * math.log(2)))


@dataclass(frozen=True)
class RangeFilter(Filter):
    """A filter driven by the rows' `range_variances`, in `ranges`; a record leaves those out."""

    range_scale: float
    ranges: Floats = field(compare=False, repr=False)

    @property
    def summary(self) -> dict[str, float]:
        return {**super().summary, "range_scale": self.range_scale}

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if name != "ranges"}

    def scaled(self, factor: float) -> Self:
        return replace(super().scaled(factor), ranges=self.ranges * factor**2)

    def squares(self, residuals: Floats) -> Floats:
        # The last row drives no variance among these, so it needs no bar.
        if residuals.size > self.ranges.size + 1:
            raise InputError(f"a range filter with {self.ranges.size} bars was given more rows")
        ranges = self.range_scale * np.append(self.ranges, np.nan)[: residuals.size]
        return np.where(np.isnan(ranges), residuals * residuals, ranges)

    def variance_slopes(
        self, residuals: Floats, slopes: Floats, variances: Floats, drivers: Floats, chain: Floats
    ) -> Floats:
        """Return the variances' derivatives, in which the mean acts only on rows without a bar."""
        bare = residuals * np.isnan(self.ranges)
        return super().variance_slopes(bare, slopes, variances, drivers, chain)

    def simulate(self, y: Floats, innovations: Iterable[Floats]) -> Iterator[Floats]:
        """Yield each step's returns on the paths that `innovations` drive.

        A path's range, for its variance, is that of the past row with the nearest innovation.

        Beyond the largest or smallest, it grows with the innovation's square.
        """
        residuals, variances = y - self.mu, self.predict(y)[1] ** 2
        past = residuals / np.sqrt(variances[:-1])
        order = np.argsort(past, kind="stable")
        past, sizes = past[order], (self.squares(residuals) / variances[:-1])[order]
        borders, variance = (past[1:] + past[:-1]) / 2, variances[-1]
        # Ranges are wider on falls than the fit's limit on the persistence allows for.
        reaction = np.mean((self.alpha[0] + self.gamma[0] * (past < 0)) * sizes)
        if reaction > 1 - self.beta[0]:
            sizes = sizes * (1 - self.beta[0]) / reaction
        for z in innovations:
            yield self.mu + np.sqrt(variance) * z
            beyond = z**2 - np.clip(z, min(past[0], 0), max(past[-1], 0)) ** 2
            size = sizes[np.searchsorted(borders, z)] + beyond
            growth = (self.alpha[0] + self.gamma[0] * (z < 0)) * size + self.beta[0]
            # A path that has exploded has long since hit the limits on returns.
            variance = np.minimum(self.omega + growth * variance, 1e12)


class _RangeLikelihood(FilterLikelihood):
    compiles = False

    def __init__(self, range_scale: float, ranges: Floats, *parts: Any) -> None:
        super().__init__(*parts)
        self._range_scale, self._ranges = range_scale, ranges

    def _build(self, point: Floats) -> tuple[Filter, Floats, Floats]:
        plain, residuals, chain = super()._build(point)
        built = RangeFilter(**vars(plain), range_scale=self._range_scale, ranges=self._ranges)
        return built, residuals, chain


class RangeGjr(Volatility):
    """gjr driven by the overnight gap and the day's high and low, in place of its return.

    In the variance equation e^2 gives way to x = range_scale (ln(O / C_{t-1})^2 + ln(H / L)^2 / (4
    ln 2)), where `range_scale` gives x the mean of the window's squared returns. On a row without a
    bar e^2 stands in, and an asset with bars on under half of a window gets plain gjr. On a
    simulated path, x over the variance is that of the past row with the nearest innovation. In
    Python, `fit(x, marginal, bars)` takes the logs of each row's open, high and low over the
    previous close.

    Attributes:
        mean: It takes no ARMA terms.
        startup: From a weighted mean of the first 75 rows.
    """

    family: str = "range-gjr"
    mean: Literal["zero", "constant"] = "constant"
    lags: None = None
    startup: Literal["backcast"] = "backcast"

    @property
    def needs(self) -> Needs:
        return Needs(bars=True)

    def seconds(self, marginal: Marginal) -> float:
        return super().seconds(marginal) + 0.01

    def _equation(self, extra_lags: int) -> VarianceEquation | None:
        return None if extra_lags else _GJR

    def _fit_sample(self, x: Floats, family: Marginal, bars: Floats | None) -> VolatilityFit:
        if bars is not None and bars.shape != (x.size, 3):
            raise InputError(f"bars must have the shape {x.size, 3}, got {bars.shape}")
        ranges = np.full(x.size, np.nan) if bars is None else range_variances(bars)
        known = ranges > 0
        if 2 * known.sum() < x.size or not x[known].any():
            fit = super()._fit_sample(x, family, None)
            detail = (
                f"{known.sum()} of {x.size} rows have a high and a low; used a plain GJR filter"
            )
            return replace(fit, events=(Event("few-ranges", detail), *fit.events))
        range_scale = float(np.mean(x[known] ** 2) / np.mean(ranges[known]))
        likelihood = partial(_RangeLikelihood, range_scale, ranges / x.var())
        return self._estimate(x, family, MeanEquation(self.mean != "zero", 0, 0), _GJR, likelihood)
