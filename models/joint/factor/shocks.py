"""The law of the factor model's shocks, each with mean 0 and variance 1."""

import numpy as np
from scipy import special

from tailcast.models.marginals import student
from tailcast.models.marginals.hansen import Hansen
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats

_JUMPS = np.linspace(0.08, 0.22, 15)
"""The range of Tukey's h. A calm window does not show that there will be no jumps."""


def estimate_jumps(residuals: Floats, nu: float) -> float:
    """Estimate Tukey's h, one for all assets, from the residuals.

    At that h, their standard deviation over their mean size is as observed. A shock z becomes z
    exp(h z^2 / 2): single assets jump more than their portfolios.
    """
    sizes = np.maximum(np.abs(residuals), 1e-100)
    observed = np.mean(np.sqrt(np.square(sizes).mean(axis=0)) / sizes.mean(axis=0))
    of_t = (nu - 1) / (2 * np.sqrt(nu * (nu - 2)) * np.exp(student.log_constant(nu)))
    return float(np.interp(observed / of_t, _spread_over_size(_JUMPS), _JUMPS))


def widening(jumps: float) -> float:
    """Return the multiple by which jumps widen the filtered residual volatility.

    The filter damps outliers, so it follows a usual shock's size and misses their variance.
    """
    actual, filtered = _spread_over_size(np.array([jumps, 0.05]))
    return float(actual / filtered)


def _spread_over_size(jumps: Floats) -> Floats:
    """Return a shock's standard deviation over its mean size, relative to that without jumps."""
    return np.asarray((1 - jumps) / (1 - 2 * jumps) ** 0.75)


def draw_shocks(uniforms: Floats, nu: float, skew: float, jumps: float) -> tuple[Floats, Floats]:
    """Turn uniforms into the factor's shocks and uncorrelated residual shocks.

    The former come from the first column, and the latter from all after the second.

    The factor has Hansen's skewed t: a two-piece normal times a random scale. The others share that
    scale, drawn given the factor, so that large moves come together.
    """
    law = Hansen(0.0, 1.0, nu, skew)
    factor = law.simulate(logits.from_probability(uniforms[:, 0]))
    mode, scale = law.anchor
    t = (factor - mode) / (scale * np.where(factor < mode, 1 - skew, 1 + skew))
    mixing = student.mixing_quantile(uniforms[:, 1], nu + 1) * (nu + t * t) / (nu + 1)
    residuals = special.ndtri(uniforms[:, 2:])
    residuals *= np.exp(jumps / 2 * np.square(residuals))
    residuals *= np.sqrt(mixing * (1 - 2 / nu) * (1 - 2 * jumps) ** 1.5)[:, None]
    return factor, residuals
