"""The extended skew-t pair copula of Grevelink (2014), with corrected margins."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from tailcast.models.copulas.base import Estimator
from tailcast.models.copulas.dependence import Dependence, Pair
from tailcast.models.copulas.elliptical_fit import TCopula
from tailcast.models.copulas.est_conditional import Conditional
from tailcast.models.copulas.search import climb
from tailcast.models.marginals import student, tilted
from tailcast.models.marginals.est import ExtendedSkewT
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import NuBounds, Shape, nu_shape
from tailcast.models.numerics.likelihood import Estimate

_LARGEST_SHAPE = 5.0


@dataclass(frozen=True)
class EstPair(Pair):
    """The copula of f(x) = t2(x; rho, nu) T((lam'x + tau) r; nu + 2) / T(tau / s; nu).

    r = sqrt((nu + 2) / (nu + x' R^-1 x)), and s^2 = 1 + lam' R lam.
    """

    rho: float
    nu: float
    lam1: float
    lam2: float
    tau: float

    step = 5e-4

    @property
    def _valid(self) -> bool:
        return abs(self.rho) < 1 and self.nu > 1

    @cached_property
    def flipped(self) -> Self:
        """The copula with its columns swapped."""
        return replace(self, lam1=self.lam2, lam2=self.lam1)

    @cached_property
    def _margin(self) -> ExtendedSkewT:
        """The law of the first variable."""
        k = math.sqrt(1 + self.lam2**2 * (1 - self.rho**2))
        return ExtendedSkewT(0, 1, (self.lam1 + self.rho * self.lam2) / k, self.nu, self.tau / k)

    def _logpdf_at(self, x1: Floats, x2: Floats) -> Floats:
        rho, nu = self.rho, self.nu
        q = x1 * x1 + (x2 - rho * x1) ** 2 / (1 - rho**2)
        tilt = (self.lam1 * x1 + self.lam2 * x2 + self.tau) * np.sqrt((nu + 2) / (nu + q))
        margin = self._margin
        joint = student.radial(q, nu, 2) - math.log(1 - rho**2) / 2 + student.logcdf(tilt, nu + 2)
        joint -= tilted.log_kept(margin.alpha, nu, margin.tau)
        return joint - margin.logpdf(x1) - self.flipped._margin.logpdf(x2)

    def logit_logpdf(self, logit: Floats) -> Floats:
        return self._logpdf_at(
            self._margin.logit_ppf(logit[:, 0]), self.flipped._margin.logit_ppf(logit[:, 1])
        )

    def rough_logpdf(self, logit: Floats) -> Floats:
        return self._logpdf_at(
            self._margin.simulate(logit[:, 0]), self.flipped._margin.simulate(logit[:, 1])
        )

    def _given(self, given: Floats) -> tuple[Floats, Floats, Conditional]:
        """Return the location, the scale and the law of Y, where X2 | X1 = location + scale * Y.

        Y is extended skew-t with a tau of its own.
        """
        x1, nu, free = self._margin.logit_ppf(given), self.nu, math.sqrt(1 - self.rho**2)
        stretch = np.sqrt((nu + x1 * x1) / (nu + 1))
        tau = ((self.lam1 + self.rho * self.lam2) * x1 + self.tau) / stretch
        return self.rho * x1, free * stretch, Conditional(self.lam2 * free, nu + 1, tau)

    def logit_h(self, given: Floats, other: Floats) -> Floats:
        location, scale, law = self._given(given)
        return law.logit_cdf((self.flipped._margin.logit_ppf(other) - location) / scale)

    def logit_h_inverse(self, given: Floats, wanted: Floats) -> Floats:
        location, scale, law = self._given(given)
        return self.flipped._margin.logit_cdf(location + scale * law.logit_ppf(wanted))

    @property
    def scalars(self) -> dict[str, float]:
        """The parameters, with `tau` renamed `threshold` since Kendall's tau has that name."""
        return {"threshold" if name == "tau" else name: v for name, v in self.vector.items()}

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The lower and upper tail dependence, read off far in each tail.

        Each is the limit of P(U2 <= u | U1 = u) + P(U1 <= u | U2 = u).
        """
        far = np.array([-1.0, 1.0]) * min(30 * self.nu, 500)
        both = sum(
            special.expit(-np.sign(far) * law.logit_h(far, far)) for law in (self, self.flipped)
        )
        lower, upper = np.asarray(both).tolist()
        return lower, upper


class EstCopula(Estimator):
    """The extended skew-t copula of two assets: `rho`, `nu`, `lam1`, `lam2`, `tau`.

    Its density is t2(x; rho, nu) T((lam'x + tau) sqrt((nu + 2) / (nu + x'R^-1 x)); nu + 2) / T(tau
    / sqrt(1 + lam'R lam); nu), with each lam and tau within 5 of 0. The first margin is the
    marginal est with alpha = (lam1 + rho lam2) / k and the threshold tau / k, where k^2 = 1 +
    lam2^2 (1 - rho^2). Grevelink (2014) prints other margins, which give no copula, and nu + 1 for
    the bivariate t.

    The fit climbs from the t copula, which it nests, and from the likelier direction of skew. The
    likelihood is flat in lam and tau, so read the fitted shape and not the parameters. A study
    tracks tau as `copula.threshold`.

    Attributes:
        nu_bounds: The range of nu.
    """

    family: str = "est"
    nu_bounds: NuBounds = (2.1, 200.0)
    law = EstPair
    pairs_only = True

    def seconds(self, dim: int) -> float:
        return 2.0

    def shapes(self, law: Dependence) -> list[Shape]:
        others = [
            Shape(name, -_LARGEST_SHAPE, _LARGEST_SHAPE, 0) for name in ("lam1", "lam2", "tau")
        ]
        return [Shape("rho", -0.999, 0.999, 0), nu_shape(self.nu_bounds), *others]

    def _estimate(self, logit: Floats) -> Estimate[Dependence]:
        symmetric = TCopula(nu_bounds=self.nu_bounds).fit_logits(logit).params
        start = EstPair(2, **symmetric, lam1=0.0, lam2=0.0, tau=0.0)
        skewed = [replace(start, lam1=lam, lam2=lam) for lam in (-0.7, 0.7)]
        best = max(skewed, key=lambda law: law.rough_logpdf(logit).sum())
        return climb([start, best], self.shapes(start), logit, gain=2e-3)
