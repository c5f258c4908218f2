"""Tables 4 and 5 of Buehrer and Meili (2019), on the authors' own returns."""

import numpy as np
import pandas as pd
import pytest

from tailcast.models import marginal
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
