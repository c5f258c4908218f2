"""Portfolios that earn a fixed rate: they have no ratios, and test no forecast."""

import math
from collections.abc import Sequence

import numpy as np

from tailcast.models.evaluation.coverage import exceeds
from tailcast.models.evaluation.forecast import Forecasts
from tailcast.models.evaluation.rounding import NO_SPREAD, fixed_rate_errors
from tailcast.models.evaluation.schedule import PortfolioHistory
from tailcast.models.market.prices import Market
from tailcast.models.numerics.arrays import Flags, Floats
from tailcast.models.portfolio.accounting import Holdings


def is_riskless(holdings: Holdings, market: Market) -> bool:
    """Return whether the returns before costs vary by no more than the prices' rounding."""
    days = np.flatnonzero(~np.isnan(holdings.returns))
    errors = np.abs(holdings.weights[days]) @ _errors(market, slice(days[0], days[-1] + 2))
    in_cash = np.abs(holdings.weights[days]).max() < 1e-7
    return bool(in_cash or holdings.gross[days].std() <= errors.mean() + NO_SPREAD)


def errors_by_day(market: Market, length: int, stops: Sequence[int]) -> Floats:
    """Return `fixed_rate_errors` by day and asset, from the last window before each day.

    After rows without a price, the next one brings their interest too.
    """
    errors = np.zeros(market.prices.shape)
    for stop, following in zip(stops, [*stops[1:], None], strict=True):
        days, found = slice(stop, following), _errors(market, slice(stop - length, stop + 1))
        if (fixed := np.flatnonzero(found)).size:
            interest = np.nanmax(np.abs(market.earned[stop - length : stop, fixed]), axis=0)
            errors[days, fixed] = found[fixed] + market.waited[days, fixed] * interest
    return errors


def _errors(market: Market, rows: slice) -> Floats:
    return fixed_rate_errors(market.prices[rows], market.closes[rows], market.quoted[rows])


def allow_for_rounding(position: PortfolioHistory, forecasts: Forecasts, errors: Floats) -> Flags:
    """Where rounding is all the risk that is held, raise VaR and ES by it and drop the PIT.

    Return a mask of those periods, which test nothing. It marks none if a loss on one of them
    proved the risk real.
    """
    sizes, errors = np.abs(position.weights), errors[:, position.columns]
    error = (sizes * errors).sum(axis=1) * position.case.horizon
    # A model with no mean takes the rate itself for a spread, and an optimiser leaves crumbs.
    only_fixed = (sizes * (errors == 0)).sum(axis=1) <= error
    riskless = (error > 0) & (only_fixed | (forecasts.spread <= error))
    for risks in (forecasts.var, forecasts.es):
        risks[riskless] += error[riskless, None]
    if exceeds(-position.realized[riskless, None], forecasts.var[riskless]).any():
        return np.zeros(riskless.size, dtype=bool)
    forecasts.pit[riskless] = math.nan
    return np.asarray(riskless)
