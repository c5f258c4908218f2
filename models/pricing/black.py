"""European options, by the formula of Black (1976).

With `F` the present value of the underlying delivered at expiry, `K` that of the strike and `s` the
volatility times the root of the years, a call is worth

    F N(d + s / 2) - K N(d - s / 2),    d = log(F / K) / s.

That is Black, Scholes and Merton's formula for a stock or an index, and Black's for a future.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled_in_place, compiled_part
from tailcast.models.numerics.elementary import steady_exp, steady_log
from tailcast.models.pricing.outcomes import same_length

_TINY = 1e-100
_BEND = 4.0
_TAIL_TERMS = 20


def _fit_tail() -> Floats:
    """Return the coefficients of `_scaled_tail`'s polynomial, the highest power's first."""

    def smooth_part(mapped: Floats) -> Floats:
        x = _BEND * (1 + mapped) / (1 - mapped)
        return np.asarray(erfcx(x / math.sqrt(2)) / 2 * (x + _BEND))

    fitted = Chebyshev.interpolate(smooth_part, _TAIL_TERMS - 1).convert(kind=Polynomial)
    return np.array(fitted.coef[::-1], dtype=float)


_TAIL_SERIES = _fit_tail()


def black(is_call: bool, underlying: Floats, strike: Floats, deviation: Floats) -> Floats:
    """Return a European option's value, from `F`, `K` and `s` as the module defines them.

    With no `deviation`, or an `underlying` of 0 or less, it is the payoff of those present values.
    """
    underlying, strike, deviation = same_length(underlying, strike, deviation)
    distance = steady_log(np.maximum(underlying / strike, _TINY), in_place=True)
    values = np.empty(strike.size)
    _standardise(distance, deviation, values)
    values = steady_exp(values, in_place=True)
    _combine(1.0 if is_call else -1.0, underlying, strike, deviation, distance, values)
    return values


@compiled_in_place
def _standardise(distance: Floats, deviation: Floats, exponent: Floats) -> None:
    """Overwrite log(F / K) in `distance` with |d| - s / 2, and put -distance² / 2 in `exponent`."""
    for i in range(distance.size):
        distance[i] = abs(distance[i]) / (deviation[i] + _TINY) - deviation[i] / 2
        exponent[i] = -distance[i] * distance[i] / 2


@compiled_in_place
def _combine(
    sign: float,
    underlying: Floats,
    strike: Floats,
    deviation: Floats,
    distance: Floats,
    values: Floats,
) -> None:
    """Overwrite exp(-distance² / 2) in `values` with the options' values.

    By put-call parity, each is its payoff plus the value of the option that is out of the money.
    The two terms of that one share the exponential, so it keeps its digits far out in the wings.
    """
    for i in range(values.size):
        near = values[i] * _scaled_tail(abs(distance[i]))
        far = values[i] * _scaled_tail(distance[i] + deviation[i])
        share = (1 - near if distance[i] < 0 else near) - far
        smaller = max(min(underlying[i], strike[i]), 0.0)
        values[i] = max(sign * (underlying[i] - strike[i]), 0.0) + smaller * share


@compiled_part
def _scaled_tail(x: float) -> float:
    """Return N(-x) exp(x² / 2) for x of 0 or more, to 13 digits and with no branch."""
    inverse = 1 / (x + _BEND)
    mapped, series = (x - _BEND) * inverse, 0.0
    square = mapped * mapped
    for term in range(_TAIL_TERMS // 2):
        series = series * square + (_TAIL_SERIES[2 * term] * mapped + _TAIL_SERIES[2 * term + 1])
    return series * inverse
