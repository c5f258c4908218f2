"""The standard Student t density and cdf in logs, the building blocks of skewed families."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.models.marginals import t_kernels
from tailcast.models.numerics import gamma
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, log, log1p


@lru_cache(maxsize=8)
def log_constant(nu: float) -> float:
    return float(-special.betaln(nu / 2, 0.5) - 0.5 * math.log(nu))


def logpdf(z: Floats, nu: float) -> Floats:
    return log_constant(nu) - (nu + 1) / 2 * log1p(z * z / nu)


def log_constant_by_nu(nu: float) -> float:
    return float(special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / nu) / 2


def logpdf_by_nu(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to nu."""
    square = z * z
    own: Floats = (nu + 1) / nu * square / (nu + square) - log1p(square / nu)
    return log_constant_by_nu(nu) + own / 2


def radial(q: Floats, nu: float, dim: int) -> Floats:
    """The log-density of the `dim`-dimensional t with unit dispersion, where x'x = q."""
    constant: float = special.gammaln((nu + dim) / 2) - special.gammaln(nu / 2)
    return constant - dim / 2 * math.log(math.pi * nu) - (nu + dim) / 2 * log1p(q / nu)


def mixing_quantile(p: Floats, nu: float) -> Floats:
    """W, inverse gamma (nu/2, nu/2), such that sqrt(W) times a normal is t; it falls with `p`."""
    return np.asarray(nu / 2 * np.exp(-gamma.log_quantile(p, nu / 2)))


def slope(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to z."""
    return -(nu + 1) * z / (nu + z * z)


def logit_cdf(z: Floats, nu: float) -> Floats:
    tail = _log_tail(z, nu)
    return np.asarray(np.copysign(log1p(-exp(tail)) - tail, z))


def logcdf(z: Floats, nu: float) -> Floats:
    """log T(z), also where T itself underflows."""
    tail = _log_tail(z, nu)
    return np.where(z > 0, log1p(-exp(tail)), tail)


def _log_tail(z: Floats, nu: float) -> Floats:
    """log T(-|z|)."""
    with np.errstate(divide="ignore", over="ignore"):
        if nu > t_kernels.LARGEST_NU:
            tail = np.log(special.stdtr(nu, -np.abs(z)))
            # Where that underflows, the tail is the density over the rate at which it falls.
            far = np.maximum(np.minimum(np.abs(z), 1e150), 1)
            return np.where(tail < -660, logpdf(z, nu) + np.log(1 / far + far / nu), tail)
        factor = t_kernels.tail_factor(np.array(z, dtype=np.float64).ravel(), float(nu))
        return np.asarray(log(factor.reshape(np.shape(z))) - nu / 2 * log1p(z * z / nu))
