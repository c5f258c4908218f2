"""The standard Student t density and cdf in logs, the building blocks of skewed families."""

import math

import numpy as np
from scipy import special

from tailcast.models.arrays import Floats


def log_constant(nu: float) -> float:
    return float(-special.betaln(nu / 2, 0.5) - 0.5 * math.log(nu))


def logpdf(z: Floats, nu: float) -> Floats:
    return log_constant(nu) - (nu + 1) / 2 * np.log1p(z * z / nu)


def logpdf_by_nu(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to nu."""
    square = z * z
    constant: float = special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / nu
    return (constant - np.log1p(square / nu) + (nu + 1) / nu * square / (nu + square)) / 2


def radial(q: Floats, nu: float, dim: int) -> Floats:
    """The log-density of the `dim`-dimensional t with unit dispersion, where x'x = q."""
    constant: float = special.gammaln((nu + dim) / 2) - special.gammaln(nu / 2)
    return constant - dim / 2 * math.log(math.pi * nu) - (nu + dim) / 2 * np.log1p(q / nu)


def mixing_quantile(p: Floats, nu: float) -> Floats:
    """W, inverse gamma (nu/2, nu/2), such that sqrt(W) times a normal is t; it falls with `p`."""
    return np.asarray(nu / 2 / special.gammaincinv(nu / 2, p))


def slope(z: Floats, nu: float) -> Floats:
    """The derivative of `logpdf` with respect to z."""
    return -(nu + 1) * z / (nu + z * z)


def logit_cdf(z: Floats, nu: float) -> Floats:
    with np.errstate(divide="ignore"):
        tail = np.log(special.stdtr(nu, -np.abs(z)))
    if (lost := np.isfinite(z) & (tail < -660)).any():
        tail = np.where(lost, logcdf(-np.abs(np.where(lost, z, 1)), nu), tail)
    return np.asarray(np.copysign(np.log1p(-np.exp(tail)) - tail, z))


def logcdf(z: Floats, nu: float) -> Floats:
    """log T(z), also where T itself underflows.

    There T(z) = t(z) |z| / nu * 2F1((nu + 1)/2, 1; nu/2 + 1; nu / (nu + z^2)).
    """
    probability = special.stdtr(nu, z)
    lost = probability < 1e-290
    if not lost.any():
        return np.asarray(np.log(probability))
    result = np.array(np.log(np.where(lost, 1.0, probability)))
    far = np.asarray(z)[lost]
    series = special.hyp2f1((nu + 1) / 2, 1, nu / 2 + 1, nu / (nu + far * far))
    result[lost] = logpdf(far, nu) + np.log(-far / nu * series)
    return result
