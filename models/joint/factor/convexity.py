"""Series that answer the market's moves along a curve, as implied volatilities do.

An implied volatility rises by more when the market falls than it drops when the market rises.
Straddles live on that difference. So the common residual e of the series that move against the
factor's shock f becomes

    sqrt(1 - bend^2) e + bend (sqrt(1 + f^2) - 1),

with the curve scaled to a variance of 1 and uncorrelated with f, so that all covariances stay as
they were. The curve passes through zero. That gives such a series a positive mean, which the
relative changes of a level without a trend do have. Prices keep their own mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcast.models.joint.factor.loadings import Loadings
from tailcast.models.numerics.arrays import Floats

_AGAINST = -0.5
"""A series moves against the factor if their correlation is below this."""
_CLEAR_BEND = 2.0
"""There is no bend unless a window shows one of so many standard errors."""
_LARGEST_BEND = 0.5
_LARGEST_SHOCK = 4.0
"""The window's shocks are clipped here, so that no one day decides."""


@dataclass(frozen=True)
class Convexity:
    """The bend in one direction of the residual shocks.

    Attributes:
        direction: The unit vector of those shocks that drives the series' common residual.
        bend: That residual's correlation with the curve.
    """

    direction: Floats
    bend: float

    @classmethod
    def of(cls, factor: Floats, residuals: Floats, loadings: Loadings) -> Self | None:
        """Estimate it from a window's standardised shocks; None if there is no clear bend."""
        spreads = loadings.residual_spreads
        against = loadings.on_factor < _AGAINST * np.hypot(loadings.on_factor, spreads)
        if not against.any():
            return None
        common = residuals[:, against].sum(axis=1)
        common = np.clip(common / max(common.std(), 1e-100), -_LARGEST_SHOCK, _LARGEST_SHOCK)
        curve = _curve(np.clip(factor, -_LARGEST_SHOCK, _LARGEST_SHOCK))
        products = common * curve / np.square(curve).mean()
        found, noise = products.mean(), _CLEAR_BEND * products.std() / np.sqrt(len(products))
        if not found > noise:
            return None
        direction = loadings.exposures(against / np.where(against, spreads, 1))[1:]
        bend = min(found * (1 - (noise / found) ** 2), _LARGEST_BEND)
        return cls(direction / np.linalg.norm(direction), float(bend))

    def curve(self, factor: Floats) -> Floats | None:
        """Return the bend times the curve at the factor's shocks; None if they are too few."""
        return self.bend * _curve(factor) if len(factor) >= 3 else None

    def added(self, straight: Floats, curve: Floats) -> Floats:
        """Return what the `curve` adds to the residual shocks along `direction`, the `straight`."""
        return np.asarray((np.sqrt(1 - self.bend**2) - 1) * straight + curve)


def _curve(factor: Floats) -> Floats:
    """Return sqrt(1 + f^2) - 1 less its slope on f, scaled to a variance of 1."""
    curve, centred = np.sqrt(1 + np.square(factor)) - 1, factor - factor.mean()
    curve -= factor * (curve @ centred) / (centred @ centred)
    return np.asarray(curve / curve.std())
