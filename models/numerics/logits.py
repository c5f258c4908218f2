"""Probabilities as logits, log(p / (1 - p)), which keep full precision in both tails.

Marginals and copulas exchange logits. Under normal margins a crash has a probability far below
1e-10, and clipping it there moves a fitted Clayton parameter by up to 0.03.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.errors import InputError
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import exp, expm1, log, log1p

_TINY = np.finfo(np.float64).tiny


def from_probability(p: ArrayLike) -> Floats:
    """Logits of `p`; 0 and 1 give infinities."""
    p = np.asarray(p, dtype=np.float64)
    if (outside := (p < 0) | (p > 1)).any():
        raise InputError(f"probabilities must lie between 0 and 1, got {p[outside].flat[0]}")
    return np.asarray(special.logit(p))


def from_log(log_p: Floats) -> Floats:
    log_p = np.minimum(log_p, -_TINY)
    return np.asarray(log_p - log(-expm1(log_p)))


def to_log(logit: Floats) -> Floats:
    """Convert the logit of p to log p. The complement, log(1 - p), is `to_log(-logit)`."""
    return np.asarray(np.minimum(logit, 0) - log1p(exp(-np.abs(logit))))


def from_normal(z: Floats) -> Floats:
    """The logit of the standard normal cdf at `z`."""
    tail = special.log_ndtr(-np.abs(z))
    return np.asarray(np.copysign(log1p(-exp(tail)) - tail, z))


def to_normal(logit: Floats) -> Floats:
    """Return the standard normal quantile at `logit`."""
    return np.asarray(np.copysign(special.ndtri_exp(to_log(-np.abs(logit))), logit))


def log_total(terms: Floats) -> Floats:
    """Return log(sum(exp(terms))) along the first axis; SciPy's takes several times as long."""
    top = np.maximum(terms.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        total: Floats = top + log(exp(terms - top).sum(axis=0))
    return total
