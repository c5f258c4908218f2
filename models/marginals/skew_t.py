"""The skew-t distribution of Azzalini and Capitanio (2003)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.arrays import Floats
from tailcast.models.coordinates import Coordinates, Shape
from tailcast.models.marginals import student, tilted
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import HeavyTailed, Skewable
from tailcast.models.newton import Expansion, Maximum, maximise

ALPHA = Shape("alpha", -50, 50, start=0, degenerate=True)
"""In short samples the likelihood can rise for ever with |alpha|, towards a half-t."""


@dataclass(frozen=True)
class SkewT(LocationScale):
    """f(x) = 2/omega t(z; nu) T(alpha z sqrt((nu + 1) / (nu + z^2)); nu + 1), z = (x - xi)/omega.

    t and T are Student's density and cdf. These are the direct parameters of R's `sn`.
    """

    xi: float
    omega: float
    alpha: float
    nu: float

    @property
    def _valid(self) -> bool:
        return self.nu > 0

    def _logpdf(self, z: Floats) -> Floats:
        return tilted.logpdf(z, self.alpha, self.nu, tau=0)

    def _slope(self, z: Floats) -> Floats:
        return tilted.slope(z, self.alpha, self.nu, tau=0)

    def _moments(self) -> tuple[float, float]:
        return tilted.moments(self.alpha, self.nu, tau=0)


class SkewTMarginal(HeavyTailed, Skewable):
    family: str = "skew-t"
    law = SkewT
    skew = "alpha"
    seconds = 0.005
    suits_joint_fit = True

    def shapes(self) -> list[Shape]:
        return [ALPHA, self.nu_shape]

    def _search(self, z: Floats, space: Coordinates) -> Maximum:
        """Newton's method with the Hessian, for speed: this is the main study's marginal."""
        free = [self.names.index(shape.name) for shape in space.free]
        if not free:
            return super()._search(z, space)

        def climb(start: Floats) -> tuple[Maximum, SkewT]:
            guess = SkewT(start[0], math.exp(start[1]), start[2], 1 / start[3])
            first = space.point(guess.params)
            held = {**guess.params, **space.held}
            point = np.array([held["xi"], math.log(held["omega"]), held["alpha"], 1 / held["nu"]])

            def expand(values: Floats) -> Expansion:
                point[free] = values
                value, gradient, hessian = expand_loglik(z, point)
                return value, gradient[free], hessian[free][:, free]

            found = maximise(expand, first, space.lower, space.upper)
            return found, SkewT(**space.params(found.point))

        best, law = climb(_start(z))
        # Near the normal law alpha = 0 is almost stationary, and can stop a climb from one side.
        if not best.converged or (law.nu > 30 and 0 < abs(law.alpha) < 0.3):
            other, _ = climb(_start(z, -math.copysign(1.0, law.alpha), 1 / law.nu))
            best = Maximum.best([best, other])
        return best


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
