"""A t pair for vines, on spline quantiles that are ten times as fast as exact ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.copulas.correlation import minimise
from tailcast.models.marginals import student
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import log, log1p

NU_BOUNDS = (2.0, 50.0)
"""Those of pyvinecopulib."""
_LARGEST_RHO = 1 - 1e-6


class TPair(NamedTuple):
    rho: float
    nu: float

    def h_inverse(self, given: Floats, level: Floats) -> Floats:
        """The `level` quantile of one probability, when the other is `given`."""
        x, z = _quantiles(given, self.nu), _quantiles(level, self.nu + 1)
        return student.cdf(self.rho * x + z * self._spread(x), self.nu)

    def h(self, given: Floats, other: Floats) -> Floats:
        return self.h_at(*(_quantiles(u, self.nu) for u in (given, other)))

    def h_at(self, x: Floats, y: Floats) -> Floats:
        """Return `h`, given the quantiles of its arguments."""
        return student.cdf((y - self.rho * x) / self._spread(x), self.nu + 1)

    def logpdf_at(self, x: Floats, y: Floats) -> Floats:
        """Return the log of the density of y given x, over the density of y."""
        spread = self._spread(x)
        given = student.logpdf((y - self.rho * x) / spread, self.nu + 1) - log(spread)
        return given - student.logpdf(y, self.nu)

    def exact_quantiles(self, u: Floats) -> Floats:
        logit = log(u / (1 - u), in_place=True)
        return np.asarray(np.copysign(student.refined_quantiles(np.abs(logit), self.nu), logit))

    def _spread(self, x: Floats) -> Floats:
        return np.sqrt((self.nu + x * x) * ((1 - self.rho**2) / (self.nu + 1)))


def inside(u: Floats) -> Floats:
    """Return a contiguous copy of `u`, kept as far from 0 and 1 as pyvinecopulib keeps it."""
    kept = np.array(u, order="C")
    return kept.clip(1e-10, 1 - 1e-10, out=kept)


def fit_t_pair(u: Floats, tau: float, invert_tau: bool) -> tuple[TPair, float]:
    """The fit to probabilities (rows, 2) with Kendall's `tau`, and its log-likelihood."""
    rho, tried = min(max(math.sin(math.pi / 2 * tau), -_LARGEST_RHO), _LARGEST_RHO), {}
    logit = special.logit(inside(u.T))
    depths, signs = np.abs(logit), np.sign(logit[0] * logit[1])
    deepest = float(depths.max())

    def loss(inverse: float) -> float:
        nonlocal rho
        nu = 1 / float(inverse)
        both = student.spline_quantiles(depths, nu, deepest)
        products = signs * both[0] * both[1]
        both *= both
        squares = both[0] + both[1]
        rho = rho if invert_tau else _best_rho(squares, products, nu, rho)
        joint = log1p((squares - 2 * rho * products) / (nu * (1 - rho**2)), in_place=True).sum()
        margins = log1p(both / nu, in_place=True).sum()
        constant = -math.log(2 * math.pi) - math.log1p(-(rho**2)) / 2 - 2 * student.log_constant(nu)
        loglik = float(len(u) * constant - (nu + 2) / 2 * joint + (nu + 1) / 2 * margins)
        tried[TPair(rho, nu)] = loglik
        return -loglik

    # Most pairs of later trees have no heavy tails, and a search would creep up to that bound.
    least, most = 1 / NU_BOUNDS[1], 1 / NU_BOUNDS[0]
    if loss(least) > loss(least + 1e-3) and minimise(loss, least, most, 2e-5) > most - 1e-4:
        loss(most)
    return max(tried.items(), key=lambda item: item[1])


def _best_rho(squares: Floats, products: Floats, nu: float, rho: float) -> float:
    """Fit rho by EM.

    Given each row's weight, the best rho is a root of a cubic, found by Newton's method.
    """
    for _ in range(200):
        weights = (nu + 2) / (nu + (squares - 2 * rho * products) / (1 - rho**2)) / squares.size
        square, product, before = float(weights @ squares), float(weights @ products), rho
        rho = 2 * product / square
        for _ in range(8):
            value = rho**3 - product * rho**2 + (square - 1) * rho - product
            rho -= value / max(3 * rho**2 - 2 * product * rho + square - 1, 0.1)
            rho = min(max(rho, -_LARGEST_RHO), _LARGEST_RHO)
        if abs(rho - before) < 1e-7 * (1 - rho**2):
            break
    return rho


def _quantiles(u: Floats, nu: float) -> Floats:
    """Return the t quantiles of probabilities that `inside` has clipped."""
    logit = log(u / (1 - u), in_place=True)
    return np.asarray(np.copysign(student.spline_quantiles(np.abs(logit), nu, reach=24), logit))
