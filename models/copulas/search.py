"""Maximum likelihood and standard errors for any copula, from its scores."""

from typing import TypeVar

import numpy as np

from tailcast.models.copulas.dependence import Dependence
from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Coordinates, Shape
from tailcast.models.numerics.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.numerics.newton import maximise_scores

Law = TypeVar("Law", bound=Dependence)


def evaluate(law: Dependence, space: Coordinates, logit: Floats) -> tuple[float, Floats]:
    """The log-likelihood, and its scores in the coordinates of `space`."""
    logpdf, scores = law.scores(logit, [shape.name for shape in space.free])
    rates = space.rates(law.vector)
    return float(logpdf.sum()), np.reshape(scores, (-1, len(logit))) * rates[:, None]


def climb(
    starts: list[Law], shapes: list[Shape], logit: Floats, gain: float = 1e-7
) -> Estimate[Law]:
    """Maximise the likelihood from each of `starts`; the result is never worse than any."""
    space = Coordinates(shapes, {})

    def objective(point: Floats) -> tuple[float, Floats]:
        try:
            return evaluate(starts[0].with_vector(space.params(point)), space, logit)
        except InputError:  # such as correlations that are not positive definite
            return -np.inf, np.zeros((point.size, 1))

    found = []
    for start in starts:
        top = maximise_scores(objective, space.point(start.vector), space.lower, space.upper, gain)
        # The search may use rough densities, so the exact ones decide.
        for law in (start.with_vector(space.params(top.point)), start):
            found.append((float(law.logit_logpdf(logit).sum()), top.converged, law))
    _, converged, law = max(found, key=lambda attempt: np.nan_to_num(attempt[0], nan=-np.inf))
    return Estimate(law, len(space.free), () if converged else (NOT_CONVERGED,))


def standard_errors(law: Dependence, shapes: list[Shape], logit: Floats) -> dict[str, float]:
    vector = law.vector
    inside = [s.name for s in shapes if s.lower + 1e-6 < vector[s.name] < s.upper - 1e-6]
    hessian = np.zeros((len(inside), len(inside)))
    for row, name in zip(hessian, inside, strict=True):
        down, up = law.neighbours(name, 10 * law.step)
        change = np.subtract(up.scores(logit, inside)[1], down.scores(logit, inside)[1])
        row[:] = change.sum(axis=1) / (up.vector[name] - down.vector[name])
    errors = dict.fromkeys(vector, np.nan)
    information = -(hessian + hessian.T) / 2
    if inside and np.linalg.eigvalsh(information)[0] > 0:
        errors.update(
            zip(inside, np.sqrt(np.diag(np.linalg.inv(information))).tolist(), strict=True)
        )
    return errors
