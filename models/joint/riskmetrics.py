"""RiskMetrics: normal returns with zero mean and an exponentially weighted covariance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from tailcast.models.joint.base import Forecast, JointModel
from tailcast.models.joint.multivariate import simulate
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.numerics.arrays import Floats
from tailcast.models.volatility import Filter
from tailcast.models.volatility.recursion import backcast_weights


class RiskMetrics(JointModel):
    """Normal, with zero mean and an exponentially weighted covariance.

    Between refits the volatilities roll forward and the correlations stay as they are.

    Attributes:
        decay: The weight of yesterday's covariance in today's.
    """

    family: str = "riskmetrics"
    decay: Annotated[float, Field(ge=0.5, lt=1)] = 0.94

    def forecast(
        self, returns: Floats, assets: tuple[str, ...], draw: Callable[[int], Floats]
    ) -> Forecast:
        (rows, dim), decay = returns.shape, self.decay
        start = backcast_weights(rows)
        if (returns.any(axis=0) & (start @ returns**2 == 0)).any():
            start = np.full(rows, 1 / rows)  # an asset that starts flat still needs a variance
        weights = (1 - decay) * decay ** np.arange(rows)[::-1] + decay**rows * start
        covariance = (returns.T * weights) @ returns
        filters = {
            asset: Filter(0.0, [], [], 0.0, [1 - decay], [], [decay], "backcast", initial).to_dict()
            for asset, initial, variance in zip(
                assets, (start @ returns**2).tolist(), np.diag(covariance), strict=True
            )
            if initial > 0 and variance > 0
        }
        forecast = simulate(
            Multivariate(np.zeros(dim), covariance, np.zeros(dim), None), assets, draw
        )
        return replace(forecast, filters=filters, fit={**forecast.fit, "filters": filters})
