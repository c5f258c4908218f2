"""The full study of Hlawatsch and Reichling on 16 EURO STOXX stocks."""

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(data_folder, tmp_path_factory, scheduler):
    study, store = ROOT / "studies" / "clayton-cvar.yaml", tmp_path_factory.mktemp("paper")
    return tailcast.run(study, store, prices=data_folder / "eurostoxx16.csv", scheduler=scheduler)


def test_theta_and_likelihoods_match_an_independent_script(run, data_folder):
    path = data_folder.parent / "reference" / "eurostoxx16_clayton.csv"
    expected = pd.read_csv(path, index_col="date", parse_dates=True)
    results = run.results.sel(window=500, refit=expected.index.to_numpy())
    theta = results["shared_parameters"].sel(shared_parameter="copula.theta")
    np.testing.assert_allclose(theta.sel(model="hr"), expected["theta_skew_t"], atol=0.002, rtol=0)
    np.testing.assert_allclose(theta.sel(model="ha"), expected["theta_normal"], atol=0.002, rtol=0)
    loglik = results["parameters"].sel(model="hr", parameter="marginal.loglik").sum("asset")
    assert (loglik >= expected["marginal_loglik_sum"].to_numpy() - 1e-3).all()


def test_every_window_is_solved_on_the_fast_path(run):
    assert run.scenarios("hr", 500).shape == (348, 10_000, 16)
    assert run.results["frontier_risk"].count() == 3 * (348 + 398) * 10
    too_few = {"thin-tail", "few-scenarios", "short-sample"}
    assert set(run.events["kind"]) == {"filled-gap", "trade-blocked", "limit-unreachable", *too_few}
    assert (run.results["frontier_risk"].diff("point").fillna(1) > 0).all()


def test_trades_are_blocked_only_where_the_file_has_no_price(run, data_folder):
    raw = pd.read_csv(data_folder / "eurostoxx16.csv", index_col=0, parse_dates=True)
    absent = raw.loc[run.results.indexes["refit"]].isna().stack()
    blocked = run.events.query("kind == 'trade-blocked'").set_index(["date", "asset"])
    assert set(blocked.index) == set(absent.index[absent])


def test_the_limit_is_out_of_reach_in_nearly_half_the_windows(run):
    missed = run.events.query("kind == 'limit-unreachable' and window == 500")["source"]
    assert (missed.value_counts() / 348).to_dict() == pytest.approx(
        {"HR": 0.47, "HA": 0.38}, abs=0.03
    )
