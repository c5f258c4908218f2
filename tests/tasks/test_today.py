"""A two-currency long-short book, against a ledger in plain pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailcast
from support import sample_prices
from tailcast.models.errors import PriceWarning, StaleScenariosWarning

PRICES = sample_prices(rows=204, assets=5)
A, B, C, D, E = PRICES.columns
DATES = PRICES.index
WALK = np.exp(np.random.default_rng(0).normal(0, 0.006, (len(DATES), 2)).cumsum(axis=0))
RATES = pd.DataFrame(WALK * [1.1, 0.7], DATES, ["EURUSD", "EURGBP"]).drop(DATES[150])
SHARES = pd.DataFrame(
    {
        A: [90_000, 40_000],
        B: [-3000, -9000],
        C: [200_000, 0],
        D: [10, 25],
        "USD cash": [5e4, -2e4],
        "cash": -8e3,
    },
    DATES[[20, 140]],
)
STUDY = {
    "data": {
        "prices": "prices.csv",
        "currency": {"base": "EUR", "rates": "rates.csv", "assets": {A: "USD", B: "USD", C: "GBp"}},
    },
    "windows": [100],
    "scenarios": 1024,
    "models": {"history": {"joint": "historical"}, "best": "adaptive"},
    "strategies": {
        "book": {"objective": "holdings", "positions": "book.csv", "multipliers": {D: 50}},
        "equal": {"objective": "equal-weight"},
        "safest": {"objective": "min-risk", "model": "best", "amortize": 2},
    },
    "costs": 0.001,
    "groups": {"dollar": [A, B]},
    "stress": {"autumn": {"from": "2001-09-10", "to": "2001-09-21"}, "slump": {"shocks": {B: 0.2}}},
    "limits": {
        "tight": {"portfolio": "book", "measure": "es", "level": 0.95, "money": 1000},
        "loose": {"portfolio": "equal", "measure": "autumn", "fraction": 0.5},
    },
    "exceedance": {
        "levels": [0.95, 0.99],
        "horizons": [1, 3],
        "replicates": 4,
        "rivals": {"present": {"file": "theirs.csv", "portfolio": "book"}},
    },
}

WORTH = 1 / RATES.reindex(DATES).ffill()
IN_EUROS = PRICES.assign(
    **{name: PRICES[name] * WORTH["EURUSD"] for name in (A, B)},
    **{
        C: PRICES[C] / 100 * WORTH["EURGBP"],
        D: PRICES[D] * 50,
        "USD cash": WORTH["EURUSD"],
        "cash": 1.0,
    },
)[SHARES.columns]
HELD = SHARES.reindex(DATES, method="ffill")
PNL = (HELD.shift() * IN_EUROS.diff()).sum(axis=1)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    PRICES.to_csv(folder / "prices.csv")
    RATES.to_csv(folder / "rates.csv")
    lines = SHARES.stack().rename_axis(["date", "asset"]).rename("shares").reset_index()
    lines["currency"] = lines["asset"].map({"USD cash": "USD", "cash": "EUR"})
    lines.replace({"asset": {"USD cash": "cash"}}).to_csv(folder / "book.csv", index=False)
    theirs = {"PnL": PNL, "VaR 95%": -1.7 * PNL.rolling(30).std().shift()}
    pd.DataFrame(theirs).iloc[120:].to_csv(folder / "theirs.csv")
    (folder / "study.yaml").write_text(json.dumps(STUDY))
    return folder / "study.yaml"


@pytest.fixture(scope="module")
def update(study, scheduler):
    return tailcast.update(study, study.parent / "store", scheduler=scheduler, stale_after=10**5)


@pytest.fixture(scope="module")
def risk(study):
    return tailcast.risk(study, study.parent / "empty")


def test_pnl_and_historical_es_are_the_ledgers_to_the_cent(update):
    table = update.run.table("forecasts").query(
        "portfolio == 'book' and model == 'history' and level == 0.95"
    )
    table = table.set_index("date")
    np.testing.assert_allclose(table["pnl"], PNL.iloc[101:], atol=1e-6, rtol=0)
    assert (table["value"] > 0).all() and (HELD * IN_EUROS).sum(axis=1).iloc[-1] < 0
    for row in range(100, len(DATES) - 1):
        refit = row - row % 5
        moves = IN_EUROS.pct_change().iloc[refit - 99 : refit + 1]
        losses = np.sort(-moves @ (HELD * IN_EUROS).iloc[row])
        assert table["es_money"].iloc[row - 100] == pytest.approx(losses[-5:].mean(), abs=0.005)
        assert table["var_money"].iloc[row - 100] == pytest.approx(losses[-6], abs=0.005)


def test_only_the_book_holds_its_foreign_cash_and_it_gets_no_orders(update):
    held = update.run.results["next_weights"].sel(asset="USD cash", window=100).to_series()
    assert held["book"] < 0 and held["equal"] == held["safest"] == 0
    assert set(update.weights["strategy"]) == {"equal", "safest"}
    kinds = update.run.events["kind"].value_counts()
    assert kinds["rate-direction"] == 2 and kinds["rate-gap"] == 2


def test_risk_alone_gives_what_the_run_and_its_bulletin_end_on(study, update, risk):
    assert "Left out: “safest”" in " ".join(risk.notes) and not (study.parent / "empty").exists()
    whole = tailcast.risk(study, study.parent / "store")
    for name in ("risk", "contributions", "groups", "stress", "limits"):
        pd.testing.assert_frame_equal(whole.table(name), update.run.table(name), rtol=1e-9)
    keys = ["model", "portfolio", "level"]
    ours = whole.table().set_index(keys).sort_index()
    for theirs in (update.run.table("next-risk"), update.risk):
        np.testing.assert_allclose(
            theirs.set_index(keys).sort_index()[["var", "es"]], ours[["var", "es"]], rtol=1e-9
        )
    assert (ours.loc["best", "es_error"] > 0).all()


def test_contributions_add_up_and_closing_is_a_trade(risk):
    keys, figures = ["model", "portfolio", "level"], ["var", "es", "var_money", "es_money"]
    totals = risk.table().set_index(keys).sort_index()[figures]
    for name in ("contributions", "groups"):
        parts = risk.table(name).groupby(keys)[figures].sum(min_count=1)
        np.testing.assert_allclose(parts, totals, rtol=1e-9)
    own = risk.table("contributions").query(f"portfolio == 'book' and asset == '{D}'")
    for trade, shares in (({D: -25}, True), ({D: -own["value"].iloc[0]}, False)):
        np.testing.assert_allclose(
            risk.what_if(trade, shares=shares)["es_change_money"], own["es_change_money"], rtol=1e-8
        )


def test_the_scenarios_of_any_day_give_that_days_forecast(update, risk):
    run, values = update.run, (HELD * IN_EUROS).drop(columns="cash")
    forecasts = run.table("forecasts").query(
        "portfolio == 'book' and model == 'best' and level == 0.95"
    )
    losses = np.sort(
        -run.scenarios_after("best", 100, DATES[172])[values.columns] @ values.iloc[172]
    )
    assert losses[-52] == pytest.approx(forecasts.set_index("date")["var_money"][DATES[173]])
    pd.testing.assert_frame_equal(run.scenarios_after("best", 100), risk.scenarios("best"))
    np.testing.assert_allclose(
        risk.pnl(model="best").sum(axis=1),
        risk.scenarios("best")[values.columns] @ values.iloc[-1],
        atol=1e-6,
    )
    with pytest.warns(StaleScenariosWarning, match="scenarios_after"):
        run.scenarios("best", 100)


def test_a_past_stretch_is_replayed_and_an_exceeded_limit_alerts(update, risk):
    moves = IN_EUROS.loc["2001-09-21"] / IN_EUROS.loc["2001-09-10"] - 1
    found = risk.table("stress").query("portfolio == 'book' and stress == 'autumn'")
    np.testing.assert_allclose(found["loss_money"], -moves @ (HELD * IN_EUROS).iloc[-1])
    (alert,) = [own for own in update.alerts if own.event == "tailcast.limit.exceeded"]
    assert "“tight” is exceeded" in alert.message and "loose" not in alert.message
    assert "“tight” is exceeded" in risk.notes[0]


def test_another_system_is_tested_and_ranked_beside_the_models(update, study):
    verdict = update.run.table("verdicts").query("model == 'present'")
    theirs = pd.read_csv(study.parent / "theirs.csv")
    assert verdict[["periods", "exceedances"]].to_numpy().tolist() == [
        [84, (theirs["PnL"] < theirs["VaR 95%"]).sum()]
    ]
    ranked = update.run.table("comparison").query(
        "portfolio == 'book' and level == 0.95 and loss == 'quantile'"
    )
    assert (
        set(ranked["model"]) == {"history", "best", "present"} and (ranked["periods"] == 84).all()
    )
    assert "rival-differs" not in set(update.run.events["kind"])
    assert "“present”" in " ".join(update.run.findings)


def test_the_command_writes_tables_and_a_page(cli, study, tmp_path):
    output = cli("risk", study, "--out", "out", "--trade", f"{B}=50000").out
    assert "EXCEEDED" in output and "After the proposed trade" in output
    first = "model,window,portfolio,date,level"
    assert (tmp_path / "out/risk.csv").read_text().startswith(f"{first},var,es,var_money,es_money")
    assert (
        (tmp_path / "out/contributions.csv")
        .read_text()
        .startswith(f"{first},asset,var,es,var_money,es_money")
    )
    assert "Where the risk comes from" in (tmp_path / "out/risk.html").read_text()
    assert "expected ASSET=AMOUNT" in cli("risk", study, "--trade", "much", code=2).err


def alone(lines, prices=PRICES, model="historical", **keys):
    strategy = {"objective": "holdings", "positions": pd.DataFrame(lines), **keys.pop("book", {})}
    study = {
        "windows": [100],
        "rebalance": 1,
        "models": {"m": {"joint": model}},
        "strategies": {"book": strategy},
        **keys,
    }
    return tailcast.risk(study, "nowhere", prices=prices)


def test_contributions_and_shocks_match_the_normal_law():
    values = pd.Series({A: 3e5, B: -2e5, C: 4e5, D: 1e5, E: 2e5})
    keys = {
        "scenarios": 2**16,
        "exceedance": {"levels": [0.975], "replicates": 0},
        "stress": {"s": {"shocks": {B: -0.1}}},
    }
    found = alone(
        {"asset": values.index, "value": values.to_numpy()}, model="multivariate-normal", **keys
    )
    past = PRICES.pct_change().iloc[-100:]
    mean, covariance, z = past.mean(), past.cov(ddof=0), stats.norm.ppf(0.975)
    slopes = covariance @ values / np.sqrt(values @ covariance @ values)
    parts = found.table("contributions").set_index("asset")
    for name, multiple in (("var_money", z), ("es_money", stats.norm.pdf(z) / 0.025)):
        expected = values * (multiple * slopes - mean)
        np.testing.assert_allclose(parts[name], expected, atol=0.005 * expected.sum())
    moves = mean + covariance[B] / covariance.at[B, B] * (-0.1 - mean[B])
    assert found.table("stress")["loss_money"].item() == pytest.approx(-moves @ values, rel=0.01)


def test_a_position_without_a_history_is_refused_or_has_a_proxy():
    prices = PRICES.assign(**{E: PRICES[E].where(DATES[-30] <= DATES)})
    book = {"asset": [A, E, "NEW"], "value": [600.0, 300.0, -100.0]}
    with pytest.raises(
        tailcast.InputError,
        match=f"no prices for NEW, and no full window of 100 returns for {E}, which leaves 60.0%",
    ):
        alone(book, prices)
    found = alone(book, prices, book={"proxies": {E: {"asset": B, "beta": 1.5}, "*": None}})
    same = alone({"asset": [A, B], "value": [600.0, 450.0]}, prices)
    np.testing.assert_allclose(found.table()["es_money"], same.table()["es_money"])
    assert (
        "60.0% of book is forecast from its own prices, 30.0% by proxies, and 10.0% is left out."
        in found.notes
    )
    with pytest.raises(tailcast.InputError, match=f"the proxy {E} has no full window"):
        alone(book, prices, book={"proxies": {"*": E}})
    with pytest.raises(tailcast.InputError, match="no prices for NEW, 1 of its 2 positions"):
        alone({"asset": [A, "NEW"], "shares": [1, 2]})


def test_shares_values_and_weights_are_one_book():
    date, shares = DATES[150], pd.Series({A: 5000.0, B: -100.0})
    values = shares * PRICES.loc[date, [A, B]]
    forms = [("shares", shares, {}), ("value", values, {}), ("weight", values / 1e4, {"size": 1e4})]
    found = [
        alone({"date": date, "asset": own.index, unit: own.to_numpy()}, book=keys).table()[
            "es_money"
        ]
        for unit, own, keys in forms
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-9)
    assert alone({"asset": [A, B], "weight": [0.5, 0.5]}).table()["es_money"].isna().all()


def test_prices_that_contradict_the_files_values_are_warned_of():
    value = 100 * PRICES.iloc[-1, :2].to_numpy() * [1, 0.01]
    with pytest.warns(PriceWarning, match=f"{B} .100 times"):
        alone({"asset": [A, B], "shares": 100, "market value": value})


def said(found, words):
    return any(words in note for note in found.notes)


def test_a_trade_knows_the_files_multipliers_and_the_books_proxies():
    found = alone({"asset": [A, B], "shares": [10, 100], "multiplier": [50, 1]})
    closed = alone({"asset": [B], "shares": [100]}).table()["es_money"]
    np.testing.assert_allclose(found.what_if({A: -10}, shares=True)["es_money"], closed)
    book = {"asset": [B, "NEW"], "value": [100 * PRICES[B].iloc[-1], 500.0]}
    found = alone(book, book={"proxies": {"NEW": {"asset": C, "beta": 2}}})
    np.testing.assert_allclose(found.what_if({"NEW": -500})["es_money"], closed)
    with pytest.raises(tailcast.InputError, match="NEW has no price, so give its amount in money"):
        found.what_if({"NEW": 1}, shares=True)
    with pytest.raises(tailcast.InputError, match="did you mean 'AAPL'"):
        found.what_if({"APPL": 1})
    with pytest.raises(tailcast.InputError, match="moves only with its proxy"):
        alone(book, book={"proxies": {"NEW": C}}, stress={"s": {"shocks": {"NEW": -0.1}}})


def test_a_limit_that_nothing_was_measured_for_is_not_called_kept(study):
    limit = {"portfolio": "safest", "measure": "es", "level": 0.95, "fraction": 1e-4}
    found = tailcast.risk(study, "nowhere", overrides={"limits": {"cap": limit}})
    assert "“cap” cannot be checked" in found.notes[0]
    limits = {"cap": {**limit, "portfolio": "book"}}
    found = alone({"asset": ["NEW"], "value": [1e6]}, book={"proxies": {"*": None}}, limits=limits)
    assert "“cap” cannot be checked" in found.notes[0]


def test_a_stress_is_the_holders_whatever_the_horizon_and_tail():
    found = alone(
        {"asset": [A], "value": [1000.0]},
        stress={"s": {"shocks": {A: -0.3}}},
        limits={"cap": {"portfolio": "book", "measure": "s", "money": 200}},
        exceedance={"horizons": [10], "tails": ["upper", "lower"]},
    )
    assert found.table("stress")[["portfolio", "loss_money"]].values.tolist() == [["book", 300]]
    assert found.table("limits")["used"].tolist() == [1.5]


def test_todays_risk_needs_no_row_to_test_on():
    prices, weights = PRICES.iloc[-101:], pd.DataFrame({A: 0.5, B: 0.5}, DATES[-1:])
    strategies = {"new": {"objective": "fixed-weights", "weights": weights}}
    asked = {"levels": [0.95], "horizons": [1, 10]}
    table = alone({}, prices, strategies=strategies, exceedance=asked).table()
    losses = np.sort(-prices[[A, B]].pct_change().mean(axis=1).dropna())
    assert list(table["portfolio"]) == ["new", "new, 10 days"]
    assert table["es"][0] == pytest.approx(losses[-5:].mean())


def test_what_is_out_of_date_tonight_is_said():
    book = {"date": DATES[150], "asset": [A, B], "shares": [1000, -20]}
    found = alone(book, PRICES.assign(**{B: PRICES[B][:-2]}), rebalance="month-end")
    assert said(found, f"latest positions are of {DATES[150]:%Y-%m-%d}")
    assert said(found, f"{B} has had no price since {DATES[-3]:%Y-%m-%d}")
    assert said(found, "last fitted on 2001-11-30 and does not move between refits")
    assert said(found, "percentages are of the gross")
    assert not alone({"date": DATES[-1], "asset": [A], "shares": [1]}).notes
    currency = {"base": "EUR", "rates": RATES.iloc[:-1], "assets": {A: "USD"}}
    assert said(alone(book, data={"currency": currency}), "USD has no exchange rate for")
    later = {"date": [DATES[150], DATES[-1] + pd.Timedelta(days=3)], "asset": A, "shares": [1, 99]}
    with pytest.warns(PriceWarning, match="today's risk is that of its positions of 2001-10-09"):
        alone(later)


def test_a_list_of_changes_is_warned_of():
    with pytest.warns(PriceWarning, match="taken as the whole book"):
        alone({"date": DATES[[110, 120, 130]], "asset": [A, B, C], "shares": 10})


def test_foreign_values_on_prices_of_no_currency_are_warned_of():
    book, currency = {"asset": [A], "value (USD)": [1e3]}, {"base": "EUR", "rates": RATES}
    with pytest.warns(PriceWarning, match="carry no currency risk"):
        alone(book, data={"currency": currency})
    found = alone(book, data={"currency": currency | {"assets": {"*": "USD", B: "EUR"}}})
    moves = IN_EUROS[A].pct_change().iloc[-100:]
    np.testing.assert_allclose(found.pnl()[A], moves * 1e3 * WORTH["EURUSD"].iloc[-1], atol=1e-4)
    np.testing.assert_allclose(found.scenarios()[B], PRICES[B].pct_change()[-100:], atol=1e-7)


def test_a_strategy_that_follows_a_book_holds_its_proxies():
    prices = PRICES.assign(**{E: PRICES[E].where(DATES[-30] <= DATES)})
    lines = pd.DataFrame({"asset": [A, E], "value": [600.0, 400.0]})
    strategies = {
        "book": {"objective": "holdings", "positions": lines, "proxies": {E: B}},
        "half": {"objective": "risk-target", "of": "book", "model": "m", "limit": 0.01},
    }
    parts = alone({}, prices, strategies=strategies).table("contributions")
    weights = parts.query("portfolio == 'half' and level == 0.95").set_index("asset")["weight"]
    assert (weights / weights.sum()).to_dict() == pytest.approx({A: 0.6, B: 0.4})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")
@pytest.mark.parametrize("name", ["ark_holdings", "pyfolio_positions", "degiro_portfolio"])
def test_the_risk_of_real_books_is_that_of_a_ledger(data_folder, name):
    if not (path := data_folder.parent / "books" / f"{name}.csv").exists():
        pytest.skip("needs the folder books beside the data folder")
    stocks = pd.read_csv(data_folder / "us_wide.csv.gz", index_col=0, parse_dates=True)
    data, positions = {}, {"file": path}
    if name == "ark_holdings":
        prices = in_base = stocks.loc["2023":"2024-06-04", ["MSFT", "TER"]]
        lines = pd.read_csv(path, thousands=",").dropna(subset="ticker").set_index("ticker")
        others = lines["market value ($)"].drop("TER").str.replace("[$,]", "", regex=True)
        values = [others.astype(float).sum(), lines["shares"]["TER"] * prices["TER"].iloc[-1]]
    elif name == "pyfolio_positions":
        prices = in_base = stocks.loc["2003":"2005-03-18", ["MSFT", "AMD", "COST", "INTC", "MMM"]]
        last = pd.read_csv(path, index_col=0).iloc[-1]
        values = [last[["CERN", "DELL", "GPS"]].sum(), *last[prices.columns[1:]]]
    else:
        prices = stocks.loc["2014":"2015", ["MSFT", "KO"]]
        rates = pd.read_csv(data_folder / "ecb_per_euro.csv", index_col=0, parse_dates=True)
        data = {"currency": {"base": "CHF", "rates": data_folder / "ecb_per_euro.csv"}}
        positions["identifiers"] = {"US5949181045": "MSFT", "US1912161007": "KO"}
        in_base = prices.mul((rates["CHF"] / rates["USD"]).asof(prices.index), axis=0)
        lines = pd.read_csv(path, decimal=",", index_col="Symbol/ISIN").iloc[1:]
        own = list(positions["identifiers"])
        values = lines["Amount"][own].to_numpy() * in_base.iloc[-1].to_numpy()
        values[0] += lines["Value in CHF"].drop(own).sum()
    book = {"positions": positions, "proxies": {"*": "MSFT"}}
    table = alone({}, prices, book=book, data=data).table().query("level == 0.95")
    losses = np.sort(-in_base.pct_change().iloc[-100:] @ np.array(values))
    assert table["es_money"].item() == pytest.approx(losses[-5:].mean(), rel=1e-6)
    assert table["var_money"].item() == pytest.approx(losses[-6], rel=1e-6)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("data.currency", None, "is in EUR and USD; set data.currency"),
        ("data.currency.rates", RATES.iloc[:-20], "has no rate in the week to"),
        ("data.currency.assets", {"NONE": "USD"}, "unknown asset 'NONE'"),
        ("groups.again", [A], "is in dollar and in again"),
        ("stress.autumn.from", "1999-01-01", "do not span"),
        ("stress.slump.from", "2001-05-01", "either `from` and `to`, or `shocks`"),
        ("limits.tight.level", 0.9, "unknown level '0.9'"),
        ("limits.tight.portfolio", "equal", "no size in money"),
        ("exceedance.levels", [0.99], "its levels are 0.95"),
        ("exceedance.rivals.present.file", pd.DataFrame({"ES 95%": 9e3}, DATES), "has no VaR"),
        (
            "strategies.book.positions",
            pd.DataFrame({"date": DATES[-3], "asset": [D], "shares": [5]}),
            "among those that the study tests for book, from",
        ),
    ],
)
def test_bad_questions_are_refused(study, key, value, message):
    with pytest.raises(tailcast.InputError, match=message):
        tailcast.risk(study, overrides={key: value})
