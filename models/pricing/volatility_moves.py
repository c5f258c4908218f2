"""How far one option's volatility moves when its underlying's volatility series does.

It moves by the series' change in points, with the two exceptions here. `docs/pricing.md` has the
evidence for both.
"""

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import steady_log

_FULL_WING = 0.5
"""The standard deviations above the spot from which a strike is wholly in the upper wing."""
_MOST_SLIDE = 0.5
"""The largest share of the series' change that is put down to the skew."""


def maturity_share(years: Floats, longest: float) -> Floats:
    """Return the share of the change that reaches an expiry: the root of `longest` over `years`.

    It is 1 up to the series' `longest` maturity.
    """
    return np.sqrt(longest / np.maximum(years, longest))


def upper_wing(spot: Floats, strike: Floats, deviation: Floats) -> Floats:
    """Return a weight that rises from 0, for a strike at or under the spot, to 1 in the wing."""
    distance = np.log(strike / np.maximum(spot, 1e-12 * strike))
    return np.minimum(np.maximum(distance, 0) / (_FULL_WING * deviation + 1e-12), 1)


def skew_slide(change: Floats, growth: Floats) -> Floats:
    """Return the part of the series' `change` that does not reach the upper wing.

    When a spot falls, a series such as VIX rises partly because it is then read at lower strikes,
    whose volatilities were higher already. That part is taken as one point for each percent of the
    spot's move, and at most half of the change. It is 0 if spot and series move the same way.
    `growth` is the later spot over the earlier.
    """
    fall, most = -steady_log(np.maximum(growth, 1e-12), in_place=True), _MOST_SLIDE * change
    # The median of `fall`, `most` and 0.
    return np.maximum(np.minimum(fall, most), np.minimum(np.maximum(fall, most), 0))
