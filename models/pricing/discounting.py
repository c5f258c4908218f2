"""The present value of fixed payments, and the spread that a price implies."""

import math
from collections.abc import Mapping

import numpy as np

from tailcast.models.market.factors import TermStructure
from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.compiled import compiled, compiled_part
from tailcast.models.numerics.elementary import steady_exp
from tailcast.models.pricing.curves import neighbours
from tailcast.models.pricing.outcomes import same_length

_MOST_ROUNDS = 50
_POWERS = 7
"""The polynomial has the terms `x^j y^k` with `j + k` under this."""
_REACH = 0.2
"""The largest exponent that the polynomial stands in for. Its error there is 3e-9."""


def present_values(amounts: Floats, years: Floats, rates: Floats) -> Floats:
    """Return the sum of `amounts exp(-rates years)`. Each has the shape (payments, outcomes)."""
    discounted = amounts * steady_exp(rates * -years, in_place=True)
    # `sum` would add a single outcome's payments in another order than those of several.
    return np.asarray(discounted.cumsum(axis=0)[-1])


def implied_spread(prices: Floats, amounts: Floats, years: Floats, rates: Floats) -> Floats:
    """Return what must be added to the `rates` to give these `prices`; 0 if all is due at once.

    The log of the present value is convex and falls in the spread, so Newton's method converges.
    Each price stops by itself, whatever the others need.
    """
    spread, is_open = np.zeros(1), years[-1] > 0
    for _ in range(_MOST_ROUNDS):
        value = present_values(amounts, years, rates + spread)
        duration = present_values(amounts * years, years, rates + spread) / value
        error = np.where(is_open, np.log(value / prices), 0)
        spread = spread + error / np.where(is_open, duration, 1)
        if not (is_open := np.abs(error) > 1e-13).any():
            break
    return spread


def moved_values(
    amounts: Floats,
    years: Floats,
    curve: TermStructure,
    unmoved: tuple[Mapping[str, Floats], Floats],
    moved: tuple[Mapping[str, Floats], Floats],
) -> Floats:
    """Return the payments' present value in many scenarios, as moves from one state of the market.

    A payment's rate moves by `(1 - weight) x + weight y`, where `x` and `y` are the moves of the
    points on either side. So all the payments between two points add up to one Taylor polynomial in
    `x` and `y`, however many they are. A scenario beyond its reach is discounted exactly.

    Args:
        years: To each of the `amounts`, rising.
        unmoved: The levels of the `curve`'s factors, and a spread over them, in that one state.
        moved: The same in each scenario.
    """
    earlier, later, weights = neighbours(curve.years, years)
    names = curve.factors[: later[-1] + 1]
    origins = np.concatenate([unmoved[0][name] for name in names]) + unmoved[1]
    *rates, spreads = same_length(*(moved[0][name] for name in names), moved[1])
    totals, first = np.zeros(spreads.size), 0
    for near, count in enumerate(np.bincount(earlier).tolist()):
        if count:
            due, far = slice(first, first + count), min(near + 1, len(names) - 1)
            payments = amounts[due], years[due], weights[due]
            _add_segment(
                *payments, origins[near], origins[far], rates[near], rates[far], spreads, totals
            )
        first += count
    return totals


@compiled
def _add_segment(
    amounts: Floats,
    years: Floats,
    weights: Floats,
    near_origin: float,
    far_origin: float,
    near: Floats,
    far: Floats,
    spreads: Floats,
    totals: Floats,
) -> None:
    """Add to `totals` the value of the payments between two points, whose rates are given."""
    coefficients = np.zeros(_POWERS * _POWERS)
    for k in range(amounts.size):
        origin = near_origin + weights[k] * (far_origin - near_origin)
        _expand(amounts[k] * math.exp(-origin * years[k]), years[k], weights[k], coefficients)
    reach, beyond = _REACH / years[-1], 0
    for i in range(totals.size):
        x, y = near[i] + spreads[i] - near_origin, far[i] + spreads[i] - far_origin
        # Horner's rule. Written here and with fixed lengths, it unrolls and the loop vectorises.
        total = 0.0
        for j in range(_POWERS):
            row = 0.0
            for k in range(_POWERS):
                if j + k >= _POWERS - 1:
                    row = row * y + coefficients[j * _POWERS + k]
            total = total * x + row
        is_beyond = max(abs(x), abs(y)) > reach
        totals[i] += 0.0 if is_beyond else total
        beyond += is_beyond
    for i in range(totals.size if beyond else 0):
        x, y = near[i] + spreads[i] - near_origin, far[i] + spreads[i] - far_origin
        if max(abs(x), abs(y)) > reach:
            for k in range(amounts.size):
                rate = near[i] + weights[k] * (far[i] - near[i]) + spreads[i]
                totals[i] += amounts[k] * math.exp(-rate * years[k])


@compiled_part
def _expand(value: float, years: float, weight: float, coefficients: Floats) -> None:
    """Add one payment's Taylor coefficients to a flattened square of them, the constant last."""
    for j in range(_POWERS):
        term = value
        for k in range(_POWERS - j):
            coefficients[coefficients.size - 1 - (j * _POWERS + k)] += term
            term *= -years * weight / (k + 1)
        value *= -years * (1 - weight) / (j + 1)
