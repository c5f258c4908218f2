"""Reading zero rates and volatilities between the points of a term structure."""

import datetime
from collections.abc import Mapping

import numpy as np

from tailcast.models.market.factors import TermStructure
from tailcast.models.numerics.arrays import Dates, Floats, Indices
from tailcast.models.numerics.elementary import steady_exp

DAYS_A_YEAR = 365


def neighbours(points: tuple[float, ...], years: Floats) -> tuple[Indices, Indices, Floats]:
    """Return the points before and after each of `years`, and the later one's weight.

    This is the rule for zero rates: linear in time between the `points`, and flat outside them.
    On a point, or outside them all, the two neighbours are the same.
    """
    place = np.interp(years, points, np.arange(len(points), dtype=float))
    earlier = place.astype(np.intp)
    return earlier, np.ceil(place).astype(np.intp), place - earlier


def zero_rates(curve: TermStructure | None, levels: Mapping[str, Floats], years: Floats) -> Floats:
    """Return the zero rates for `years`, whose last axis is the outcomes. No curve gives 0."""
    if curve is None:
        return np.zeros(1)
    earlier, later, weight = neighbours(curve.years, years)
    near, far = _levels_at(curve, levels, earlier), _levels_at(curve, levels, later)
    return near + weight * (far - near)


def discount_factors(
    curve: TermStructure | None, levels: Mapping[str, Floats], years: Floats
) -> Floats:
    """Return what 1 that is due in `years` is worth today."""
    return steady_exp(zero_rates(curve, levels, years) * -years, in_place=True)


def implied_volatilities(
    series: TermStructure, levels: Mapping[str, Floats], years: Floats
) -> Floats:
    """Return the volatilities for `years`: linear in total variance, and flat outside the points.

    Total variance is the squared volatility times the years.
    """
    if len(series.factors) == 1:
        return levels[series.factors[0]]
    earlier, later, weight = neighbours(series.years, years)
    near, far = _levels_at(series, levels, earlier), _levels_at(series, levels, later)
    points = np.array(series.years)
    near_years, far_years = (1 - weight) * points[earlier], weight * points[later]
    far_share = far_years / (near_years + far_years)
    return np.asarray(np.sqrt((1 - far_share) * (near * near) + far_share * (far * far)))


def years_until(day: datetime.date, dates: Dates) -> Floats:
    """Return the years from each of `dates` to `day`, or 0 from that day on.

    If all the dates are the same, the result has a single entry.
    """
    days = np.datetime64(day, "D").astype(np.int64) - day_numbers(dates)
    return np.asarray(np.maximum(days, 0) / DAYS_A_YEAR)


def day_numbers(dates: Dates) -> Indices:
    """Return `dates` as days since 1970, with a single entry if they are all the same."""
    days = dates.astype("datetime64[D]", copy=False).view(np.int64)
    return days[:1] if days.size > 1 and (days == days[0]).all() else days


def shortened(curve: TermStructure | None, years: float) -> TermStructure | None:
    """Return the curve without the points that no time up to `years` depends on."""
    if curve is None:
        return None
    kept = int(np.searchsorted(curve.years, years)) + 1
    return TermStructure(factors=curve.factors[:kept], years=curve.years[:kept])


def _levels_at(curve: TermStructure, levels: Mapping[str, Floats], places: Indices) -> Floats:
    """Return the level of the point that `places` gives for each outcome."""
    if places.size == 1:
        return levels[curve.factors[places.item()]]
    rows = [levels[name] for name in curve.factors[: places.max(initial=0) + 1]]
    table = np.array(rows if len({row.size for row in rows}) == 1 else np.broadcast_arrays(*rows))
    return table[places, np.arange(table.shape[1])]
