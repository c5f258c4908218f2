"""Tables 4, 5 and 9 of Buehrer and Meili (2019), on the authors' own returns."""

import numpy as np
import pandas as pd
import pytest

from tailcast.models import joint, marginal
from tailcast.models.diagnostics.distribution import skewness_ratio

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def returns(data_folder):
    return pd.read_csv(data_folder / "five_assets_logreturns_authors.csv", index_col=0)


@pytest.mark.parametrize(
    ("name", "printed", "allowed"),
    [("normal", [65, 115, 151], 0), ("t", [6, 43, 89], 0), ("gh-skew-t", [5, 35, 72], 1)],
)
def test_table_5_violations(returns, name, printed, allowed):
    x = returns["SP500"]
    fit = marginal(name).fit(x)
    found = [(x < -fit.value_at_risk(level)).sum() for level in (0.999, 0.995, 0.99)]
    assert np.abs(np.subtract(found, printed)).max() <= allowed


@pytest.mark.parametrize("asset", ["SP500", "JPY_USD"])
def test_table_4_skewness_is_significant(returns, asset):
    assert skewness_ratio(returns[asset].to_numpy(), marginal("gh-skew-t")).p_value < 0.01


def test_table_9_multivariate_skew_t(returns):
    fit = joint("multivariate-skew-t").fit((returns - returns.mean()) / returns.std())
    nu, bootstrap = fit.params["nu"], fit.bootstrap_errors(30)
    # R's ghyp scales the mixing variable to mean 1.
    found, spread = (
        np.array([p["nu"], *np.multiply(p["gamma"], nu / (nu - 2))])
        for p in (fit.params, bootstrap)
    )
    print("Table 9:", found.round(3), "with bootstrap errors", spread.round(3))
    errors = np.array([0.107, 0.017, 0.018, 0.017, 0.019, 0.017])
    assert fit.converged
    assert (np.abs(found - [4.18, -0.065, -0.077, -0.021, 0.07, -0.025]) < errors).all()
    np.testing.assert_allclose(spread, errors, rtol=0.5)
