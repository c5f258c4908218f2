"""exp, log and their kin for long arrays, to within two units in the last place.

Without AVX-512 NumPy calls the C library once for each number, which takes most of a simulation's
time. These loops have no branches, so they vectorise and are three to six times as fast. Short
arrays go to NumPy.
"""

import math
from collections.abc import Callable

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled

_SHORT = 400
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""log 2 in two parts. Any exponent times the first is exact."""
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds to a whole number, and leaves that number's exponent field in the lowest bits."""
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(13, 1, -1)])
_ATANH_SERIES = np.array([2 / k for k in range(21, 1, -2)])


def exp(x: Floats) -> Floats:
    return np.exp(x) if np.size(x) < _SHORT else _applied(_exp_less, x, 0.0)


def expm1(x: Floats) -> Floats:
    return np.expm1(x) if np.size(x) < _SHORT else _applied(_exp_less, x, 1.0)


def log(x: Floats) -> Floats:
    return np.log(x) if np.size(x) < _SHORT else _applied(_log_plus, x, 0.0)


def log1p(x: Floats) -> Floats:
    return np.log1p(x) if np.size(x) < _SHORT else _applied(_log_plus, x, 1.0)


def sinh(x: Floats) -> Floats:
    """Near zero its error is 1e-16, however small the result."""
    if np.size(x) < _SHORT:
        return np.sinh(x)
    rising = exp(x)
    with np.errstate(divide="ignore", over="ignore"):
        rising -= 1 / rising
    rising *= 0.5
    return rising


def _applied(kernel: Callable[[Floats, float], None], x: Floats, one: float) -> Floats:
    result = np.array(x, dtype=np.float64)
    kernel(result.ravel("K"), one)
    return result


@compiled
def _exp_less(values: Floats, one: float) -> None:
    """exp(x) - `one` in place, as 2^k exp(r). 2^k comes in halves, neither of which overflows."""
    for i in range(values.size):
        x = values[i]
        x = -750.0 if x < -750 else x
        x = 750.0 if x > 750 else x
        k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
        r, series = (x - k * _LOG2_HIGH) - k * _LOG2_LOW, 0.0
        for term in range(12):
            series = series * r + _EXP_SERIES[term]
        half = (k / 2 + _ROUNDER) - _ROUNDER
        first = np.int64(np.float64(half + _ROUNDER).view(np.int64) << 52).view(np.float64)
        second = np.int64(np.float64(k - half + _ROUNDER).view(np.int64) << 52).view(np.float64)
        values[i] = (first * (r + r * r * series) + (first - one / second)) * second


@compiled
def _log_plus(values: Floats, one: float) -> None:
    """log(`one` + x) in place, as k log 2 + 2 atanh(f / (2 + f)), where 1 + f is near 1."""
    for i in range(values.size):
        y = values[i] + one
        lost, tiny = (values[i] - (y - one)) / y, y < 1e-300
        bits = np.float64(y * 2.0**64 if tiny else y).view(np.int64) - _ROOT_HALF
        k = np.int32(bits >> 52) - (64.0 if tiny else 0.0)
        f = np.int64((bits & (2**52 - 1)) + _ROOT_HALF).view(np.float64) - 1
        s, series = f / (2 + f), 0.0
        for term in range(10):
            series = (series + _ATANH_SERIES[term]) * (s * s)
        found = k * _LOG2_HIGH + (f - (s * (f - series) - (k * _LOG2_LOW + lost)))
        found = found if y < math.inf else y
        found = found if y > 0 else math.nan
        values[i] = -math.inf if y == 0 else found
