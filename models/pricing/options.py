"""The value of a call or a put from its market inputs, and the volatility that a price implies."""

from dataclasses import dataclass, replace

import numpy as np

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.elementary import steady_exp, steady_log
from tailcast.models.pricing.black import black
from tailcast.models.pricing.early_exercise import put_premiums
from tailcast.models.pricing.outcomes import MANY_SCENARIOS, same_length
from tailcast.models.pricing.premium_table import scenario_premiums

LEAST_VOLATILITY = 1e-4
MOST_VOLATILITY = 20.0
"""The highest volatility that a price may imply."""
_PRICE_TOLERANCE = 1e-10
"""Prices that differ by less than this share of the strike are the same."""
_LEAST_SPOT = 1e-12
"""As a share of the strike. An American option's premium is flat under it."""


@dataclass(frozen=True)
class OptionInputs:
    """All that an option's value depends on, but for the volatility.

    Attributes:
        spot: The underlying's price, in the same currency as the `strike` and the value.
        years: To expiry.
        rate: The zero rate to expiry.
        dividend_yield: What the underlying pays. For a future it is the `rate`.
    """

    is_call: bool
    is_american: bool
    spot: Floats
    strike: Floats
    years: Floats
    rate: Floats
    dividend_yield: Floats

    @property
    def payoff(self) -> Floats:
        """What exercising it at once would bring."""
        return np.maximum(self.spot - self.strike if self.is_call else self.strike - self.spot, 0)

    def value(self, volatility: Floats) -> Floats:
        """Return the value of an option on one unit of the underlying."""
        interest, dividends = self.rate * self.years, self.dividend_yield * self.years
        deviation = volatility * np.sqrt(self.years)
        delivered = self.spot * steady_exp(-dividends, in_place=True)
        paid = self.strike * steady_exp(-interest, in_place=True)
        european = black(self.is_call, delivered, paid, deviation)
        if not self.is_american:
            return european
        # A call is a put with the spot and the strike exchanged, and likewise the rate and the
        # yield (McDonald and Schroder, 1998).
        spot = np.maximum(self.spot, _LEAST_SPOT * self.strike)
        given, received = (self.strike, spot) if self.is_call else (spot, self.strike)
        payoff = self.payoff
        if self.is_call:
            interest, dividends = dividends, interest
        if not (interest > np.minimum(dividends, 0)).any():
            return np.maximum(european, payoff)
        put = steady_log(given / received, in_place=True), interest, dividends, deviation
        if self.years.size == 1 and european.size >= MANY_SCENARIOS:
            premiums = scenario_premiums(same_length(put[0], european)[0], *put[1:])
            return np.maximum(european + received * premiums, payoff)
        moneyness, *parameters = same_length(*put)
        premiums, boundaries = put_premiums(moneyness[:, None], *parameters)
        held = np.maximum(european + received * premiums[:, 0], payoff)
        return np.where(moneyness <= boundaries, payoff, held)

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the most that a price may be, rounding errors allowed for."""
        least, most = self.value(np.array([1e-9])), self.value(np.array([MOST_VOLATILITY]))
        return least - _PRICE_TOLERANCE * self.strike, most + _PRICE_TOLERANCE * self.strike

    def implied_volatility(self, prices: Floats, expected: Floats) -> Floats:
        """Return the volatilities that give these `prices`, or else the nearest of the `bounds`.

        A price with no time value fits all volatilities up to some level. Of those, the result is
        the nearest to the `expected` one.
        """
        # Few runs need this module, which is slow to import.
        from scipy.optimize.elementwise import find_root

        def excess(log_volatility: Floats, target: Floats, *inputs: Floats) -> Floats:
            spot, strike, years, rate, dividend_yield = inputs
            option = replace(
                self,
                spot=spot,
                strike=strike,
                years=years,
                rate=rate,
                dividend_yield=dividend_yield,
            )
            return option.value(np.exp(log_volatility)) - target

        tolerance = _PRICE_TOLERANCE * self.strike
        least = self.value(np.array([LEAST_VOLATILITY])) + tolerance
        most = self.value(np.array([MOST_VOLATILITY])) - tolerance
        targets = np.clip(prices, least, most)
        found = find_root(
            excess,
            np.log([LEAST_VOLATILITY, MOST_VOLATILITY]).tolist(),
            args=(targets, self.spot, self.strike, self.years, self.rate, self.dividend_yield),
            tolerances={"xatol": 1e-12},
        )
        fits = self.value(np.maximum(expected, LEAST_VOLATILITY)) <= least
        return np.where(fits & (prices <= least), expected, np.exp(found.x))
