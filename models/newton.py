"""Newton's method under box bounds, for likelihoods with few parameters.

On daily returns it needs about a quarter of the evaluations that L-BFGS-B does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tailcast.models.arrays import Floats

Expansion: TypeAlias = tuple[float, Floats, Floats]
"""A function's value, gradient and Hessian at a point."""

_GAIN = 1e-9
_NEARLY = 1e-5
_LONGEST_STEP = 1.0
_HALVINGS = 25


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    converged: bool


def maximise(
    expand: Callable[[Floats], Expansion],
    start: Floats,
    lower: Floats,
    upper: Floats,
    steps: int = 100,
) -> Maximum:
    """Climb from `start` until a further step promises less than 1e-9.

    Parameters should be scaled so that a change of 1 is large.
    """
    point = np.clip(start, lower, upper)
    value, gradient, hessian = expand(point)
    before = 0.0
    for _ in range(steps):
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            break
        step = _ascent(gradient, hessian, point <= lower, point >= upper)
        promised = float(gradient @ step)
        if promised < _GAIN:
            return Maximum(point, value, converged=True)
        inside = ((lower <= point + step) & (point + step <= upper)).all()
        if promised < _NEARLY and promised**2 < _GAIN * before / 10 and inside:
            # Convergence is fast enough to take the last step unseen.
            return Maximum(point + step, value + promised / 2, converged=True)
        before = promised
        step /= max(1.0, np.max(np.abs(step) / (_LONGEST_STEP * np.maximum(1, np.abs(point)))))
        for _ in range(_HALVINGS):
            trial = _stop_at_bounds(point, step, lower, upper)
            expansion = expand(trial)
            if expansion[0] >= value:
                break
            step = (trial - point) / 2
        else:
            # Rounding in the sum of a long sample hides gains of this size.
            return Maximum(point, value, converged=promised < 1e3 * _GAIN)
        point, (value, gradient, hessian) = trial, expansion
    return Maximum(point, value, converged=False)


def _ascent(
    gradient: Floats, hessian: Floats, at_lower: np.ndarray, at_upper: np.ndarray
) -> Floats:
    """The Newton step in the parameters that no bound holds, with curvature forced negative."""
    free = ~(at_lower & (gradient <= 0) | at_upper & (gradient >= 0))
    step = np.zeros_like(gradient)
    while free.any():
        curvature, axes = np.linalg.eigh(hessian[free][:, free])
        curvature = np.abs(curvature)
        curvature = np.maximum(curvature, 1e-12 * curvature.max() + 1e-300)
        step[free] = axes @ (gradient[free] @ axes / curvature)
        blocked = at_lower & (step < 0) | at_upper & (step > 0)
        if not blocked.any():
            break
        free &= ~blocked
        step[:] = 0
    return step


def _stop_at_bounds(point: Floats, step: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move along `step`, stopping exactly on the first bound in the way."""
    target = np.clip(point + step, lower, upper)
    cut = target != point + step
    if not cut.any():
        return target
    shares = np.where(cut, (target - point) / np.where(cut, step, 1), np.inf)
    first = np.argmin(shares)
    stopped = np.clip(point + shares[first] * step, lower, upper)
    stopped[first] = target[first]
    return np.asarray(stopped)
