"""Standard extended skew-t laws whose tau differs from row to row, so that no one table serves."""

import math
from functools import partial

import numpy as np

from tailcast.models.marginals import student, tilted
from tailcast.models.marginals.t import StudentT
from tailcast.models.numerics import logits
from tailcast.models.numerics.arrays import Floats, Indices
from tailcast.models.numerics.hermite import interpolate

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(40)
# v / (1 - v) takes the unit interval to the half line.
_REACH = (1 + _ROOTS) / (1 - _ROOTS)
_LOG_WEIGHTS = np.log(2 * _WEIGHTS / (1 - _ROOTS) ** 2)
_ROWS_AT_ONCE = 1000


class Conditional:
    """Extended skew-t laws with a threshold tau for each row.

    Probabilities come from one quadrature per row, over the tail on the point's own side.
    """

    def __init__(self, alpha: float, nu: float, tau: Floats) -> None:
        self._alpha, self._nu, self._tau = alpha, nu, tau
        self._log_kept = tilted.log_kept(alpha, nu, tau)
        self._mean, variance = tilted.moments_by_tau(alpha, nu, tau)
        self._spread = np.sqrt(variance * (nu - 2) / nu)
        # The tilt is bounded, and a spline of its log-cdf is much quicker than the function.
        reach = (
            math.asinh(math.sqrt(nu + 1) * math.hypot(alpha, np.abs(tau).max() / math.sqrt(nu)))
            + 0.1
        )
        knots = np.linspace(-reach, reach, 800)
        logs = student.logcdf(np.sinh(knots), nu + 1)
        slopes = np.exp(student.logpdf(np.sinh(knots), nu + 1) - logs) * np.cosh(knots)
        self._tilt = partial(interpolate, knots, logs, slopes)

    def _logpdf(self, y: Floats, rows: Indices) -> Floats:
        """Return the log-density at `y`, which has the shape (points, rows)."""
        nu = self._nu
        tilt = (self._alpha * y + self._tau[rows]) * np.sqrt((nu + 1) / (nu + y * y))
        return np.asarray(
            student.logpdf(y, nu) + self._tilt(np.arcsinh(tilt)) - self._log_kept[rows]
        )

    def _logit(self, y: Floats, rows: Indices) -> Floats:
        z = (y - self._mean[rows]) / self._spread[rows]
        # A few times the length over which a t density falls by a factor of e.
        length = 3 * self._spread[rows] * (self._nu + z * z) / (self._nu * (1 + np.abs(z)))
        outward = np.where(z < 0, -1.0, 1.0)
        terms = self._logpdf(y + outward * length * _REACH[:, None], rows) + _LOG_WEIGHTS[:, None]
        return -outward * logits.from_log(logits.log_total(terms) + np.log(length))

    def _blocks(self) -> list[Indices]:
        return np.array_split(np.arange(self._tau.size), 1 + self._tau.size // _ROWS_AT_ONCE)

    def logit_cdf(self, y: Floats) -> Floats:
        return np.concatenate([self._logit(y[rows], rows) for rows in self._blocks()])

    def logit_ppf(self, wanted: Floats) -> Floats:
        """Return each row's quantile at the logit `wanted`.

        Newton's method runs on the asinh scale, from a t law with the same mean and variance.
        """
        t = np.arcsinh(StudentT(0, 1, self._nu).simulate(wanted))
        low, high = np.full_like(t, -np.inf), np.full_like(t, np.inf)
        for rows in self._blocks():
            for _ in range(60):
                y = self._mean[rows] + self._spread[rows] * np.sinh(t[rows])
                now = self._logit(y, rows)
                log_slope = self._logpdf(y, rows) + np.log(self._spread[rows] * np.cosh(t[rows]))
                log_slope -= logits.to_log(now) + logits.to_log(-now)
                step = np.clip((wanted[rows] - now) * np.exp(-log_slope), -3, 3)
                low[rows] = np.where(step > 0, t[rows], low[rows])
                high[rows] = np.where(step < 0, t[rows], high[rows])
                t[rows] += step
                lost = rows[(t[rows] < low[rows]) | (t[rows] > high[rows])]
                t[lost] = (low[lost] + high[lost]) / 2
                if not (rows := rows[np.abs(step) > 2e-5]).size:
                    break
        return np.asarray(self._mean + self._spread * np.sinh(t))
