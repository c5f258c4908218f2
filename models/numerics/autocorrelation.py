"""Tests of autocorrelation in values and in squares. statsmodels is imported on first use."""

import warnings

from tailcast.models.numerics.arrays import Floats
from tailcast.models.numerics.verdict import Verdict


def ljung_box(x: Floats, lags: int = 10, fitted: int = 0) -> Verdict:
    """No autocorrelation up to `lags`. `fitted` ARMA coefficients each cost a degree of freedom."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags = max(lags, fitted + 1)
    row = acorr_ljungbox(x, lags=[lags], model_df=fitted).iloc[0]
    return Verdict(float(row["lb_stat"]), float(row["lb_pvalue"]))


def arch_lm(x: Floats, lags: int = 5) -> Verdict:
    """Engle's (1982) test that earlier squared deviations do not predict later ones."""
    from statsmodels.stats.diagnostic import het_arch

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of the result
        statistic, p_value, *_ = het_arch((x - x.mean()) / x.std(), nlags=lags)
    return Verdict(float(statistic), float(p_value))
