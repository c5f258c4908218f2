"""Newton and quasi-Newton methods under box bounds, for likelihoods with few parameters.

On daily returns they need about a quarter of the evaluations that L-BFGS-B does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.numerics.compiled import compiled, compiled_in_place

Expansion: TypeAlias = tuple[float, Floats, Floats]
"""A function's value, gradient and Hessian at a point."""

_FLAT = 1e-3
_NEARLY = 1e-5
_HALVINGS = 25
_MOST_STEPS = 100


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    converged: bool

    @staticmethod
    def best(found: "list[Maximum]") -> "Maximum":
        """Return the highest maximum; among those equal to rounding, one that converged."""
        top = max(maximum.value for maximum in found)
        return max(found, key=lambda m: (m.value > top - 1e-6, m.converged, m.value))


def maximise(
    expand: Callable[[Floats], Expansion],
    start: Floats,
    lower: Floats,
    upper: Floats,
    gain: float = 1e-9,
) -> Maximum:
    """Climb from `start` until a further step promises less than `gain`.

    Parameters should be scaled so that a change of 1 is large.
    """
    lower, upper = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
    point = np.minimum(np.maximum(start, lower), upper)
    value, gradient, hessian = expand(point)
    before, values = 0.0, []
    for _ in range(_MOST_STEPS):
        if not math.isfinite(sum(gradient.tolist()) + sum(hessian.ravel().tolist())):
            return Maximum(point, value, converged=False)
        values.append(value)
        step = _ascent(gradient, np.ascontiguousarray(hessian), point, lower, upper)
        promised = float(gradient.dot(step))
        if promised < gain:
            return Maximum(point, value, converged=True)
        nearly = promised < _NEARLY and promised**2 < gain * before / 10
        if nearly and ((lower <= point + step) & (point + step <= upper)).all():
            # Convergence is fast enough to take the last step unseen.
            return Maximum(point + step, value + promised / 2, converged=True)
        before = promised
        for _ in range(_HALVINGS):
            _advance(point, step, lower, upper, trial := np.empty(point.size))
            expansion = expand(trial)
            if expansion[0] >= value:
                break
            step = (trial - point) / 2
        else:
            # Rounding in the sum of a long sample hides gains of this size.
            return Maximum(point, value, converged=promised < 1e3 * gain)
        point, (value, gradient, hessian) = trial, expansion
    # On a flat, curved ridge the steps never end, though the likelihood has stopped rising.
    return Maximum(point, value, converged=value - values[_MOST_STEPS // 2] < _FLAT)


def maximise_scores(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    lower: Floats,
    upper: Floats,
    gain: float = 1e-8,
) -> Maximum:
    """Run `maximise` on a log-likelihood that comes with its scores (parameters, observations).

    Far from the maximum the scores' outer product stands for the Hessian. Near it BFGS updates
    take over, since the outer product alone converges slowly under a wrong model.
    """
    if not start.size:
        return Maximum(start, evaluate(start)[0], converged=True)
    found = Maximum(start, -np.inf, converged=False)
    # Trial points may lie where the density underflows; they are simply rejected.
    with np.errstate(all="ignore"):
        for _ in range(3):
            before = found.value
            found = maximise(_QuasiNewton(evaluate), found.point, lower, upper, gain=gain)
            if found.converged or not found.value > before + 1e-7:
                break
    return found


class _QuasiNewton:
    def __init__(self, evaluate: Callable[[Floats], tuple[float, Floats]]) -> None:
        self._evaluate = evaluate
        self._best: tuple[Floats, float, Floats] | None = None
        self._information = np.empty((0, 0))

    def __call__(self, point: Floats) -> Expansion:
        value, scores = self._evaluate(point)
        gradient = scores.dot(_ones(scores.shape[1]))
        if not math.isfinite(value + sum(gradient.tolist())):
            return -np.inf, np.full_like(gradient, np.nan), self._information
        rise = math.inf if self._best is None else value - self._best[1]
        if rise > 1:
            # The ridge keeps a parameter that the data hardly identify from ruling the step.
            self._information = scores.dot(scores.T)
            self._information.ravel()[:: point.size + 1] += 0.01
        elif self._best is not None and rise > -3:
            moved, change = point - self._best[0], self._best[2] - gradient
            self._information = _updated(self._information, moved, change)
        if rise >= 0:
            self._best = point, value, gradient
        return value, gradient, -self._information


@lru_cache(maxsize=4)
def _ones(size: int) -> Floats:
    """Return a vector of ones, a product with which sums rows in a third of the time."""
    return np.ones(size)


def _ascent(
    gradient: Floats, hessian: Floats, point: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The Newton step in the parameters that no bound holds, with curvature forced negative."""
    size = point.size
    step, spare = np.zeros(size), (np.empty(size, np.bool_), np.empty((size, size + 1)))
    if _concave_ascent(gradient, hessian, point, lower, upper, step, *spare):
        return step
    at_lower, at_upper = point <= lower, point >= upper
    free = ~(at_lower & (gradient <= 0) | at_upper & (gradient >= 0))
    while free.any():
        curvature, axes = np.linalg.eigh(-hessian[free][:, free])
        curvature = np.maximum(np.abs(curvature), 1e-12 * np.abs(curvature).max() + 1e-300)
        step[:] = 0
        step[free] = axes @ (gradient[free] @ axes / curvature)
        if not (blocked := at_lower & (step < 0) | at_upper & (step > 0)).any():
            return step
        free &= ~blocked
    return np.zeros(point.size)


@compiled_in_place
def _concave_ascent(
    gradient: Floats,
    hessian: Floats,
    point: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
    free: Flags,
    system: Floats,
) -> bool:
    """Fill in `step` by elimination; False if the curvature is not negative."""
    size = point.size
    for i in range(size):
        free[i] = not (point[i] <= lower[i] if gradient[i] < 0 else point[i] >= upper[i])
    while True:
        for i in range(size):
            for k in range(size):
                system[i, k] = -hessian[i, k] if free[i] and free[k] else i == k
            system[i, size] = gradient[i] * free[i]
        for i in range(size):
            if not system[i, i] > 0:
                return False
            for other in range(size):
                factor = system[other, i] / system[i, i] * (other != i)
                for k in range(i, size + 1):
                    system[other, k] -= factor * system[i, k]
        blocked = False
        for i in range(size):
            step[i] = system[i, size] / system[i, i]
            if (point[i] <= lower[i] and step[i] < 0) or (point[i] >= upper[i] and step[i] > 0):
                free[i], blocked = False, True
        if not blocked:
            return True


@compiled_in_place
def _advance(point: Floats, step: Floats, lower: Floats, upper: Floats, moved: Floats) -> None:
    """Move along `step`, by at most 1 or a parameter's own size, and stop on the first bound."""
    share, first = 1.0, -1
    for i in range(point.size):
        share = min(share, max(1, abs(point[i])) / abs(step[i]))
    for i in range(point.size):
        room = ((upper[i] if step[i] > 0 else lower[i]) - point[i]) / step[i]
        if step[i] != 0 and room < share:
            share, first = room, i
    for i in range(point.size):
        moved[i] = min(max(point[i] + share * step[i], lower[i]), upper[i])
    if first >= 0:
        moved[first] = upper[first] if step[first] > 0 else lower[first]


@compiled
def _updated(information: Floats, step: Floats, change: Floats) -> Floats:
    """Update `information` by BFGS with Powell's damping, which keeps it positive definite."""
    size, believed, seen = step.size, 0.0, 0.0
    expected, updated = np.zeros(size), information.copy()
    for i in range(size):
        for k in range(size):
            expected[i] += information[i, k] * step[k]
        believed += step[i] * expected[i]
        seen += step[i] * change[i]
    if not believed > 0:
        return updated
    if seen < 0.2 * believed:
        for i in range(size):
            change[i] = expected[i] + 0.8 * believed / (believed - seen) * (change[i] - expected[i])
        seen = 0.2 * believed
    for i in range(size):
        for k in range(size):
            updated[i, k] += change[i] * change[k] / seen - expected[i] * expected[k] / believed
    return updated
