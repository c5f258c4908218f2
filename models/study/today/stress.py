"""Each asset's return under a stress, with the model's answer for those that it does not name."""

import numpy as np

from tailcast.models.market.calendars import LONGEST_HOLIDAY
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.study.questions import Stress


def stated_moves(stress: Stress, market: Market) -> Floats:
    """Return each asset's return as the stress states it, by a shock or a past stretch.

    It is NaN for the assets that have no shock, or no price at one end of the stretch.
    """
    if stress.shocks:
        return np.array([stress.shocks.get(asset, np.nan) for asset in market.assets])
    days = np.array([stress.start, stress.end], dtype="datetime64[D]")
    ends = np.searchsorted(market.closes, days, side="right") - 1
    # A price that was carried over more than a holiday would hide the move.
    first, last = np.where(market.waited[ends] > LONGEST_HOLIDAY, np.nan, market.prices[ends])
    return np.asarray(last / first - 1)


def implied_moves(stated: Floats, scenarios: Floats, modelled: Flags) -> Floats:
    """Fill in the returns of the `modelled` assets that the stress does not state.

    Each gets its regression on the stated ones in the `scenarios`.
    That is the conditional mean of any elliptical law. A few wild scenarios would rule it, so each
    is damped by its size. Nothing loses more than all.
    """
    moves, given = stated[modelled], ~np.isnan(stated[modelled])
    if given.all():
        return stated
    centred = scenarios - (mean := scenarios.mean(axis=0))
    scales = np.maximum(centred.std(axis=0), 1e-12)[given]
    known = centred[:, given] / scales
    damping = (1 + np.square(known).sum(axis=1, keepdims=True) / (9 * max(given.sum(), 1))) ** -0.5
    slopes = np.linalg.lstsq(known * damping, centred[:, ~given] * damping, rcond=1e-6)[0]
    moves[~given] = np.maximum(mean[~given] + (moves[given] - mean[given]) / scales @ slopes, -1)
    all_moves = stated.copy()
    all_moves[modelled] = moves
    return all_moves
