"""Normal variance-mean mixtures over the generalised inverse Gaussian (GIG) law.

    Z = g W + sqrt(W) N,    W has a density proportional to w^(lam - 1) exp(-(chi / w + psi w) / 2).

chi = 0 (gamma) and psi = 0 (inverse gamma) are allowed, and values next to them are stable.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.logits import log_total

_NODES = np.linspace(-1.5, 3, 150)
_OFFSETS, _LOG_STEPS = 4 * np.sinh(_NODES), np.log(np.cosh(_NODES))


@dataclass(frozen=True)
class Mixing:
    lam: float
    chi: float
    psi: float

    def moment(self, order: int) -> float:
        """Return the moment E[W^order], which may be infinite."""
        raised = _log_integral(self.lam + order, self.chi, self.psi)
        return float(np.exp(raised - _log_integral(self.lam, self.chi, self.psi)))

    def logpdf(self, z: Floats, g: float) -> Floats:
        return self._logpdf(z * z, z * g, g * g, across=0, dim=1)

    def joint_logpdf(self, z: Floats, g: Floats) -> Floats:
        """Return the joint log-density of each row of `z`, whose columns share one W.

        Each column has its own g and an independent N.
        """
        gg, tilt = float(g @ g), z @ g
        across = gg * np.square(z - np.outer(tilt / (gg or 1), g)).sum(axis=1)
        return self._logpdf(np.square(z).sum(axis=1), tilt, gg, across, g.size)

    def _logpdf(
        self, q: Floats, tilt: Floats, gg: float, across: Floats | float, dim: int
    ) -> Floats:
        """Return the log-density from q = z'z, tilt = z'g, and across = q gg - tilt^2."""
        chi, psi = self.chi, self.psi
        a, b = chi + q, psi + gg
        root = np.sqrt(a * b)
        # tilt - root, which cancels in the heavy tail unless it is rearranged.
        gap = -(chi * b + psi * q + across) / np.maximum(root + np.abs(tilt), 1e-300)
        exponent = np.where(tilt > 0, gap, tilt - root)
        constant = (
            _log_integral(self.lam, chi, psi)
            - math.sqrt(chi * psi)
            + dim * math.log(2 * math.pi) / 2
        )
        return np.asarray(_log_integral(self.lam - dim / 2, a, b) + exponent - constant)

    def _given(self, z: Floats, g: Floats) -> tuple[float, Floats, float]:
        """Return the parameters of W given each row of `z`, which is GIG again."""
        return self.lam - g.size / 2, self.chi + np.square(z).sum(axis=1), self.psi + float(g @ g)

    def posterior(self, z: Floats, g: Floats) -> tuple[Floats, Floats]:
        """Return E[1/W] and E[W] given each row of `z`, for lam < 0."""
        lam, a, b = self._given(z, g)
        mean = np.exp(_log_integral(lam + 1, a, b) - _log_integral(lam, a, b))
        return (b * mean - 2 * lam) / a, mean

    def posterior_log(self, z: Floats, g: Floats) -> Floats:
        """Return E[log W] given each row of `z`."""
        lam, a, b = self._given(z, g)
        return (_log_integral(lam + 1e-4, a, b) - _log_integral(lam - 1e-4, a, b)) / 2e-4

    def logit_next(self, z: Floats, g: Floats) -> Floats:
        """The logit of the last column's probability given the others, for lam < 0.

        It is a normal probability averaged over log W, by the trapezoid rule around the mode.
        """
        lam, a, b = self._given(z[:, :-1], g[:-1])
        curvature = np.sqrt(lam * lam + a * b)
        mode = a / (curvature - lam)
        offset = np.minimum(_OFFSETS[:, None] / np.sqrt(curvature), 300)
        w = mode * np.exp(offset)
        weights = lam * offset - (a / mode * np.expm1(-offset) + b * mode * np.expm1(offset)) / 2
        weights += _LOG_STEPS[:, None]
        standard = z[:, -1] / np.sqrt(w) - g[-1] * np.sqrt(w)
        below, above = (log_total(weights + special.log_ndtr(s)) for s in (standard, -standard))
        return below - above

    def slope(self, z: Floats, g: float) -> Floats:
        """The derivative of `logpdf`: g - z E[1/W | z]."""
        a, b = self.chi + np.where(z == 0, 1, z * z), self.psi + g * g
        inverse = np.exp(_log_integral(self.lam - 1.5, a, b) - _log_integral(self.lam - 0.5, a, b))
        return np.asarray(g - z * inverse)

    def moments(self, g: float) -> tuple[float, float]:
        """The mean and variance of Z."""
        first = self.moment(1)
        if g == 0:
            return 0.0 if self.psi > 0 or self.lam < -0.5 else math.nan, first
        if math.isinf(first):
            return math.nan, math.inf
        return g * first, first + g * g * (self.moment(2) - first**2)


def _log_integral(lam: float, a: ArrayLike, b: float) -> Floats:
    """Return the log of the integral of w^(lam - 1) exp(-(a / w + b w) / 2), plus sqrt(a b).

    The integral is 2 (a / b)^(lam / 2) K_lam(sqrt(a b)).
    """
    a = np.asarray(a, dtype=np.float64)
    root, order = np.sqrt(a * b), abs(lam)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_b = np.log(b)
        value = math.log(2) + lam / 2 * (np.log(a) - log_b) + _log_scaled_bessel(order, root)
        if (lost := ~np.isfinite(value) & ~np.isnan(a)).any():
            # The root is zero or negligible, which leaves a gamma integral.
            kept = np.log(a) if lam < 0 else log_b
            value = np.where(lost, special.gammaln(order) - order * (kept - math.log(2)), value)
    return np.asarray(value)


def _log_scaled_bessel(order: float, x: Floats) -> Floats:
    """Return log(K_order(x) e^x), by expansions where SciPy's function overflows or gives up."""
    value = np.log(special.kve(order, x))
    if (huge := x > 1e8).any():
        value = np.where(huge, np.log(np.pi / (2 * x)) / 2 + (4 * order**2 - 1) / (8 * x), value)
    if order > 25 and (lost := ~np.isfinite(value)).any():
        # Debye's expansion (Abramowitz and Stegun, 9.7.8).
        radius = np.hypot(order, x)
        s = (order / radius) ** 2
        terms = (
            (3 - 5 * s) / 24,
            (81 + s * (-462 + 385 * s)) / 1152,
            (30375 + s * (-369603 + s * (765765 - 425425 * s))) / 414720,
        )
        series = 1 - (terms[0] - (terms[1] - terms[2] / radius) / radius) / radius
        leading = (
            np.log(np.pi / (2 * radius)) / 2 + x - radius + order * np.log((order + radius) / x)
        )
        value = np.where(lost, leading + np.log(series), value)
    return np.asarray(value)
