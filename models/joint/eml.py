"""Exact maximum likelihood: the marginals' and the copula's parameters at once."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.copulas import CopulaFit, Dependence, search
from tailcast.models.errors import InputError
from tailcast.models.marginals import Distribution
from tailcast.models.marginals.base import standardise
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import Parametric
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.newton import maximise_scores

_LOGIT_STEP = 1e-4


@dataclass(frozen=True)
class Margin:
    """One asset's values and fitted law, with its family unless the law is to stay as it is."""

    values: Floats
    law: Distribution
    family: Parametric | None


class _Column:
    """A margin in standardised units."""

    def __init__(self, margin: Margin) -> None:
        self.margin, self._family = margin, margin.family
        self.space, self.start = Coordinates([], {}), np.empty(0)
        if self._family:
            self.z, self._centre, self._scale = standardise(margin.values)
            units = -self._centre / self._scale, 1 / self._scale
            self.space = self._family.space(self._family.law.in_units(self._family.held, *units))
            self.start = self.space.point(self._family.law.in_units(margin.law.params, *units))

    def evaluate(self, point: Floats) -> tuple[float, Floats, Floats, Floats]:
        """Return the log-likelihood, the logits, and each row's derivatives of the two."""
        if not self._family:
            nothing = np.empty((0, self.margin.values.size))
            return 0.0, self.margin.law.sample_logits(self.margin.values), nothing, nothing
        params = self.space.params(point)
        law: LocationScale = self._family.law(**params)
        names, rates = [shape.name for shape in self.space.free], self.space.rates(params)[:, None]
        moves = []
        for name in names:
            step, down, up = law.neighbours(name)
            moves.append((up.logit_cdf(self.z) - down.logit_cdf(self.z)) / (2 * step))
        scores, shifts = (
            rates * np.reshape(rows, (-1, self.z.size))
            for rows in (law.scores(self.z, names), moves)
        )
        return float(law.logpdf(self.z).sum()), law.logit_cdf(self.z), scores, shifts

    def law(self, point: Floats) -> Distribution:
        if not self._family:
            return self.margin.law
        params = self._family.law.in_units(self.space.params(point), self._centre, self._scale)
        return self._family.law(**{**params, **self._family.held})


def refine(margins: list[Margin], fit: CopulaFit) -> tuple[list[Distribution], CopulaFit]:
    """Climb the joint likelihood from the two-step estimate."""
    columns, law = [_Column(margin) for margin in margins], fit.dependence
    space = Coordinates(fit.spec.shapes(law), {})
    cuts = np.cumsum([column.start.size for column in columns])

    def evaluate(point: Floats) -> tuple[float, Floats]:
        *points, rest = np.split(point, cuts)
        try:
            dependence = law.with_vector(space.params(rest))
            values, logits, marginal_scores, shifts = zip(
                *map(_Column.evaluate, columns, points), strict=True
            )
        except InputError:
            return -np.inf, np.zeros((point.size, 1))
        logit = np.column_stack(logits)
        value, scores = search.evaluate(dependence, space, logit)
        rows = [
            marginal_scores[j] + shifts[j] * _by_logit(dependence, logit, j)
            for j in range(law.dim)
            if marginal_scores[j].size
        ]
        return value + sum(values), np.vstack([*rows, scores])

    spaces = [*(column.space for column in columns), space]
    found = maximise_scores(
        evaluate,
        np.concatenate([*(column.start for column in columns), space.point(law.vector)]),
        np.concatenate([part.lower for part in spaces]),
        np.concatenate([part.upper for part in spaces]),
        gain=1e-4,
    )
    *points, rest = np.split(found.point, cuts)
    laws = list(map(_Column.law, columns, points))
    logit = np.column_stack(
        [new.sample_logits(m.values) for new, m in zip(laws, margins, strict=True)]
    )
    events = tuple(dict.fromkeys(fit.events + (NOT_CONVERGED,) * (not found.converged)))
    estimate = Estimate(law.with_vector(space.params(rest)), fit.estimated, events)
    return laws, CopulaFit.of(fit.spec, estimate, logit)


def _by_logit(law: Dependence, logit: Floats, column: int) -> Floats:
    step = _LOGIT_STEP * np.eye(law.dim)[column]
    return (law.rough_logpdf(logit + step) - law.rough_logpdf(logit - step)) / (2 * _LOGIT_STEP)
