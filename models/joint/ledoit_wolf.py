"""Normal returns with Ledoit and Wolf's shrunk covariance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.joint.multivariate import simulate
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.market.flaws import is_moving
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.shrinkage import towards_constant_correlation, towards_identity


class LedoitWolf(JointModel):
    """Normal, with the window's means and Ledoit and Wolf's (2004) covariance.

    An asset that never moves keeps no variance.

    Attributes:
        target: What the covariance is shrunk towards. identity gives scikit-learn's numbers.
    """

    family: str = "ledoit-wolf"
    target: Literal["identity", "constant-correlation"] = "identity"

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        mean, moving, dim = returns.mean(axis=0), is_moving(returns), len(assets)
        covariance, weight = np.zeros((dim, dim)), 0.0
        # An asset that never moved, such as cash, takes no variance from the others.
        if moving.any():
            shrink = towards_identity if self.target == "identity" else towards_constant_correlation
            covariance[np.ix_(moving, moving)], weight = shrink((returns - mean)[:, moving])
        forecast = simulate(Multivariate(mean, covariance, np.zeros(dim), None), assets, draw)
        return replace(forecast, shared={**forecast.shared, "joint.shrinkage": weight})
