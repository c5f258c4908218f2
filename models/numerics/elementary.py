"""exp, log and their kin for long arrays, to within two units in the last place.

Without AVX-512 NumPy calls the C library once for each number, which takes most of a simulation's
time. These loops have no branches, so they vectorise and are two to six times as fast. Short
arrays go to NumPy, whose last bit can differ. The `steady_` functions never do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled_in_place

_SHORT = 400
_EXP, _EXPM1, _SINH = range(3)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""log 2 in two parts. Any exponent times the first is exact."""
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds to a whole number, and leaves its exponent field in the lowest bits."""
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(13, 1, -1)])
_ATANH_SERIES = np.array([2 / k for k in range(21, 1, -2)])


@dataclass(frozen=True)
class _Function:
    ufunc: np.ufunc
    kernel: Callable[[Floats, int], None]
    option: int
    shortest: int = _SHORT

    def __call__(self, x: Floats, in_place: bool = False) -> Floats:
        """Apply the function to each element of `x`.

        `in_place` lets it overwrite `x`, which must then be a new array and not a view.
        """
        if getattr(x, "size", 1) < self.shortest:
            found: Floats = self.ufunc(x)
            return found
        found = x if in_place else np.array(x, dtype=np.float64)
        self.kernel(found.ravel("K"), self.option)
        return found


@compiled_in_place
def _exponentiate(values: Floats, kind: int) -> None:
    """Overwrite `values` with their exp, expm1 or sinh, according to `kind`.

    It uses exp(x) = 2^k exp(r). 2^k comes in two factors, neither of which overflows.
    """
    one = 0.0 if kind == _EXP else 1.0
    for i in range(values.size):
        x = abs(values[i]) if kind == _SINH else values[i]
        x = -750.0 if x < -750 else x
        x = 750.0 if x > 750 else x
        k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
        r, series = (x - k * _LOG2_HIGH) - k * _LOG2_LOW, 0.0
        for term in range(6):
            series = series * (r * r) + (_EXP_SERIES[2 * term] * r + _EXP_SERIES[2 * term + 1])
        half = (k / 2 + _ROUNDER) - _ROUNDER
        first = np.int64(np.float64(half + _ROUNDER).view(np.int64) << 52).view(np.float64)
        second = np.int64(np.float64(k - half + _ROUNDER).view(np.int64) << 52).view(np.float64)
        found = (first * (r + r * r * series) + (first - one / second)) * second
        if kind == _SINH:
            found = math.copysign(found + (found / (found + 1) if x < 40 else 1.0), values[i]) / 2
        values[i] = found


@compiled_in_place
def _log_plus(values: Floats, one: int) -> None:
    """Overwrite `values` with log(`one` + x).

    It is computed as k log 2 + 2 atanh(f / (2 + f)), where 1 + f is near 1.
    """
    for i in range(values.size):
        y = values[i] + one
        lost, tiny = (values[i] - (y - one)) / y, y < 1e-300
        bits = np.float64(y * 2.0**64 if tiny else y).view(np.int64) - _ROOT_HALF
        k = np.int32(bits >> 52) - (64.0 if tiny else 0.0)
        f = np.int64((bits & (2**52 - 1)) + _ROOT_HALF).view(np.float64) - 1
        s, series = f / (2 + f), 0.0
        square = s * s
        for term in range(5):
            pair = _ATANH_SERIES[2 * term] * square + _ATANH_SERIES[2 * term + 1]
            series = series * (square * square) + pair
        found = k * _LOG2_HIGH + (f - (s * (f - square * series) - (k * _LOG2_LOW + lost)))
        found = found if y < math.inf else y
        found = found if y > 0 else math.nan
        values[i] = -math.inf if y == 0 else found


exp = _Function(np.exp, _exponentiate, _EXP)
expm1 = _Function(np.expm1, _exponentiate, _EXPM1)
sinh = _Function(np.sinh, _exponentiate, _SINH)
log = _Function(np.log, _log_plus, 0)
log1p = _Function(np.log1p, _log_plus, 1)

# For arrays with an entry for each day, where adding days must not change the earlier results.
steady_exp = replace(exp, shortest=0)
steady_log = replace(log, shortest=0)
