"""An empirical body with generalised Pareto tails, as in McNeil and Frey (2000)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator
from scipy import special

from tailcast.models.errors import FitError, unknown
from tailcast.models.marginals.base import Distribution, Estimator, standardise
from tailcast.models.marginals.empirical import Empirical
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates, Shape
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.newton import maximise_scores
from tailcast.models.specs.spec import check_level

_XI = Shape("xi", -0.5, 1 / 2.1, start=0.1)
"""Below -1/2 the likelihood is irregular. The top keeps the variance finite, like nu >= 2.1."""
_NAMES = ("lower_xi", "lower_beta", "upper_xi", "upper_beta")
_FEWEST_EXCESSES = 5


@dataclass(frozen=True)
class Pareto:
    """The law of an excess y over a threshold: P(Y > y) = (1 + xi y / beta)^(-1/xi)."""

    xi: float
    beta: float

    def log_sf(self, y: Floats) -> Floats:
        if self.xi == 0:
            return -y / self.beta
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(np.maximum(self.xi * y / self.beta, -1)) / self.xi)

    def logpdf(self, y: Floats) -> Floats:
        return (1 + self.xi) * self.log_sf(y) - math.log(self.beta)

    def excess(self, log_sf: Floats) -> Floats:
        if self.xi == 0:
            return -self.beta * log_sf
        return np.asarray(self.beta * np.expm1(-self.xi * log_sf) / self.xi)

    def scores(self, y: Floats) -> dict[str, Floats]:
        ratio, xi = y / self.beta, self.xi
        damped = ratio / (1 + xi * ratio)
        bend = (-self.log_sf(y) - damped) / xi if abs(xi) > 1e-7 else ratio * ratio / 2
        return {"xi": bend - damped, "beta": ((1 + xi) * damped - 1) / self.beta}

    @property
    def moments(self) -> tuple[float, float]:
        mean = self.beta / (1 - self.xi)
        return mean, mean**2 / (1 - 2 * self.xi) if self.xi < 0.5 else math.inf


@dataclass(frozen=True)
class GpdTails(Distribution):
    """An empirical body with generalised Pareto tails.

    Probability `tail` lies beyond either end of `body`, the sorted central values.
    """

    body: list[float]
    tail: float
    lower_xi: float
    lower_beta: float
    upper_xi: float
    upper_beta: float

    @cached_property
    def _parts(self) -> tuple[Pareto, Empirical, Pareto]:
        lower, upper = (
            Pareto(self.lower_xi, self.lower_beta),
            Pareto(self.upper_xi, self.upper_beta),
        )
        return lower, Empirical(self.body), upper

    def _excesses(self, x: Floats) -> tuple[Floats, Floats]:
        return np.maximum(self.body[0] - x, 0), np.maximum(x - self.body[-1], 0)

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=np.float64)
        (lower, body, upper), (below, above) = self._parts, self._excesses(x)
        outer = math.log(self.tail) + np.where(below > 0, lower.logpdf(below), upper.logpdf(above))
        return np.where(below + above == 0, math.log1p(-2 * self.tail) + body.logpdf(x), outer)[()]

    def logit_cdf(self, x: Floats) -> Floats:
        (lower, body, upper), (below, above) = self._parts, self._excesses(x)
        outer = logits.from_log(math.log(self.tail) + lower.log_sf(below) + upper.log_sf(above))
        inner = special.logit(self.tail + (1 - 2 * self.tail) * body.cdf(x))
        return np.where(below > 0, outer, np.where(above > 0, -outer, inner))

    def logit_ppf(self, logit: Floats) -> Floats:
        lower, body, upper = self._parts
        share = np.clip((special.expit(logit) - self.tail) / (1 - 2 * self.tail), 0, 1)
        below, above = (
            part.excess(np.minimum(logits.to_log(side) - math.log(self.tail), 0))
            for part, side in ((lower, logit), (upper, -logit))
        )
        return np.asarray(body.ppf(share) - below + above)

    def _by_part(self) -> tuple[Floats, Floats, Floats]:
        """The probability, mean and variance of the lower tail, the body and the upper tail."""
        lower, body, upper = self._parts
        means = [self.body[0] - lower.moments[0], body.mean, self.body[-1] + upper.moments[0]]
        variances = [lower.moments[1], body.variance, upper.moments[1]]
        return (
            np.array([self.tail, 1 - 2 * self.tail, self.tail]),
            np.array(means),
            np.array(variances),
        )

    @property
    def mean(self) -> float:
        shares, means, _ = self._by_part()
        return float(shares @ means)

    @property
    def variance(self) -> float:
        shares, means, variances = self._by_part()
        return float(shares @ (variances + (means - self.mean) ** 2))

    def expected_shortfall(self, level: float) -> float:
        (lower, body, _), share = self._parts, 1 - check_level(level)
        if share <= self.tail:
            var = self.value_at_risk(level)
            return var + (lower.beta + lower.xi * (var + self.body[0])) / (1 - lower.xi)
        inner = body.lower_mean((share - self.tail) / (1 - 2 * self.tail))
        return -float(self.tail * self._by_part()[1][0] + (share - self.tail) * inner) / share


class GpdTailsMarginal(Estimator):
    """An empirical body, with a generalised Pareto law beyond each threshold.

    The parameters are `lower_xi`, `lower_beta`, `upper_xi` and `upper_beta`, with each xi between
    -0.5 and 1/2.1. As for empirical, each value counts as a parameter, so keep it out of auto.

    Attributes:
        tail: The share of the sample to which each tail is fitted, by maximum likelihood.
        fixed: Parameters to hold, like {lower_xi: 0.2}.
    """

    family: str = "gpd-tails"
    tail: Annotated[float, Field(gt=0, le=0.4)] = 0.1
    fixed: dict[str, float] = Field(default_factory=dict)
    law = GpdTails
    seconds = 0.006

    @field_validator("fixed")
    @classmethod
    def _check_fixed(cls, fixed: dict[str, float]) -> dict[str, float]:
        for name, value in fixed.items():
            if name not in _NAMES:
                raise ValueError(unknown("parameter", name, _NAMES))
            if not (-1 < value < 1 if name.endswith("xi") else value > 0):
                raise ValueError(f"{name} cannot be {value}: xi lies in (-1, 1), and beta above 0")
        return fixed

    @property
    def fixes_units(self) -> bool:
        return any(name.endswith("beta") for name in self.fixed)

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        standardise(x)  # refuses a sample that is mostly one value
        values, count = np.sort(x), round(self.tail * x.size)
        if count < _FEWEST_EXCESSES:
            raise FitError(f"{count} values in each tail are too few; raise `tail` or the window")
        body = values[count:-count]
        params, converged = {}, True
        for side, excess in (
            ("lower", body[0] - values[:count]),
            ("upper", values[-count:] - body[-1]),
        ):
            held = {name[6:]: value for name, value in self.fixed.items() if name.startswith(side)}
            found, settled = _fit_pareto(excess, held)
            params.update({f"{side}_{name}": value for name, value in found.items()})
            converged &= settled
        law = GpdTails(body.tolist(), count / x.size, **params)
        return Estimate(law, body.size + 4 - len(self.fixed), () if converged else (NOT_CONVERGED,))


def _fit_pareto(excess: Floats, held: dict[str, float]) -> tuple[dict[str, float], bool]:
    mean = float(excess.mean())
    if np.median(excess) <= 0:
        raise FitError("most of a tail's values are tied with its threshold")
    # Every excess must lie inside the starting law's range, which ends if xi is negative.
    beta = max(mean, -1.5 * held.get("xi", 0) * excess.max())
    space = Coordinates([_XI, Shape("beta", 1e-6 * mean, 1e6 * mean, beta, "log")], held)

    def evaluate(point: Floats) -> tuple[float, Floats]:
        params = space.params(point)
        law = Pareto(**params)
        scores = law.scores(excess)
        rows = [scores[shape.name] * shape.rate(params[shape.name]) for shape in space.free]
        return float(law.logpdf(excess).sum()), np.array(rows)

    found = maximise_scores(evaluate, space.point({}), space.lower, space.upper)
    return space.params(found.point), found.converged
