"""The highest likelihood that one-parameter pairs reach at a given Kendall's tau.

A t pair wins most edges of a vine on returns. Knowing that takes a fifth of the time that
pyvinecopulib needs to fit its rivals.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pyvinecopulib as pv
from scipy import special

from tailcast.models.copulas.t_pair import inside
from tailcast.models.copulas.vine_edges import their_family
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, expm1, log, log1p


def best_loglik(u: Floats, tau: float, families: Iterable[str]) -> float:
    """Return the best log-likelihood of `families`, in any rotation, on `u` (rows, 2).

    It is infinite where tau is too extreme to tell.
    """
    if not 0.001 < abs(tau) < 0.8:
        return math.inf
    first, second = inside(u.T)
    second = second if tau > 0 else 1 - second
    turned = np.array([[first, 1 - first], [second, 1 - second]])  # variable, rotation, row
    best = 0.0
    for name in set(families) - {"independence"}:
        theta = float(pv.Bicop(their_family(name)).tau_to_parameters(abs(tau)).item())
        best = max(best, float(_LOGPDFS[name](turned, theta).sum(axis=-1).max()))
    return best


def _gaussian(u: Floats, rho: float) -> Floats:
    x, y = special.ndtri(u[:, 0])
    excess = (rho * rho * (x * x + y * y) - 2 * rho * x * y) / (1 - rho * rho)
    return np.asarray(-(math.log1p(-rho * rho) + excess) / 2)


def _clayton(u: Floats, theta: float) -> Floats:
    logs = log(u)
    x, y = expm1(-theta * logs)
    joint = (2 + 1 / theta) * log1p(x + y)
    return np.asarray(math.log1p(theta) - (1 + theta) * (logs[0] + logs[1]) - joint)


def _gumbel(u: Floats, theta: float) -> Floats:
    logs = log(depths := -log(u))
    x, y = exp(theta * logs)
    depth = exp((log_total := log(x + y)) / theta)
    margin_terms = depths[0] + depths[1] + (theta - 1) * (logs[0] + logs[1])
    return np.asarray(margin_terms - depth + (1 / theta - 2) * log_total + log(depth + (theta - 1)))


def _joe(u: Floats, theta: float) -> Floats:
    logs = log(u[:, ::-1])
    x, y = exp(theta * logs)
    union, margin_terms = x + y - x * y, (theta - 1) * (logs[0] + logs[1])
    return np.asarray(margin_terms + (1 / theta - 2) * log(union) + log(union + (theta - 1)))


def _frank(u: Floats, theta: float) -> Floats:
    (first, second), whole = u[:, 0], -math.expm1(-theta)
    x, y = expm1(-theta * u[:, 0])
    return np.asarray(math.log(theta * whole) - theta * (first + second) - 2 * log(whole - x * y))


_LOGPDFS: dict[str, Callable[[Floats, float], Floats]] = {
    "gaussian": _gaussian,
    "clayton": _clayton,
    "gumbel": _gumbel,
    "joe": _joe,
    "frank": _frank,
}
