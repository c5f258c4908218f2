"""`risk` on small books, with no run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailcast
from ledger import DATES, IN_EUROS, PRICES, RATES, WORTH, A, B, C, D, E
from tailcast.models.errors import InputError, PriceWarning


def alone(lines, prices=PRICES, model="historical", **keys):
    strategy = {"objective": "holdings", "positions": pd.DataFrame(lines), **keys.pop("book", {})}
    study = {
        "windows": [100],
        "rebalance": 1,
        "models": {"m": {"joint": model}},
        "strategies": {"book": strategy},
        **keys,
    }
    return tailcast.risk(study, "nowhere", prices=prices, stale_after=10**5)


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
    moves = covariance[B] / covariance.at[B, B] * -0.1
    assert found.table("stress")["loss_money"].item() == pytest.approx(-moves @ values, rel=0.01)


def test_a_position_without_a_history_is_refused_or_has_a_proxy():
    prices = PRICES.assign(**{E: PRICES[E].where(DATES[-15] <= DATES)})
    book = {"asset": [A, E, "NEW"], "value": [600.0, 300.0, -100.0]}
    with pytest.raises(
        tailcast.InputError,
        match=f"no prices for NEW, and under 20 changes of price for {E}, which leaves 60.0%",
    ):
        alone(book, prices)
    proxies = {E: {"asset": B, "beta": 1.5, "same": True}, "*": None}
    found = alone(book, prices, book={"proxies": proxies})
    same = alone({"asset": [A, B], "value": [600.0, 450.0]}, prices)
    np.testing.assert_allclose(found.table()["es_money"], same.table()["es_money"])
    assert (
        "60.0% of book is forecast from its own prices, 30.0% by proxies, and 10.0% is left out."
        in found.notes
    )
    with pytest.raises(tailcast.InputError, match=f"the proxy {E} has under 20 changes"):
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


@pytest.mark.parametrize("after", [{A: 900.0, B: -100.0, C: 2000.0}, {A: 600.0, B: 0.0}])
def test_a_trades_stresses_and_limits_are_those_of_the_book_after_it(after):
    es = {"portfolio": "book", "measure": "es", "level": 0.95}
    keys = {
        "model": "multivariate-normal",
        "exceedance": {"levels": [0.95], "horizons": [1, 5], "replicates": 0},
        "stress": {"s": {"shocks": {A: -0.3}}, "past": {"from": "2001-09-10", "to": "2001-09-21"}},
        "limits": {
            "day": {**es, "money": 100},
            "week": {**es, "portfolio": "book, 5 days", "money": 200},
            "crash": {"portfolio": "book", "measure": "s", "money": 250},
        },
    }
    before = {A: 600.0, B: -100.0}
    trade = {asset: value - before.get(asset, 0) for asset, value in after.items()}
    found, made = (
        alone({"asset": list(own), "value": list(own.values())}, **keys) for own in (before, after)
    )
    for table, columns in (("stress", ["loss_money", "implied"]), ("limits", ["figure", "used"])):
        tried = found.what_if(trade, table=table)[columns]
        pd.testing.assert_frame_equal(tried, made.table(table)[columns], rtol=1e-6)
        assert not np.allclose(tried, found.table(table)[columns])
    with pytest.raises(tailcast.InputError, match="did you mean 'limits'"):
        found.what_if(trade, table="limit")


def test_a_limit_on_a_book_without_prices_is_not_called_kept():
    limits = {"cap": {"portfolio": "book", "measure": "es", "level": 0.95, "fraction": 1e-4}}
    found = alone({"asset": ["NEW"], "value": [1e6]}, book={"proxies": {"*": None}}, limits=limits)
    assert found.table("limits")["status"].item() == "unconfirmed"
    assert found.status.line.startswith("Unconfirmed: 100.0% of book is left out")


def test_a_stress_is_the_holders_whatever_the_horizon_and_tail():
    found = alone(
        {"asset": [A], "value": [1000.0]},
        stress={"s": {"shocks": {A: -0.3}}},
        limits={"cap": {"portfolio": "book", "measure": "s", "money": 200}},
        exceedance={"horizons": [10], "tails": ["upper", "lower"]},
    )
    assert found.table("stress")[["portfolio", "loss_money"]].values.tolist() == [["book", 300]]
    assert found.table("limits")["used"].tolist() == [1.5]


def test_a_stress_before_the_files_start_is_refused():
    stress = {"s": {"from": "2000-03-06", "to": "2001-04-02"}}
    with pytest.raises(tailcast.InputError, match="do not span 2000-03-06 to 2001-04-02"):
        alone({"asset": [A], "value": [1.0]}, data={"start": "2001-05-01"}, stress=stress)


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
    assert said(found, "percentages are of the gross")
    assert not alone({"date": DATES[-1], "asset": [A], "shares": [1]}).notes
    currency = {"base": "EUR", "rates": RATES.iloc[:-1], "assets": {A: "USD", "*": "EUR"}}
    assert said(alone(book, data={"currency": currency}), "USD has no exchange rate for")
    later = {"date": [DATES[150], DATES[-1] + pd.Timedelta(days=3)], "asset": A, "shares": [1, 99]}
    with pytest.warns(PriceWarning, match="today's risk is that of its positions of 2001-10-09"):
        alone(later)


def test_a_list_of_changes_is_refused():
    with pytest.raises(InputError, match="a list of trades"):
        alone({"date": DATES[[110, 120, 130]], "asset": [A, B, C], "shares": 10})


def test_foreign_values_on_prices_of_no_currency_are_refused():
    book, currency = {"asset": [A], "value (USD)": [1e3]}, {"base": "EUR", "rates": RATES}
    with pytest.raises(InputError, match="nothing says in which currency"):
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
    book = {"positions": positions, "proxies": {"*": {"asset": "MSFT", "same": True}}}
    table = alone({}, prices, book=book, data=data).table().query("level == 0.95")
    losses = np.sort(-in_base.pct_change().iloc[-100:] @ np.array(values))
    assert table["es_money"].item() == pytest.approx(losses[-5:].mean(), rel=1e-6)
    assert table["var_money"].item() == pytest.approx(losses[-6], rel=1e-6)
