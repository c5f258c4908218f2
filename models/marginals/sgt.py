"""The skewed generalised t (Theodossiou, 1998), in the form of Arslan and Genc (2009)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.marginals.hansen import LAM, Hansen, HansenMarginal
from tailcast.models.marginals.location_scale import LocationScale
from tailcast.models.marginals.parametric import HeavyTailed, Skewable
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.coordinates import Shape


@dataclass(frozen=True)
class SkewedGeneralisedT(LocationScale):
    """The skewed generalised t.

    f(z) = p / (2 B(1/p, q) q^(1/p)) (1 + |z / (1 + lam sign z)|^p / q)^-(q + 1/p).

    `mu` is the mode, `p` shapes the peak, and the tail index is `nu` = p q.
    """

    mu: float
    sigma: float
    lam: float
    p: float
    nu: float

    @property
    def _valid(self) -> bool:
        return abs(self.lam) < 1 and self.p > 0 and self.nu > 0

    @property
    def q(self) -> float:
        return self.nu / self.p

    def _log_power(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(
                self.p * np.log(np.abs(z) / (1 + self.lam * np.sign(z))) - math.log(self.q)
            )

    def _logpdf(self, z: Floats) -> Floats:
        p, q = self.p, self.q
        constant = math.log(p / 2) - special.betaln(1 / p, q) - math.log(q) / p
        return np.asarray(constant + (q + 1 / p) * special.log_expit(-self._log_power(z)))

    def _slope(self, z: Floats) -> Floats:
        return np.asarray(
            -(self.nu + 1) * special.expit(self._log_power(z)) / np.where(z == 0, 1, z)
        )

    def _moments(self) -> tuple[float, float]:
        p, q = self.p, self.q

        def absolute(order: int) -> float:
            ratio = special.betaln((order + 1) / p, q - order / p) - special.betaln(1 / p, q)
            return float(q ** (order / p) * math.exp(ratio))

        mean = 2 * self.lam * absolute(1) if self.nu > 1 else math.nan
        return mean, (1 + 3 * self.lam**2) * absolute(2) - mean**2 if self.nu > 2 else math.inf


class SgtMarginal(HeavyTailed, Skewable):
    """The skewed generalised t: `mu`, its mode, `sigma`, `lam`, `p`, `nu`.

    The tail index is nu = pq. p shapes the peak and stays between 1 and 20: below, the peak is a
    spike that settles on tied returns.
    """

    family: str = "sgt"
    law = SkewedGeneralisedT
    skew = "lam"
    seconds = 0.025

    def shapes(self) -> list[Shape]:
        return [LAM, Shape("p", 1, 20, start=2, scale="log"), self.nu_shape]

    def _starts(self, z: Floats) -> list[dict[str, float]]:
        bounds = [max(bound, HansenMarginal.lowest_nu) for bound in self.nu_bounds]
        simpler = Hansen(
            **self._nested(HansenMarginal, z, nu_bounds=bounds, symmetric=self.symmetric)
        )
        mode, scale = simpler.anchor
        return [{**simpler.params, "mu": mode, "sigma": scale * math.sqrt(2)}]

    def _has_cusp(self, params: dict[str, float]) -> bool:
        return params["p"] < 1.2
