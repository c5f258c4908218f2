"""Assets that earn a fixed rate, whose returns vary by nothing but the rounding of their prices."""

import numpy as np

from tailcast.models.numerics.arrays import Dates, Floats

FLOAT32 = float(np.finfo(np.float32).eps)
"""The relative precision of stored scenarios, and of some files' prices."""
NO_SPREAD = 1e-9
"""Returns that vary by less differ by floating-point arithmetic or a solver's tolerance."""
_COARSEST = 2e-3
"""A price whose last digit is a larger share of it could hide real risk."""


def fixed_rate_errors(prices: Floats, dates: Dates) -> Floats:
    """For each column that earns a fixed rate, how far apart two of its returns can lie; else 0.

    Such prices stay within their last digit of a steady growth, by row or by calendar day.
    """
    errors = np.zeros(prices.shape[1])
    days, middle = (dates - dates[0]) / (dates[-1] - dates[0]), len(prices) // 2
    halfway, growth = np.log(prices[[middle, -1]] / prices[0])
    for clock in (days, np.arange(len(prices)) / (len(prices) - 1)):
        # One row rules out nearly every risky asset.
        for column in np.flatnonzero(np.abs(halfway - clock[middle] * growth) <= _COARSEST):
            own = prices[:, column]
            strays = np.abs(np.log(own / own[0]) - clock * growth[column]).max()
            if strays <= _COARSEST and strays <= (digit := _last_digit(own)):
                errors[column] = 2 * digit + abs(growth[column]) * np.ptp(np.diff(clock))
    return errors


def _last_digit(prices: Floats) -> float:
    """As a share of the lowest price. Prices that never move show nothing of their rounding."""
    for decimals in range(9) if np.ptp(prices) > 0 else ():
        if np.allclose(prices, prices.round(decimals), rtol=1e-13, atol=0):
            digit = 10.0**-decimals / float(prices.min())
            return max(digit, FLOAT32) if digit <= _COARSEST else FLOAT32
    return FLOAT32
