"""The standard Student t density and cdf in logs, the building blocks of skewed families."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.models.marginals import t_kernels
from tailcast.models.numerics import gamma, logits
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, log, log1p, sinh
from tailcast.models.numerics.hermite import interpolate

KNOTS = np.sinh(np.linspace(-4.2, 4.2, 601)) / 2
"""In asinh(z). On them a spline follows a t quantile within 1e-6."""
DEEPEST_KNOT = 100.0
"""The largest logit that such a spline reaches."""
_UPPER_KNOTS = np.append(0, KNOTS[KNOTS.size // 2 + 1 :])
_UPPER_Z = np.sinh(_UPPER_KNOTS)


@lru_cache(maxsize=8)
def log_constant(nu: float) -> float:
    return -float(special.betaln(nu / 2, 0.5)) - 0.5 * math.log(nu)


def logpdf(z: Floats, nu: float) -> Floats:
    return log_constant(nu) - (nu + 1) / 2 * log1p(z * z / nu)


def log_constant_by_nu(nu: float) -> float:
    return float(special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / nu) / 2


def logpdf_by_nu(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to nu."""
    square = z * z
    kernel_by_nu: Floats = (nu + 1) / nu * square / (nu + square) - log1p(square / nu)
    return log_constant_by_nu(nu) + kernel_by_nu / 2


def radial(q: Floats, nu: float, dim: int) -> Floats:
    """The log-density of the `dim`-dimensional t with unit dispersion, where x'x = q."""
    constant: float = special.gammaln((nu + dim) / 2) - special.gammaln(nu / 2)
    return constant - dim / 2 * math.log(math.pi * nu) - (nu + dim) / 2 * log1p(q / nu)


def mixing_quantile(p: Floats, nu: float) -> Floats:
    """Return quantiles of W, inverse gamma (nu/2, nu/2), which fall as `p` rises.

    sqrt(W) times a normal variable has the t law.
    """
    return np.asarray(nu / 2 * np.exp(-gamma.log_quantile(p, nu / 2)))


def slope(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to z."""
    return -(nu + 1) * z / (nu + z * z)


def spline_quantiles(depth: Floats, nu: float, reach: float = DEEPEST_KNOT) -> Floats:
    """Return t quantiles from a spline, at logits from 0 to about `reach`, and NaN beyond.

    nu is at most `t_kernels.LARGEST_NU`.
    """
    logit, slopes = t_kernels.spline_knots(_UPPER_Z, float(nu), log_constant(nu), float(reach))
    return sinh(interpolate(logit, _UPPER_KNOTS[: logit.size], slopes, depth), in_place=True)


def refined_quantiles(depth: Floats, nu: float) -> Floats:
    """Refine `spline_quantiles` by a Newton step on the log of the tail, squaring their error."""
    z = spline_quantiles(depth, nu)
    tail = _log_tail(z, nu)
    return z + (tail - logits.to_log(-depth)) * exp(tail - logpdf(z, nu))


def cdf(z: Floats, nu: float) -> Floats:
    """Return the t cdf of a vector or matrix, for nu up to `t_kernels.LARGEST_NU`."""
    tail = exp(-nu / 2 * log1p(z * z / nu, in_place=True), in_place=True)
    tail *= t_kernels.tail_factor(np.array(z).ravel(), float(nu)).reshape(z.shape)
    return np.asarray(np.abs((z > 0) - tail))


def logit_cdf(z: Floats, nu: float) -> Floats:
    tail = _log_tail(z, nu)
    return np.asarray(np.copysign(log1p(-exp(tail)) - tail, z))


def logcdf(z: Floats, nu: float) -> Floats:
    """Return the log of the t cdf, even where the cdf itself underflows."""
    tail = _log_tail(z, nu)
    return np.where(z > 0, log1p(-exp(tail)), tail)


def _log_tail(z: Floats, nu: float) -> Floats:
    """Return log T(-|z|), the log of the probability in one tail."""
    with np.errstate(divide="ignore", over="ignore"):
        if nu > t_kernels.LARGEST_NU:
            tail = np.log(special.stdtr(nu, -np.abs(z)))
            # Where that underflows, the tail is the density over the rate at which it falls.
            far = np.maximum(np.minimum(np.abs(z), 1e150), 1)
            return np.where(tail < -660, logpdf(z, nu) + np.log(1 / far + far / nu), tail)
        factor = t_kernels.tail_factor(np.array(z, dtype=np.float64).ravel(), float(nu))
        return np.asarray(log(factor.reshape(np.shape(z))) - nu / 2 * log1p(z * z / nu))
