"""Tests of dependence over time, from statsmodels, which is imported on first use."""

import warnings

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.autocorrelation import arch_lm, ljung_box
from tailcast.models.numerics.verdict import Verdict

__all__ = ["adf", "arch_lm", "ljung_box"]


def adf(x: Floats) -> Verdict:
    """The augmented Dickey-Fuller test of a unit root; rejecting it supports stationarity."""
    from statsmodels.tsa.stattools import adfuller

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        statistic, p_value, *_ = adfuller(x / x.std(), autolag="AIC")
    return Verdict(float(statistic), float(p_value))
