"""Benchmarks of dated weights, the limits around them, and the record of keeping those."""

import numpy as np
import pandas as pd
import pytest
from in_process import backtest_strategies

from support import sample_prices
from tailcast.models.errors import InputError, TailcastWarning
from tailcast.report.page import render_report
from tailcast.storage.inputs.study_file import load_study
from tailcast.tasks.planning.inputs import check_inputs

PRICES = sample_prices(rows=160, assets=6)
A, B, C, D, E, F = PRICES.columns
WEIGHTS = pd.DataFrame(
    [[0.3, 0.2, 0.2, 0.1, 0.1, 0.1], [0.2, 0.3, 0.1, 0.2, 0.1, 0.1]],
    pd.DatetimeIndex(
        [PRICES.index[70], PRICES.index[115] + pd.offsets.Week(weekday=6)], name="date"
    ),
    PRICES.columns,
)
NEAR = [-0.05, 0.05]


def study(folder, benchmark=None, prices=PRICES, weights=WEIGHTS, **strategies):
    prices.to_csv(folder / "prices.csv")
    weights.to_csv(folder / "index.csv")
    fitted = {"model": "past", "objective": "min-risk"}
    return {
        "data": {"prices": str(folder / "prices.csv"), "adjusted": True},
        **{"windows": 60, "rebalance": 30, "models": {"past": {"joint": "historical"}}},
        "benchmark": benchmark or {"weights": str(folder / "index.csv")},
        "strategies": {
            **{name: fitted | keys for name, keys in strategies.items()},
            "equal": {"objective": "equal-weight"},
        },
    }


def checked(*arguments, **keys):
    return check_inputs(load_study(study(*arguments, **keys)))


def test_the_weights_drift_like_shares_that_are_held(tmp_path):
    long = WEIGHTS.rename_axis(columns="asset").stack().mul(100).map("{:g}%".format)
    dated = checked(tmp_path, weights=long.rename("weight")).dated
    np.testing.assert_allclose(checked(tmp_path).dated.benchmark, dated.benchmark)
    drifted = dated.benchmark_weights.table(PRICES.columns)
    assert np.isnan(drifted[:70]).all()
    for date, stated in WEIGHTS.iterrows():
        values = PRICES * stated / PRICES.asof(date)
        rows = np.flatnonzero(PRICES.index > date)[:20]
        worth = values.sum(axis=1)
        np.testing.assert_allclose(drifted[rows], values.div(worth, axis=0).iloc[rows])
        np.testing.assert_allclose(dated.benchmark[rows], worth.pct_change().iloc[rows])


def test_later_weights_change_nothing_before_their_date(tmp_path):
    both, first = (checked(tmp_path, weights=WEIGHTS[:n]).dated for n in (2, 1))
    before = PRICES.index < WEIGHTS.index[1]
    for ours, theirs in zip(both.fingerprint()[1], first.fingerprint()[1], strict=True):
        np.testing.assert_array_equal(ours[before], theirs[before])
        assert ours[-1] != theirs[-1]


TECH = {"assets": [A, B, C]}
RELATIVE = {"relative": True, "risk": "volatility"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tracking_error": 4}, "for 4% write 0.04"),
        ({"active_bounds": [-3, 3]}, "fractions, so -3% is -0.03"),
        ({**RELATIVE, "objective": "max-return", "limit": 0.04}, "of about 63% a year"),
        ({**RELATIVE, "groups": {"tech": TECH | {"bounds": NEAR}}}, "rename them `active_bounds`"),
        ({**RELATIVE, "groups": {"tech": TECH | {"bounds": [0, 0.05]}}}, "the benchmark holds"),
        (
            {"max_names": 3, "bounds": [0, 0.25], "min_weight": 0.01},
            r"meets `max_names: 3` and `bounds: \[0, 0.25\]` together",
        ),
        (
            {"max_names": 3, "active_bounds": NEAR},
            r"meets `max_names: 3` and `active_bounds: \[-0.05, 0.05\]` together",
        ),
        ({"tracking_error": "4%"}, "write 4% as 0.04"),
        ({"bounds": [0, 25]}, "`bounds` takes fractions, so 25% is 0.25"),
        ({"bounds_by_asset": {A: [0, 1.5]}}, "so 1.5% is 0.015"),
        ({"groups": {"tech": TECH | {"bounds": [0, 30]}}}, "`groups.tech.bounds` takes fractions"),
        ({"turnover": 20, "net": 0.98}, "so 20% is 0.2"),
        ({"leverage": 130, "bounds": [-0.3, 0.6]}, "so 130% is 1.3"),
        ({"beta": [90, 110]}, "so 90% is 0.9"),
        ({"net": 0}, "needs short sales"),
        ({"net": 0, "bounds": [-1, 1]}, "the least risk is to hold nothing"),
        ({"net": 0.9, "cash": [0, 1]}, "keep one"),
        ({"net": 1.2}, "net: borrowing needs"),
        ({"benchmark": A, "active_bounds": NEAR}, "known only by its prices"),
    ],
)
def test_what_cannot_be_met_or_meant_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        checked(
            tmp_path, keys.get("benchmark"), fund={k: keys[k] for k in keys.keys() - {"benchmark"}}
        )


def test_large_bounds_of_a_fund_that_sells_short_may_be_meant_and_get_a_warning(tmp_path):
    with pytest.warns(TailcastWarning, match="so -5% is -0.05; took it as -500%"):
        checked(tmp_path, fund={"bounds": [-5, 5]})


@pytest.mark.parametrize("keys", [{"limit": 2}, {"limit": 0.1, "risk": "volatility"}])
def test_a_risk_limit_in_percent_or_for_a_year_gets_a_warning(tmp_path, keys):
    with pytest.warns(TailcastWarning, match="allows a volatility of about 1.*% a year"):
        checked(tmp_path, fund={"objective": "max-return", **keys})


def test_a_cost_that_is_likely_in_percent_gets_a_warning(tmp_path):
    words = r"`strategies.fund.costs` takes fractions, so 0.02% is 0.0002; took it as 200 basis"
    with pytest.warns(TailcastWarning, match=words):
        checked(tmp_path, fund={"costs": 0.02})


@pytest.mark.parametrize("heading", ["weight", "Weight (%)"])
def test_a_vendors_weights_may_sum_to_100_and_spell_the_names_otherwise(tmp_path, heading):
    vendors = WEIGHTS.rename(columns="{} US Equity".format).rename_axis(columns="asset") * 100
    dated = checked(tmp_path, weights=vendors.stack().rename(heading)).dated
    np.testing.assert_allclose(dated.benchmark, checked(tmp_path).dated.benchmark)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (WEIGHTS.rename(columns={F: "NEW"}), "no prices for NEW"),
        (WEIGHTS.drop(columns=F), "sum to 0.9 without cash"),
        (WEIGHTS.assign(**{E: -0.1, F: 0.3}), "negative weight"),
        (WEIGHTS.mul([1, 100], axis=0), "may be in percent"),
        (WEIGHTS.rename(columns={F: A.lower()}), f"{A} and {A.lower()} are one asset"),
    ],
)
def test_a_faulty_file_of_weights_is_refused(tmp_path, weights, message):
    with pytest.raises(InputError, match=message):
        checked(tmp_path, weights=weights)


def lines_of(run, strategy, constraint):
    table = run.table("compliance")
    return table[(table["strategy"] == strategy) & (table["constraint"] == constraint)]


def sample_figures(run, strategy, date, index):
    """Return the tracking error and the beta of a rebalancing's weights, on its window."""
    weights = run.results["weights"].sel(strategy=strategy, window=60, refit=date).to_pandas()
    ours = PRICES.pct_change().loc[:date].iloc[-60:] @ weights
    return (ours - index[ours.index]).std() * 252**0.5, ours.cov(index) / index[ours.index].var()


@pytest.mark.slow
def test_limits_give_way_in_their_order_and_are_reported(tmp_path):
    barred = {"assets": [A, B, C, D, E], "active_bounds": NEAR, "tracking_error": 0.001}
    torn = {"active_bounds": NEAR, "beta": [2, 3], "max_names": 6, "min_weight": 0.02}
    torn["groups"] = {"tech": TECH | {"active_bounds": NEAR}}
    neutral = {"objective": "max-return", "limit": 0.02, "net": 0, "bounds": [-0.5, 0.5]}
    neutral |= {"beta": [0, 0], "max_names": 4}
    run = backtest_strategies(
        study(tmp_path, barred=barred, torn=torn, neutral=neutral), tmp_path / "store"
    )
    table = run.table("compliance")
    eased = table[table["status"] != "kept"].groupby("strategy")
    assert eased["constraint"].agg(set).to_dict() == {
        "barred": {"active_bounds", "tracking_error"},
        "torn": {"beta"},
    }
    assert set(table["status"]) == {"kept", "gave-way"}
    assert set(lines_of(run, "barred", "active_bounds").query("status != 'kept'")["subject"]) == {F}
    assert lines_of(run, "neutral", "net")["value"].abs().max() < 1e-9
    assert table["date"].min() == PRICES.index[90]  # the first with the benchmark's weights
    assert set(run.events["kind"][run.events["source"] != "data"]) <= {
        *("constraint-eased", "input-gap", "thin-tail", "few-scenarios")
    }
    assert any("`beta` at 3, by up to" in finding for finding in run.findings)
    page = render_report(run._folder)
    assert "volatility a year" in page and "Distance from the exact optimum" in page


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["strategy", "prices"])
def test_other_benchmarks_limit_tracking_error_and_beta(tmp_path, kind):
    index = PRICES.pct_change().mean(axis=1)
    fund = {"objective": "max-return", "tracking_error": 0.08, "beta": [0.95, 1.05]}
    if kind == "prices":
        index += np.random.default_rng(0).normal(0, 0.002, len(index))
        (1 + index.fillna(0)).cumprod().rename("index").to_csv(tmp_path / "levels.csv")
    benchmark = "equal" if kind == "strategy" else str(tmp_path / "levels.csv")
    tracker = RELATIVE | {"groups": {"tech": TECH | {"active_bounds": NEAR}}}
    others = {"tracker": tracker} if kind == "strategy" else {}
    run = backtest_strategies(study(tmp_path, benchmark, fund=fund, **others), tmp_path / "store")
    for date in lines_of(run, "fund", "beta")["date"]:
        error, beta = sample_figures(run, "fund", date, index)
        assert error == pytest.approx(0.08, abs=1e-6) and abs(beta - 1) < 0.05 + 1e-6
    if others:
        assert "“equal” had the same returns as “tracker”" in run.findings[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")
def test_a_blocked_trade_is_checked_as_it_is_held(tmp_path):
    prices = PRICES.copy()
    prices.iloc[120, 0] = np.nan
    fund = {"active_bounds": [-0.02, 0.02], "tracking_error": 0.02}
    run = backtest_strategies(study(tmp_path, prices=prices, fund=fund), tmp_path / "store")
    broken = run.table("compliance").query("status != 'kept'")
    assert set(broken["date"]) == {PRICES.index[120]} and set(broken["status"]) == {"exceeded"}
    assert {A, ""} <= set(broken["subject"])
    assert any("because a trade was blocked" in line for line in run.highlights)
