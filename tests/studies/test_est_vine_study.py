"""The fit that Grevelink (2014) could not finish: a vine of three extended skew-t pairs."""

import time

import pandas as pd
import pytest
from scipy import stats

import tailcast
from tailcast.models import copula, volatility

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def prices(data_folder):
    indices = pd.read_csv(data_folder / "indices4.csv", index_col=0, parse_dates=True)
    return indices[["SP500", "EUROSTOXX50", "FTSE100"]].dropna().iloc[-4601:]


def test_an_all_est_vine_fits_4600_real_days(prices):
    returns = prices.pct_change().dropna()
    residuals = [volatility("gjr", mean="ar").fit(x, "t").residuals for _, x in returns.items()]
    u = stats.rankdata(residuals, axis=1).T / len(returns)
    start = time.process_time()
    est, t = (copula("vine", families=[name]).fit(u) for name in ("est", "t"))
    print(f"EST vine {est.loglik:.1f}, t vine {t.loglik:.1f}, {time.process_time() - start:.0f} s")
    assert [pair["family"] for pair in est.dependence.edges.values()] == ["est"] * 3
    assert est.converged and est.loglik >= t.loglik


def test_it_forecasts_var_in_a_rolling_study(prices, tmp_path, scheduler):
    model = {
        "volatility": {"family": "gjr", "mean": "ar"},
        "marginal": "t",
        "copula": {"family": "vine", "families": ["est"]},
        "estimation": "cml",
    }
    study = {
        "windows": 4000,
        "rebalance": 100,
        "models": {"est": model},
        "strategies": {"equal": {"objective": "equal-weight"}},
        "exceedance": {"levels": [0.95, 0.99]},
    }
    run = tailcast.run(study, tmp_path, prices=prices, scheduler=scheduler)
    print(run.table("tests").query("test == 'exceedance-ratio'"), run.events)
    assert run.results["value_at_risk"].count() == 2 * 600
    assert (run.results["p_value"].sel(test="kupiec") > 0.01).all()
    assert run.events.empty
