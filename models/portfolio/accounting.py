"""Holding portfolios through time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcast.models.arrays import Floats

STARTING_WEALTH = 100.0


@dataclass(frozen=True)
class Charges:
    """`trade` is paid on the value of each asset bought or sold.

    `borrow` is paid a year on the value of each short position; `years` is each row's length.
    """

    trade: Floats
    borrow: Floats
    years: Floats


@dataclass(frozen=True)
class Holdings:
    """A strategy's path over all days; NaN on those when it held nothing.

    `weights` (days, assets) are held at each day's start, `gross` is earned on them during it,
    `returns` is what is left after costs, and `wealth` stands at the close. `traded` is the sum of
    absolute weight changes just before the day, the first purchase aside. `ruin` is the day on
    which all wealth was lost, if any. `next_weights` are held after the last close, and reached
    by `next_trades`.
    """

    weights: Floats
    returns: Floats
    wealth: Floats
    traded: Floats
    ruin: int | None
    gross: Floats
    next_weights: Floats
    next_trades: Floats


def hold(
    returns: Floats,
    first_days: Sequence[int],
    targets: Floats,
    charges: Charges | None = None,
    lag: int = 0,
) -> Holdings:
    """Buy `targets[i]` at the close before row `first_days[i]`, and let the weights drift.

    Charges are paid from all positions in proportion, so they leave the weights as they are. A
    loss of everything or more, which short sales allow, is booked as -100% and ends the path.

    An asset whose return is NaN is sold at its last price, and the proceeds lie idle until the
    next trade. An order for it lapses if that happened in the `lag` rows for which it waited.
    """
    days = len(returns)
    starts = np.array([day for day in first_days if day <= days])
    unpriced, earning = np.isnan(returns), np.nan_to_num(returns)
    weights, arriving = np.full((2, days + 1, returns.shape[1]), np.nan)
    gross = np.full(days, np.nan)
    lapsed = np.any([unpriced[starts - back] for back in range(1, max(lag, 1) + 1)], axis=0)
    weights[starts], arriving[starts[0]] = np.where(lapsed, 0, targets[: starts.size]), 0
    trading = np.isin(np.arange(days + 1), starts)
    # The periods between trades do not depend on each other, so all take each step together.
    rows = starts[starts < days]
    while rows.size:
        gross[rows] = np.maximum((weights[rows] * earning[rows]).sum(axis=1), -1)
        left = np.where(gross[rows] > -1, 1 + gross[rows], np.nan)
        arriving[rows + 1] = weights[rows] * (1 + earning[rows]) / left[:, None]
        rows = rows[~trading[rows + 1]] + 1
        weights[rows] = np.where(unpriced[rows - 1], 0, arriving[rows])
        rows = rows[rows < days]
    trades = weights - arriving
    net = gross.copy()
    if charges is not None:
        fees = np.maximum(-weights[:-1], 0) @ charges.borrow * charges.years
        kept = np.maximum(1 - np.abs(trades[:-1]) @ charges.trade, 0)
        net = kept * np.maximum(1 + gross - fees, 0) - 1
    traded = np.abs(trades[:-1]).sum(axis=1)
    traded[starts[0] : starts[0] + 1] = 0
    wealth = np.full(days, np.nan)
    wealth[starts[0] :] = np.cumprod(np.append(STARTING_WEALTH, 1 + net[starts[0] :]))[1:]
    ruin = next(iter(np.flatnonzero(net == -1).tolist()), None)
    if ruin is not None:
        wealth[ruin:] = 0
        for path in (weights, net, traded, gross, trades):
            path[ruin + 1 :] = np.nan
    return Holdings(weights[:-1], net, wealth, traded, ruin, gross, weights[-1], trades[-1])


def drift(target: Floats, returns: Floats) -> Floats | None:
    """The weights to which `target` drifts over `returns`; None if all wealth is lost."""
    if not len(returns):
        return target
    held = hold(np.vstack([np.zeros_like(target), returns]), [1], target[None])
    return held.next_weights if held.ruin is None else None
