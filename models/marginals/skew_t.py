"""The skew-t distribution of Azzalini and Capitanio (2003)."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator
from scipy import special

from tailcast.models.arrays import Floats
from tailcast.models.errors import InputError
from tailcast.models.likelihood import NOT_CONVERGED, Estimate
from tailcast.models.marginals import student
from tailcast.models.marginals.base import Distribution, Marginal, standardise
from tailcast.models.marginals.table import Tabulated
from tailcast.models.newton import Expansion, maximise

_LARGEST_ALPHA = 50.0
"""In short samples the likelihood can rise for ever with |alpha|, towards a half-t."""
_SMALLEST_NU = 0.5


@dataclass(frozen=True)
class SkewT(Tabulated):
    """f(x) = 2/omega t(z; nu) T(alpha z sqrt((nu + 1) / (nu + z^2)); nu + 1), z = (x - xi)/omega.

    t and T are Student's density and cdf. These are the direct parameters of R's `sn`.
    """

    xi: float
    omega: float
    alpha: float
    nu: float

    def __post_init__(self) -> None:
        if not (self.omega > 0 and self.nu >= _SMALLEST_NU):
            raise InputError(f"a skew-t needs omega > 0 and nu >= {_SMALLEST_NU}, got {self}")

    def logpdf(self, x: ArrayLike) -> Floats:
        z = (np.asarray(x, dtype=np.float64) - self.xi) / self.omega
        near = np.clip(z, -1e100, 1e100)
        tilt = self.alpha * near * np.sqrt((self.nu + 1) / (self.nu + near * near))
        return (
            math.log(2 / self.omega)
            + student.logpdf(z, self.nu)
            + student.logcdf(tilt, self.nu + 1)
        )

    @property
    def anchor(self) -> tuple[float, float]:
        return self.xi, self.omega

    @property
    def mean(self) -> float:
        return self.xi + self.omega * _standard_mean(self.alpha, self.nu)

    @property
    def variance(self) -> float:
        if self.nu <= 2:
            return math.inf
        return self.omega**2 * (self.nu / (self.nu - 2) - _standard_mean(self.alpha, self.nu) ** 2)


def _standard_mean(alpha: float, nu: float) -> float:
    if nu <= 1:
        return math.nan
    absolute_mean = 2 * nu / (nu - 1) * math.exp(student.log_constant(nu))
    return alpha / math.hypot(1, alpha) * absolute_mean


class SkewTMarginal(Marginal):
    """Maximum likelihood with nu inside `nu_bounds`; equal bounds fix it."""

    family: str = "skew-t"
    nu_bounds: tuple[float, float] = (2.1, 200.0)
    law = SkewT
    seconds = 0.005

    @field_validator("nu_bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not _SMALLEST_NU <= bounds[0] <= bounds[1] <= 1000:
            raise ValueError(
                f"expected [lowest, highest] between {_SMALLEST_NU} and 1000, got {list(bounds)}"
            )
        return bounds

    def _estimate(self, x: Floats) -> Estimate[Distribution]:
        z, centre, scale = standardise(x)
        fewest, most = self.nu_bounds
        lower = np.array([-np.inf, -np.inf, -_LARGEST_ALPHA, 1 / most])
        upper = np.array([np.inf, np.inf, _LARGEST_ALPHA, 1 / fewest])
        climb = partial(maximise, partial(expand_loglik, z), lower=lower, upper=upper)
        best = climb(_start(z))
        # Near the normal law alpha = 0 is almost stationary, and can stop a climb from one side.
        if not best.converged or (best.point[3] < 1 / 30 and abs(best.point[2]) < 0.3):
            other = climb(_start(z, -math.copysign(1.0, best.point[2]), best.point[3]))
            best = max(best, other, key=lambda found: found.value)
        xi, log_omega, alpha, inverse_nu = best.point.tolist()
        nu = min(max(1 / inverse_nu, fewest), most)
        return Estimate(
            SkewT(centre + scale * xi, scale * math.exp(log_omega), alpha, nu),
            estimated=3 if fewest == most else 4,
            events=() if best.converged else (NOT_CONVERGED,),
        )


def _start(z: Floats, alpha: float | None = None, inverse_nu: float | None = None) -> Floats:
    """A rough point from moments that outliers cannot dominate; `z` is standardised."""
    squeezed = np.arcsinh(z / 2)
    if inverse_nu is None:
        inverse_nu = float(np.clip(3.6 * np.abs(squeezed).mean() - 1.27, 0.05, 0.5))
    if alpha is None:
        deviation = squeezed - squeezed.mean()
        skewness = float((deviation * deviation * deviation).mean() / deviation.std() ** 3)
        alpha = math.copysign(min(2 * abs(skewness), 3.0), skewness)
    shift = 0.75 * alpha / math.hypot(1, alpha)
    omega = (1 - 0.35 * inverse_nu) / math.sqrt(1 - shift**2)
    return np.array([-omega * shift, math.log(omega), alpha, inverse_nu])


def expand_loglik(x: Floats, point: Floats) -> Expansion:
    """The log-likelihood with its gradient and Hessian in (xi, log omega, alpha, 1/nu).

    All derivatives are analytic except those of log T(w; m) in its degrees of freedom m = nu + 1,
    which have no closed form. The first is a difference. The second, a small part of the Hessian,
    takes log T as linear in 1/m, which saves a third of the time. Below, `a_b` is da/db.
    """
    xi, log_omega, alpha, inverse_nu = point.tolist()
    omega, nu = math.exp(log_omega), 1 / inverse_nu
    m = nu + 1
    z = (x - xi) / omega
    square = z * z
    over = 1 / (nu + square)

    # w = alpha * b is the argument of T.
    root = np.sqrt(m * over)
    b = z * root
    b_z = nu * root * over
    growth = (1 / m - over) / 2
    w = alpha * b
    w_z = alpha * b_z
    w_nu = w * growth

    # g = log T(w; m), and h = dg/dw.
    g = student.logcdf(w, m)
    g_m = (student.logcdf(w, m * (1 + 1e-6)) - g) * ((1 + 1e-6) / (1e-6 * m))
    h = np.exp(student.logpdf(w, m) - g)
    h_w = -h * ((m + 1) * w / (m + w * w) + h)
    h_m = h * (student.logpdf_by_nu(w, m) - g_m)
    h_nu = h_w * w_nu + h_m

    # l is the log-density of z.
    pull = h * w_z
    l_z = pull - m * z * over
    l_zz = m * (square - nu) * over * over + h_w * w_z * w_z - 3 * z * over * pull
    l_za = h_w * w_z * b + h * b_z
    l_znu = z * (1 - square) * over * over + h_nu * w_z + pull * (growth + 1 / nu - over)
    by_nu = (student.logpdf_by_nu(z, nu) + h * w_nu + g_m).sum()
    by_nu_nu = (
        square * over / nu * (1 - m / (2 * nu) * (1 + nu * over))
        + (h_nu + h_m) * w_nu
        + h * w * (growth * growth + (over * over - 1 / m**2) / 2)
        - 2 / m * g_m
    ).sum() + x.size * ((special.zeta(2, m / 2) - special.zeta(2, nu / 2)) / 4 + 0.5 / nu**2)

    chain = -(nu**2)
    spread = z * l_zz + l_z
    value = (student.logpdf(z, nu) + g).sum() + x.size * (math.log(2) - log_omega)
    gradient = np.array([-l_z.sum() / omega, -(z @ l_z) - x.size, h @ b, chain * by_nu])
    hessian = np.zeros((4, 4))
    hessian[0] = [l_zz.sum() / omega, spread.sum(), -l_za.sum(), -chain * l_znu.sum()]
    hessian[0] /= omega
    hessian[1, 1:] = [z @ spread, -(z @ l_za), -chain * (z @ l_znu)]
    hessian[2, 2:] = [h_w @ (b * b), chain * ((h_nu + h * growth) @ b)]
    hessian[3, 3] = chain**2 * by_nu_nu + 2 * nu**3 * by_nu
    return float(value), gradient, hessian + np.triu(hessian, 1).T
