import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailcast
from support import sample_prices, write_study
from tailcast.cli import main
from tailcast.models import joint, marginal, skew_t_allocation, volatility

CANDIDATES = {
    "marginals": ["normal", "t"],
    "volatility": ["ewma", {"family": "gjr", "lags": 2}],
    "innovations": "t",
    "copulas": ["gaussian", "t", "clayton"],
    "replicates": 19,
}
PRICES = sample_prices(assets=2).iloc[-700:].rename(columns={"BAC": "<b>BAC"})


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    study = {"analysis": CANDIDATES, "models": {"m": {"marginal": "nig", "copula": "clayton"}}}
    return tailcast.analyze(study, tmp_path_factory.mktemp("analysis"), prices=PRICES)


def test_fits_are_ranked_on_the_rows_that_they_share(analysis):
    fits = analysis.table("fits").query("asset == 'AAPL'").set_index(["volatility", "marginal"])
    x = PRICES["AAPL"].pct_change().dropna()
    assert len(fits) == 5 and fits["bic"].is_monotonic_increasing
    assert fits.index[-1] == ("constant", "normal")
    assert fits.loc[("constant", "t"), "loglik"] == pytest.approx(
        marginal("t").fit(x).logpdf(x[2:]).sum()
    )
    direct = volatility("gjr", lags=2).fit(x, "t")
    found = fits.loc[("gjr (mean: ar, lags: 2)", "t")]
    assert (found["bic"], found["es_99"]) == pytest.approx(
        (direct.bic, direct.expected_shortfall(0.99))
    )
    assert analysis.table("statistics")["kurtosis"][0] == pytest.approx(x.kurt() + 3, rel=0.01)


def test_copulas_are_ranked_on_the_best_models_residuals(analysis):
    table = analysis.table("copulas").set_index("copula")
    assert table["bic"].is_monotonic_increasing
    best = [
        volatility("ewma").fit(x.dropna(), "t").residuals[2:]
        for _, x in PRICES.pct_change().items()
    ]
    assert table.loc["t", "tau"] == pytest.approx(stats.kendalltau(*best).statistic, abs=0.02)
    assert table["p_value"].notna().tolist() == [True, False, False]
    assert 0 < analysis.table("copula-parameters").query("parameter == 'nu'")["error"].item() < 5
    (pair,) = analysis.table("correlations").itertuples()
    assert pair.kendall == pytest.approx(PRICES.pct_change().corr("kendall").iloc[0, 1])


def test_the_report_keeps_names_as_text(analysis):
    page = analysis.report().read_text()
    assert "&lt;b&gt;BAC" in page and "<b>BAC" not in page


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables(analysis, tmp_path):
    study = write_study(tmp_path, {"analysis": CANDIDATES}, PRICES)
    with pytest.raises(SystemExit, match="0"):
        main(f"analyze {study} --store {tmp_path}/s --out {tmp_path} --workers 2".split())
    tested = pd.read_csv(tmp_path / "analysis-copulas.csv")[["statistic", "p_value"]]
    np.testing.assert_allclose(
        tested, analysis.table("copulas")[["statistic", "p_value"]], rtol=1e-5
    )
    exported = pd.read_csv(tmp_path / "analysis-fits.csv")
    np.testing.assert_allclose(
        exported["bic"], analysis.table("fits").query("marginal != 'nig'")["bic"]
    )


def test_the_command_prints_its_tables(tmp_path, capsys):
    study = write_study(tmp_path, {"analysis": {**CANDIDATES, "tested": 0}}, PRICES)
    with pytest.raises(SystemExit, match="0"):
        main(f"analyze {study} --store {tmp_path}/s".split())
    assert "Copulas of AAPL, <b>BAC" in capsys.readouterr().out


def test_a_stale_asset_is_reported_and_does_not_stop_the_others(tmp_path):
    prices = PRICES.assign(stale=np.repeat([1.0, 1.1], 350))
    analysis = tailcast.analyze({"analysis": CANDIDATES}, tmp_path, prices=prices)
    assert set(analysis.table("events")["kind"]) == {"stale-prices", "fit-failed"}
    assert analysis.table("fits").groupby("asset").size().to_dict() == {
        "<b>BAC": 4,
        "AAPL": 4,
        "stale": 1,
    }


def test_log_fits_report_simple_losses_and_joint_models_their_errors(tmp_path):
    prices = PRICES.copy()
    prices.iloc[100:103] = prices.iloc[99].to_numpy()
    study = {
        "data": {"returns": "log"},
        "analysis": {
            "marginals": "normal",
            "volatility": [],
            "copulas": "t",
            "replicates": 30,
            "tested": 0,
        },
        "models": {"m": {"joint": "multivariate-t"}},
    }
    analysis = tailcast.analyze(study, tmp_path, prices=prices)
    logs = np.log(prices).diff().dropna()
    growth = stats.lognorm(logs["AAPL"].std(ddof=0), scale=np.exp(logs["AAPL"].mean()))
    expected = 1 - growth.ppf(0.01), 1 - growth.expect(ub=growth.ppf(0.01), conditional=True)
    assert analysis.table("fits").loc[0, ["var_99", "es_99"]].tolist() == pytest.approx(
        expected, rel=1e-5
    )
    assert "shared-holidays" in set(analysis.table("events")["kind"])
    nu = analysis.table("joint-parameters").iloc[0]
    assert nu["value"] == pytest.approx(joint("multivariate-t").fit(logs).params["nu"])
    assert 0 < nu["error"] < 1


def test_a_model_is_compared_with_the_sample(analysis):
    risks = analysis.table("risks").set_index(["model", "asset", "measure"])["value"]
    x = PRICES.pct_change().dropna()
    wealth = np.append(1, (1 + x.mean(axis=1)).cumprod())
    assert risks["", "", "max_drawdown"] == pytest.approx(
        1 - (wealth / np.maximum.accumulate(wealth)).min()
    )
    assert risks["", "AAPL", "var_99"] == np.sort(-x["AAPL"])[-7]
    fit = marginal("nig").fit(x["AAPL"])
    assert risks["m", "AAPL", "cvar_95"] == pytest.approx(fit.expected_shortfall(0.95), rel=0.01)
    assert risks["m", "", "loglik"] > fit.loglik + marginal("nig").fit(x.iloc[:, 1]).loglik

    frontiers = analysis.table("frontiers")
    assert frontiers.groupby("model")["measure"].nunique().tolist() == [6, 6]
    own = frontiers.query("model == ''")
    np.testing.assert_allclose(own["risk"], own["sample_risk"])
    safest = frontiers.query("point == 0 and not measure.str.startswith('var')").set_index(
        ["model", "measure"]
    )
    assert (safest.loc["m", "sample_risk"] >= safest.loc["", "sample_risk"] - 1e-9).all()


def test_allocation_by_horizon_and_assets_that_list_late(tmp_path):
    ragged = PRICES.copy()
    ragged.iloc[:200, 1] = np.nan
    asked = {"marginals": ["t"], "volatility": [], "copulas": ["gaussian"], "tested": 0}
    asked["allocation"] = {"horizons": [1, 250], "bounds": [0, 1]}
    found = tailcast.analyze({"analysis": asked}, tmp_path, prices=ragged)
    shared = ragged.pct_change().dropna()
    assert found.table("fits")["loglik"][0] == pytest.approx(
        marginal("t").fit(PRICES["AAPL"].pct_change()[1:]).loglik
    )
    assert found.table("copulas")["tau"].item() == pytest.approx(
        shared.corr("kendall").iloc[0, 1], abs=0.03
    )
    assert "common-sample" in set(found.table("events")["kind"])

    table = found.table("allocations").query("experiment == 'skew-t' and horizon == 250")
    best = skew_t_allocation(joint("multivariate-skew-t").fit(shared).law, 250, bounds=(0, 1))
    np.testing.assert_allclose(table["weight"], best.weights, atol=1e-6)
    assert found.table("allocations").groupby(["experiment", "horizon"])[
        "weight"
    ].sum().tolist() == pytest.approx([1] * 4)
