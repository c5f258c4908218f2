"""Returns that stand in for a suspended asset's, so that no model reads a gap as calm.

They are used for fitting and filtering only, and each depends on nothing after its own row.
"""

import math

import numpy as np

from tailcast.models.numerics.arrays import Flags, Floats, Indices

HOLIDAY = 2
"""So many rows of a gap stay at zero: the next return brings their moves soon enough."""

_DONORS = _LONGEST = 250
_DECAY = 0.94
_LARGEST = 0.5


def with_stand_ins(returns: Floats, waited: Indices) -> tuple[Floats, Flags]:
    """Fill every gap in `returns` from its third row on, and mark the rows that needed it.

    A gap is NaN after `_LONGEST` rows.

    `waited` is by close, as in `Market`. A stand-in is the asset's own return on the past day on
    which the other assets moved most alike, which keeps its tails and its dependence on them.
    """
    known, after = ~np.isnan(returns), waited[1:]
    wanted = known & (after > HOLIDAY) & (after <= _LONGEST)
    filled = np.where(after > _LONGEST, np.nan, returns)
    plain = known & (after == 0) & (waited[:-1] == 0)
    total, count = np.where(plain, returns, 0).sum(axis=1), plain.sum(axis=1)
    for first, column in np.argwhere(wanted & (after == HOLIDAY + 1)):
        rows = first + np.flatnonzero(np.cumprod(wanted[first : first + _LONGEST, column]))
        donors = np.flatnonzero(plain[:first, column])[-_DONORS:]
        if donors.size:
            donor_returns = returns[donors, column]
            others = (total[donors] - donor_returns) / np.maximum(count[donors] - 1, 1)
            today = total[rows] / np.maximum(count[rows], 1)
            alike = np.abs(today[:, None] - others).argmin(axis=1)
            filled[rows, column] = _no_calmer(donor_returns[alike], donor_returns)
    return filled, wanted


def recent_variance(returns: Floats) -> float:
    """Return RiskMetrics' exponentially weighted variance after the last of the `returns`."""
    return float(np.average(returns**2, weights=_DECAY ** np.arange(returns.size)[::-1]))


def _no_calmer(drawn: Floats, past: Floats) -> list[float]:
    """Enlarge `drawn` wherever RiskMetrics' variance would be lower than before the gap."""
    before = recent_variance(past)
    variance, sizes = before * _DECAY**HOLIDAY, []
    for value in drawn.tolist():
        least = math.sqrt(max(before - _DECAY * variance, 0) / (1 - _DECAY))
        sizes.append(math.copysign(max(abs(value), min(least, _LARGEST)), value))
        variance = _DECAY * variance + (1 - _DECAY) * sizes[-1] ** 2
    return sizes
