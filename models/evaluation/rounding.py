"""Assets that earn a fixed rate, whose returns vary by nothing but the rounding of their prices."""

from collections import defaultdict

import numpy as np

from tailcast.models.numerics.arrays import Dates, Flags, Floats

FLOAT32 = float(np.finfo(np.float32).eps)
"""The relative precision of stored scenarios, and of some files' prices."""
NO_SPREAD = 1e-9
"""Returns that vary by less differ by floating-point arithmetic or a solver's tolerance."""
_COARSEST = 2e-3
"""A price whose last digit is a larger share of it could hide real risk."""
_FEWEST_QUOTES = 10
"""Between gaps, fewer prices could lie on one line by chance."""


def fixed_rate_errors(prices: Floats, dates: Dates, quoted: Flags) -> Floats:
    """Return how far apart two returns of each fixed-rate column can lie; 0 for the others.

    A column earns a fixed rate if its `quoted` prices stay within their last digit of a steady
    growth: by calendar day, by row, or from one quote to the next. A row without a quote earns
    nothing.
    """
    errors, calendars = np.zeros(prices.shape[1]), defaultdict(list)
    if (unbroken := quoted.all(axis=0)).any():
        calendars[b""] = np.flatnonzero(unbroken).tolist()
    for column in np.flatnonzero(~unbroken).tolist():
        calendars[quoted[:, column].tobytes()].append(column)
    for columns in calendars.values():
        rows = np.flatnonzero(quoted[:, columns[0]])
        if rows.size < min(_FEWEST_QUOTES, len(prices)):
            continue
        middle, idle = rows.size // 2, [0.0] * (rows.size < len(prices))
        ends = prices[rows[[0, middle, -1]]][:, columns]
        halfway, growth = np.log(ends[1:] / ends[0])
        clocks = (dates[rows] - dates[rows[0]], rows - rows[0], np.arange(rows.size))
        for ticks in clocks[: 2 + len(idle)]:  # without a gap, the last two are one
            clock = ticks / ticks[-1]
            # One row rules out nearly every risky asset.
            for k in np.flatnonzero(np.abs(halfway - clock[middle] * growth) <= _COARSEST):
                quotes = prices[rows, columns[k]]
                strays = np.abs(np.log(quotes / quotes[0]) - clock * growth[k]).max()
                if strays <= _COARSEST and strays <= (digit := _last_digit(quotes)):
                    steps = np.append(np.diff(clock), idle)
                    errors[columns[k]] = 2 * digit + abs(growth[k]) * np.ptp(steps)
    return errors


def _last_digit(prices: Floats) -> float:
    """Return the unit of the prices' last digit, as a share of the lowest price.

    Prices that never move show nothing of their rounding.
    """
    for decimals in range(9) if np.ptp(prices) > 0 else ():
        if np.allclose(prices, prices.round(decimals), rtol=1e-13, atol=0):
            digit = 10.0**-decimals / float(prices.min())
            return max(digit, FLOAT32) if digit <= _COARSEST else FLOAT32
    return FLOAT32
