"""Holding portfolios through time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcast.models.arrays import Floats

STARTING_WEALTH = 100.0


@dataclass(frozen=True)
class Holdings:
    """A strategy's path over all days; NaN on those when it held nothing.

    `weights` (days, assets) are held at each day's start, `returns` are earned during it and
    `wealth` stands at its close. `traded` is the sum of absolute weight changes just before the
    day, the first purchase aside. `ruin` is the day on which all wealth was lost, if any.
    """

    weights: Floats
    returns: Floats
    wealth: Floats
    traded: Floats
    ruin: int | None


def hold(returns: Floats, first_days: Sequence[int], targets: Floats) -> Holdings:
    """Buy `targets[i]` at the close before row `first_days[i]`, and let the weights drift.

    A loss of everything or more, which short sales allow, is booked as -100% and ends the path.
    """
    days, assets = returns.shape
    weights = np.full((days, assets), np.nan)
    earned, wealth, traded = np.full((3, days), np.nan)
    orders = dict(zip(first_days, targets, strict=True))
    held, value = targets[0], STARTING_WEALTH
    for day in range(first_days[0], days):
        target = orders.get(day, held)
        traded[day] = np.abs(target - held).sum()
        weights[day] = target
        earned[day] = max((target * returns[day]).sum(), -1)
        wealth[day] = value = value * (1 + earned[day])
        if earned[day] == -1:
            wealth[day:] = 0
            return Holdings(weights, earned, wealth, traded, ruin=day)
        held = target * (1 + returns[day]) / (1 + earned[day])
    return Holdings(weights, earned, wealth, traded, ruin=None)
