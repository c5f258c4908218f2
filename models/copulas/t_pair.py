"""A t pair for vines, on spline quantiles that are ten times as fast as exact ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.copulas.correlation import minimise
from tailcast.models.marginals import student
from tailcast.models.marginals.t import StudentT
from tailcast.models.numerics.arrays import Floats

NU_BOUNDS = (2.0, 50.0)
"""Those of pyvinecopulib."""
_LARGEST_RHO = 1 - 1e-6


class TPair(NamedTuple):
    rho: float
    nu: float

    def h_inverse(self, given: Floats, level: Floats) -> Floats:
        """The `level` quantile of one probability, when the other is `given`."""
        x, z = _quantiles(given, self.nu), _quantiles(level, self.nu + 1)
        y = self.rho * x + z * np.sqrt((self.nu + x * x) * (1 - self.rho**2) / (self.nu + 1))
        return np.asarray(np.exp(student.logcdf(y, self.nu)))

    def h(self, given: Floats, other: Floats) -> Floats:
        x, y = _quantiles(np.array([given, other]), self.nu)
        z = (y - self.rho * x) / np.sqrt((self.nu + x * x) * (1 - self.rho**2) / (self.nu + 1))
        return np.asarray(np.exp(student.logcdf(z, self.nu + 1)))


def fit_t_pair(u: Floats, tau: float, invert_tau: bool) -> tuple[TPair, float]:
    """The fit to probabilities (rows, 2) with Kendall's `tau`, and its log-likelihood."""
    rho, tried = min(max(math.sin(math.pi / 2 * tau), -_LARGEST_RHO), _LARGEST_RHO), {}

    def loss(inverse: float) -> float:
        nonlocal rho
        nu = 1 / inverse
        x, y = both = _quantiles(u.T, nu)
        squares, products = x * x + y * y, x * y
        rho = rho if invert_tau else _best_rho(squares, products, nu, rho)
        joint = student.radial((squares - 2 * rho * products) / (1 - rho**2), nu, 2).sum()
        loglik = joint - x.size / 2 * math.log1p(-(rho**2)) - student.logpdf(both, nu).sum()
        tried[TPair(rho, nu)] = float(loglik)
        return -float(loglik)

    # Most pairs of later trees have no heavy tails, and a search would creep up to that bound.
    least, most = 1 / NU_BOUNDS[1], 1 / NU_BOUNDS[0]
    if loss(least) > loss(least + 1e-3) and minimise(loss, least, most, 2e-5) > most - 1e-4:
        loss(most)
    return max(tried.items(), key=lambda item: item[1])


def _best_rho(squares: Floats, products: Floats, nu: float, rho: float) -> float:
    """EM: given each row's weight, the best rho is a root of a cubic, found by Newton's method."""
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
    return StudentT(0, 1, nu).simulate(special.logit(np.clip(u, 1e-10, 1 - 1e-10)))
