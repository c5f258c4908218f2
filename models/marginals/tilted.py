"""The standard extended skew-t: a t variable, given that a correlated one exceeds a threshold.

    f(z) = t(z; nu) T((alpha z + tau) r; nu + 1) / T(tau / sqrt(1 + alpha^2); nu),
    r = sqrt((nu + 1) / (nu + z^2))

Arellano-Valle and Genton (2010). At tau = 0 it is the skew-t of Azzalini and Capitanio.
"""

import math

import numpy as np

from tailcast.models.marginals import student
from tailcast.models.numerics.arrays import Floats


def logpdf(z: Floats, alpha: float, nu: float, tau: float) -> Floats:
    tilt = (alpha * z + tau) * np.sqrt((nu + 1) / (nu + z * z))
    return student.logpdf(z, nu) + student.logcdf(tilt, nu + 1) - log_kept(alpha, nu, tau)


def slope(z: Floats, alpha: float, nu: float, tau: float) -> Floats:
    root = np.sqrt((nu + 1) / (nu + z * z))
    tilt = (alpha * z + tau) * root
    hazard = np.exp(student.logpdf(tilt, nu + 1) - student.logcdf(tilt, nu + 1))
    return np.asarray(student.slope(z, nu) + hazard * root * (alpha * nu - tau * z) / (nu + z * z))


def moments(alpha: float, nu: float, tau: float) -> tuple[float, float]:
    """Return the mean and variance of the standard extended skew t."""
    if nu <= 1:
        return math.nan, math.inf
    mean, variance = moments_by_tau(alpha, nu, np.asarray(tau))
    return float(mean), float(variance)


def moments_by_tau(alpha: float, nu: float, tau: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance for each `tau`, for nu > 1.

    They come from the first two moments of the truncated variable.
    """
    delta, cut = alpha / math.hypot(1, alpha), -tau / math.hypot(1, alpha)
    first = (nu + cut * cut) / (nu - 1) * np.exp(student.logpdf(cut, nu) - log_kept(alpha, nu, tau))
    if nu <= 2:
        return delta * first, np.full_like(first, np.inf)
    second = ((nu - 1) * cut * first + nu) / (nu - 2)
    return delta * first, delta**2 * (second - first**2) + (1 - delta**2) * (nu + second) / (nu - 1)


def log_kept(alpha: float, nu: float, tau: float | Floats) -> Floats:
    """The log-probability of exceeding the threshold."""
    if isinstance(tau, float | int) and tau == 0:
        return np.asarray(-math.log(2))
    return student.logcdf(np.asarray(tau / math.hypot(1, alpha)), nu)
