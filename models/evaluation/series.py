"""One model's forecasts of one portfolio at one level, from a run or from another system."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.models.evaluation.comparison import FEWEST_PERIODS
from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.resampling import REPLICATES
from tailcast.models.numerics.arrays import Floats

NO_RISK = "the P&L never changes sign, as on a fixed rate"
"""Why a riskless series is neither tested nor ranked."""


class SeriesKey(NamedTuple):
    """What tells one series of forecasts from another. `window` is 0 where none applies."""

    model: str
    window: int
    portfolio: str
    level: float


@dataclass(frozen=True)
class ForecastSeries:
    """Forecasts and outcomes by period, NaN on periods that lack them.

    All series of one portfolio and level are on the same periods.

    Attributes:
        realized: The gain. It is NaN on periods that must not be tested.
        var: The VaR, as a loss.
        es: The ES, as a loss.
        volatility: The forecast standard deviation.
        pit: The probability that the forecast gave to an outcome below the realised one.
        draws: The largest of `simulations` losses drawn from the period's scenarios, with shape
            (periods, kept).
        simulations: How many histories or resamples lie behind a simulated p-value.
        is_riskless: Whether the portfolio only ever earned a fixed rate.
        has_own_pnl: Whether the outcomes came with the forecasts, and so may not be those of the
            portfolio's other series. A run gives all its series the outcomes that it computed.
    """

    key: SeriesKey
    realized: Floats
    var: Floats
    es: Floats
    volatility: Floats | None = None
    pit: Floats | None = None
    draws: Floats | None = None
    simulations: int = REPLICATES
    is_riskless: bool = False
    has_own_pnl: bool = False


def is_riskless(realized: Floats, var: Floats) -> bool:
    """Tell whether a P&L only ever gained or only ever lost, within its VaR, like a deposit."""
    known = ~np.isnan(realized + var)
    gains, var = realized[known], var[known]
    one_way = (gains >= 0).all() or (gains <= 0).all()
    return bool(gains.size >= FEWEST_PERIODS and one_way and not exceeds(-gains, var).any())
