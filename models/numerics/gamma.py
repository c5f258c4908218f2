"""Quantiles of the gamma law, which mixes the t and Clayton copulas."""

import math

import numpy as np
from scipy import special

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.hermite import interpolate

_SCORES = np.linspace(-6.5, 6.5, 401)


def log_quantile(p: Floats, shape: float) -> Floats:
    """Return the log of the gamma law's quantiles, at scale 1.

    For many values they come from a spline against the normal score, within 1e-6.
    """
    if p.size <= 2 * _SCORES.size or shape > 1e5:
        return _exact(p, 1 - p, shape)
    logs = _exact(special.ndtr(_SCORES), special.ndtr(-_SCORES), shape)
    log_density = shape * logs - np.exp(logs) - math.lgamma(shape)
    slopes = np.exp(-(_SCORES**2 + math.log(2 * math.pi)) / 2 - log_density)
    found = interpolate(_SCORES, logs, slopes, special.ndtri(p))
    beyond = np.isnan(found)
    found[beyond] = _exact(p[beyond], 1 - p[beyond], shape)
    return found


def _exact(below: Floats, above: Floats, shape: float) -> Floats:
    lower, x = below < 0.5, np.empty(below.shape)
    x[lower] = special.gammaincinv(shape, below[lower])
    x[~lower] = special.gammainccinv(shape, above[~lower])
    underflowed = (np.log(below) + math.lgamma(shape + 1)) / shape
    return np.where(x > 1e-200, np.log(x + 1e-300), underflowed)
