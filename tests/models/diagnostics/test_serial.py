"""The tests of dependence over time against statsmodels, which only the tests need."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import adfuller

from support import reference_table
from tailcast.models.diagnostics import serial

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

BANK = reference_table("returns")["BAC"].to_numpy()
NOISE = np.random.default_rng(0).standard_t(4, 2000)
SERIES = {
    "returns": BANK,
    "tiny": 1e-6 * BANK,
    "absolute": np.abs(BANK),
    "walk": np.cumsum(NOISE[:300]),
    "explosive": 1.02 ** np.arange(300) + NOISE[:300],
    "long": NOISE,
    "smooth": np.convolve(NOISE[:400], np.ones(6), "valid"),
    "seldom moving": np.where(np.abs(NOISE[:250]) > 2, NOISE[:250], 0),
    **{f"{rows} rows": NOISE[:rows] for rows in (13, 20, 31, 60)},
}


@pytest.mark.parametrize("x", SERIES.values(), ids=SERIES)
def test_they_equal_statsmodels(x):
    def close(expected):
        return pytest.approx(tuple(expected)[:2], rel=1e-9, abs=0)

    for fitted, lags in ((0, 10), (2, 10), (11, 12)):
        expected = acorr_ljungbox(x, lags=[lags], model_df=fitted).iloc[0]
        assert serial.ljung_box(x, fitted=fitted) == close(expected)
    for lags in (1, 5):
        assert serial.arch_lm(x, lags) == close(het_arch((x - x.mean()) / x.std(), nlags=lags))
    assert serial.adf(x) == close(adfuller(x / x.std(), autolag="AIC"))


@pytest.mark.parametrize("test", [serial.adf, serial.arch_lm, serial.ljung_box])
@pytest.mark.parametrize("x", [np.zeros(100), NOISE[:3]], ids=["constant", "short"])
def test_what_cannot_be_tested_has_no_p_value(test, x):
    assert np.isnan(test(x)).all()
