"""Newton and quasi-Newton methods under box bounds, for likelihoods with few parameters.

On daily returns they need about a quarter of the evaluations that L-BFGS-B does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from tailcast.models.arrays import Floats

Expansion: TypeAlias = tuple[float, Floats, Floats]
"""A function's value, gradient and Hessian at a point."""

_FLAT = 1e-3
_NEARLY = 1e-5
_HALVINGS = 25


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    converged: bool

    @staticmethod
    def best(found: "list[Maximum]") -> "Maximum":
        """The highest; among those equal to rounding, one that converged."""
        top = max(maximum.value for maximum in found)
        return max(found, key=lambda m: (m.value > top - 1e-6, m.converged, m.value))


def maximise(
    expand: Callable[[Floats], Expansion],
    start: Floats,
    lower: Floats,
    upper: Floats,
    steps: int = 100,
    gain: float = 1e-9,
) -> Maximum:
    """Climb from `start` until a further step promises less than `gain`.

    Parameters should be scaled so that a change of 1 is large.
    """
    point = np.clip(start, lower, upper)
    value, gradient, hessian = expand(point)
    before, values = 0.0, []
    for _ in range(steps):
        if not math.isfinite(gradient.sum() + hessian.sum()):
            return Maximum(point, value, converged=False)
        values.append(value)
        step = _ascent(gradient, hessian, point <= lower, point >= upper)
        promised = float(gradient @ step)
        if promised < gain:
            return Maximum(point, value, converged=True)
        nearly = promised < _NEARLY and promised**2 < gain * before / 10
        if nearly and ((lower <= point + step) & (point + step <= upper)).all():
            # Convergence is fast enough to take the last step unseen.
            return Maximum(point + step, value + promised / 2, converged=True)
        before = promised
        step /= max(1.0, (np.abs(step) / np.maximum(1, np.abs(point))).max())
        for _ in range(_HALVINGS):
            trial = _stop_at_bounds(point, step, lower, upper)
            expansion = expand(trial)
            if expansion[0] >= value:
                break
            step = (trial - point) / 2
        else:
            # Rounding in the sum of a long sample hides gains of this size.
            return Maximum(point, value, converged=promised < 1e3 * gain)
        point, (value, gradient, hessian) = trial, expansion
    # On a flat, curved ridge the steps never end, though the likelihood has stopped rising.
    return Maximum(point, value, converged=value - values[steps // 2] < _FLAT)


def maximise_scores(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    lower: Floats,
    upper: Floats,
    gain: float = 1e-8,
) -> Maximum:
    """`maximise` for a log-likelihood that comes with its scores, (parameters, observations).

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
        gradient = scores.sum(axis=1)
        if not math.isfinite(value + gradient.sum()):
            return -np.inf, np.full_like(gradient, np.nan), self._information
        rise = math.inf if self._best is None else value - self._best[1]
        if rise > 1:
            # The ridge keeps a parameter that the data hardly identify from ruling the step.
            self._information = scores @ scores.T + 0.01 * np.eye(point.size)
        elif self._best is not None and rise > -3:
            self._update(point - self._best[0], self._best[2] - gradient)
        if rise >= 0:
            self._best = point, value, gradient
        return value, gradient, -self._information

    def _update(self, step: Floats, change: Floats) -> None:
        """BFGS with Powell's damping, which keeps the matrix positive definite."""
        expected = self._information @ step
        believed, seen = step @ expected, step @ change
        if not believed > 0:
            return
        if seen < 0.2 * believed:
            change = expected + 0.8 * believed / (believed - seen) * (change - expected)
            seen = 0.2 * believed
        self._information = (
            self._information
            + change[:, None] * (change / seen)
            - expected[:, None] * (expected / believed)
        )


def _ascent(
    gradient: Floats, hessian: Floats, at_lower: np.ndarray, at_upper: np.ndarray
) -> Floats:
    """The Newton step in the parameters that no bound holds, with curvature forced negative."""
    free = ~(at_lower & (gradient <= 0) | at_upper & (gradient >= 0))
    step = np.zeros_like(gradient)
    while free.any():
        information = -hessian[free][:, free]
        _, step[free], indefinite = lapack.dposv(information, gradient[free])
        if indefinite:
            curvature, axes = np.linalg.eigh(information)
            curvature = np.maximum(np.abs(curvature), 1e-12 * np.abs(curvature).max() + 1e-300)
            step[free] = axes @ (gradient[free] @ axes / curvature)
        blocked = at_lower & (step < 0) | at_upper & (step > 0)
        if not blocked.any():
            break
        free &= ~blocked
        step[:] = 0
    return step


def _stop_at_bounds(point: Floats, step: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move along `step`, stopping exactly on the first bound in the way."""
    aim = point + step
    target = np.minimum(np.maximum(aim, lower), upper)
    cut = target != aim
    if not cut.any():
        return target
    shares = np.where(cut, (target - point) / np.where(cut, step, 1), np.inf)
    first = np.argmin(shares)
    stopped = np.clip(point + shares[first] * step, lower, upper)
    stopped[first] = target[first]
    return np.asarray(stopped)
