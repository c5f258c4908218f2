"""A damaged input gives the clean figure, a refusal or `unconfirmed`, and never anything else."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fund import DAYS, SHARES, Fund, statuses
from hypothesis import given, settings
from hypothesis import strategies as st

import tailcast

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")

KEPT = {"daily": "kept", "crash": "kept"}
UNCONFIRMED = dict.fromkeys(KEPT, "unconfirmed")


def frozen(fund, asset, rows):
    prices = fund.prices.copy()
    prices.loc[DAYS[-rows - 2 :], asset] = prices[asset].iloc[-rows - 3]
    return replace(fund, prices=prices)


def sent_twice(fund, asset, rows):
    again = fund.book.tail(len(SHARES))
    return replace(fund, book=pd.concat([fund.book, again], ignore_index=True))


def corrected_line(fund, asset, rows):
    again = fund.book.tail(1).assign(shares=lambda line: line["shares"] * (1 + rows / 10))
    return replace(fund, book=pd.concat([fund.book, again], ignore_index=True))


def thawed(fund, asset, rows):
    prices = fund.prices.copy()
    prices.loc[DAYS[-rows - 14 : -2], asset] = prices[asset].iloc[-rows - 15]
    return replace(fund, prices=prices)


def rate_frozen_in_stress(fund, asset, rows):
    rates = fund.rates.copy()
    rates.iloc[26 - rows : 31] = rates.iloc[25 - rows]
    return replace(fund, rates=rates)


def rate_slip(fund, asset, rows):
    rates = fund.rates.copy()
    rates.iloc[-1] *= [100, 10, 0.8][rows % 3]
    return replace(fund, rates=rates)


DAMAGE = {
    "no fresh price": lambda fund, asset, rows: fund.scaled(asset, slice(-rows, None), np.nan),
    "frozen price": frozen,
    "stale rate": lambda fund, asset, rows: replace(fund, rates=fund.rates[:-rows]),
    "price frozen for a time": thawed,
    "rate frozen in the stress": rate_frozen_in_stress,
    "line sent again": corrected_line,
    "slip in a rate": rate_slip,
    "stale book": lambda fund, asset, rows: replace(fund, book=fund.book[: -len(SHARES) * rows]),
    "day sent twice": sent_twice,
    "last price too small": lambda fund, asset, rows: fund.scaled(asset, slice(-1, None), 0.01),
    "last price too large": lambda fund, asset, rows: fund.scaled(asset, slice(-1, None), 100),
    "bad tick": lambda fund, asset, rows: fund.scaled(asset, slice(-rows - 1, -rows), 0.1),
    "split": lambda fund, asset, rows: fund.scaled(asset, slice(-rows, None), 1 / (2 + rows % 4)),
    "reverse split": lambda fund, asset, rows: fund.scaled(asset, slice(-rows, None), 10),
    "small split": lambda fund, asset, rows: fund.scaled(asset, slice(-rows, None), 2 / 3),
    "stress in a gap": lambda fund, asset, rows: fund.scaled(asset, slice(31 - rows, 31), np.nan),
    "dates missing": lambda fund, asset, rows: replace(fund, prices=fund.prices.drop(DAYS[25:33])),
}


@pytest.mark.parametrize("damage", DAMAGE)
@settings(max_examples=5)
@given(
    seed=st.integers(0, 10**6),
    asset=st.sampled_from([*SHARES, "CCC"]),
    rows=st.integers(1, 25),
    model=st.sampled_from(["historical", "riskmetrics", "ledoit-wolf"]),
    adjusted=st.booleans(),
)
def test_damage_never_passes_for_a_clean_figure(damage, seed, asset, rows, model, adjusted):
    clean = Fund.clean(seed)
    if "split" not in damage and damage != "bad tick":  # `adjusted` would call those real
        clean = replace(clean, data={"adjusted": adjusted})
    right = clean.risk(model, rebalance=1).table("limits")
    assert set(right["status"]) == {"kept"}
    try:
        found = DAMAGE[damage](clean, asset, rows).risk(model, rebalance=1)
    except tailcast.InputError as error:
        cause = {"stale rate": "JPY has no rate"}.get(damage, f"{asset},")
        assert cause in str(error) and ("split" in damage or rows > 20)
        return
    limits = found.table("limits")
    confirmed = limits["status"] != "unconfirmed"
    # A fit also sees the asset that is not held, which may sway a figure by up to 2% unflagged.
    tolerance = 0.03 if asset == "CCC" and model != "historical" else 1e-9
    np.testing.assert_allclose(limits["figure"][confirmed], right["figure"][confirmed], tolerance)
    assert confirmed.all() or found.status.line.startswith("Unconfirmed: ")


def test_a_doubt_reads_alike_in_the_status_the_tables_and_the_page(tmp_path):
    found = Fund.clean().scaled("AAA", slice(-5, None), np.nan).risk()
    (doubt,) = found.table("doubts").itertuples()
    assert (doubt.portfolio, doubt.kind, doubt.asset) == ("book", "stale-price", "AAA")
    assert doubt.cause == f"AAA has had no price since {DAYS[-6]:%Y-%m-%d}, for 5 rows."
    sentence = f"{doubt.cause} {doubt.remedy}"
    assert found.status.line == f"Unconfirmed: {sentence} Also: 2 limits unconfirmed."
    assert found.notes[0] == sentence and "kept" not in " ".join(found.notes)
    found.export(tmp_path)
    assert set(pd.read_csv(tmp_path / "limits.csv")["status"]) == {"unconfirmed"}
    assert pd.read_csv(tmp_path / "doubts.csv")["cause"].item() == doubt.cause
    assert f"Unconfirmed: {sentence}" in found.report(tmp_path).read_text()


def test_a_doubt_bears_only_on_the_figures_that_rest_on_it():
    fund = Fund.clean()
    assert statuses(fund.scaled("CCC", slice(-9, None), np.nan).risk()) == KEPT
    assert statuses(fund.scaled("CCC", slice(-1, None), 0.01).risk()) == KEPT
    before_window = fund.scaled("AAA", slice(40, None), 2 / 3)
    assert statuses(before_window.risk()) == KEPT
    assert "split" in set(before_window.risk().events["kind"])
    only_the_stress = {"daily": "kept", "crash": "unconfirmed"}
    assert statuses(fund.scaled("AAA", slice(25, None), 2 / 3).risk()) == only_the_stress
    assert statuses(fund.scaled("AAA", slice(21, 33), np.nan).risk()) == only_the_stress


def test_a_bad_price_that_is_not_held_counts_if_it_sways_the_fit():
    fund = Fund.clean().scaled("CCC", slice(-20, -19), 100)
    clean, found = (own.risk("ledoit-wolf") for own in (Fund.clean(), fund))
    assert abs(found.table()["var"].item() / clean.table()["var"].item() - 1) > 0.02
    assert statuses(found) == UNCONFIRMED and "Through the model's fit" in found.status.line


def test_a_trade_takes_on_the_doubts_of_what_it_buys():
    found = Fund.clean().scaled("CCC", slice(-1, None), 0.01).risk()
    assert set(found.what_if({"CCC": 1000}, table="limits")["status"]) == {"unconfirmed"}
    assert set(found.what_if({"BBB": 1000}, table="limits")["status"]) == {"kept"}


@pytest.mark.parametrize(("rows", "expected"), [(1, KEPT), (3, KEPT), (4, UNCONFIRMED)])
def test_a_market_with_holidays_of_its_own_may_rest_for_three_days(rows, expected):
    fund = Fund.clean().scaled("JJJ", [50, 90, 91, 92], np.nan)
    assert statuses(fund.scaled("JJJ", slice(-rows, None), np.nan).risk()) == expected


def test_it_is_no_holiday_if_it_is_longer_than_ever_or_its_market_is_open():
    fund = Fund.clean().scaled(["JJJ", "CCC"], [50, 90], np.nan)
    assert statuses(fund.scaled(["JJJ", "CCC"], slice(-1, None), np.nan).risk()) == KEPT
    assert statuses(fund.scaled(["JJJ", "CCC"], slice(-2, None), np.nan).risk()) == UNCONFIRMED
    assert statuses(fund.scaled("JJJ", slice(-1, None), np.nan).risk()) == UNCONFIRMED


def test_a_weekly_study_sees_prices_that_stop_and_trades_since_its_last_row():
    def weekly(fund):
        fund = replace(fund, data={"frequency": "weekly", "end": None})
        study = fund.study(windows=20, rebalance=1)
        return statuses(tailcast.risk(study, "nowhere", stale_after=10**6))

    clean = Fund.clean()
    assert weekly(clean.scaled("AAA", slice(-4, None), np.nan)) == UNCONFIRMED
    book = clean.book[clean.book["date"] <= DAYS[-3]]
    midweek = replace(clean, prices=clean.prices[:-2], book=book)
    assert weekly(midweek) == KEPT
    bought = book.assign(shares=book["shares"].where(book["date"] < DAYS[-3], 10 * book["shares"]))
    assert weekly(replace(midweek, book=bought)) == UNCONFIRMED


def test_the_day_before_sent_twice_is_a_doubt_and_an_earlier_one_an_event():
    clean = Fund.clean()
    for row, expected in ((-2, UNCONFIRMED), (-3, KEPT)):
        twice = pd.concat([clean.book, clean.book[clean.book["date"] == DAYS[row]]])
        found = replace(clean, book=twice.reset_index(drop=True)).risk()
        assert statuses(found) == expected and "repeated-day" in set(found.events["kind"])


@pytest.mark.parametrize(("shares", "expected"), [(5.0, KEPT), (50.0, UNCONFIRMED)])
def test_a_past_freeze_counts_from_one_percent_of_the_gross(shares, expected):
    book = pd.DataFrame({"asset": ["AAA", "BBB"], "shares": [shares, 1000.0]})
    assert statuses(replace(thawed(Fund.clean(), "AAA", 5), book=book).risk()) == expected


def test_an_end_does_not_excuse_prices_that_stop_before_the_positions():
    clean = Fund.clean()
    assert statuses(replace(clean, prices=clean.prices[:-10]).risk()) == UNCONFIRMED
    assert statuses(replace(clean, data={"end": DAYS[-11]}).risk()) == KEPT


@pytest.mark.parametrize(("is_sold", "expected"), [(False, UNCONFIRMED), (True, KEPT)])
def test_lines_that_vanish_without_proceeds_are_a_doubt(is_sold, expected):
    clean = Fund.clean()
    book = pd.DataFrame({"AAA": 100.0, "BBB": 100.0, "Cash": 500.0}, DAYS[-5:])
    book.iloc[-1] = [100, np.nan, 500 + is_sold * 100 * clean.prices["BBB"].iloc[-1]]
    lines = book.rename_axis(columns="asset").stack().dropna().rename("shares").reset_index()
    assert statuses(replace(clean, book=lines).risk()) == expected


def test_dropping_dates_does_not_hide_a_suspension():
    fund = replace(Fund.clean().scaled("CCC", slice(-9, None), np.nan), data={"missing": "drop"})
    found = fund.risk()
    assert found.as_of == DAYS[-10] and statuses(found) == UNCONFIRMED


def test_old_prices_are_a_doubt_unless_they_are_meant():
    study = replace(Fund.clean(), data={"end": None}).study()
    age = np.busday_count(DAYS[-1].date(), datetime.date.today())
    assert "The last price is of 2021-08-13" in tailcast.risk(study, "nowhere").status.line
    assert statuses(tailcast.risk(study, "nowhere", stale_after=age + 2)) == KEPT
    assert statuses(tailcast.risk(study, "nowhere", overrides={"data.end": "2021-08-13"})) == KEPT
    ahead = tailcast.risk(study, "nowhere", overrides={"data.end": "2200-01-01"})
    assert statuses(ahead) == UNCONFIRMED


@pytest.mark.parametrize(
    ("dates", "keys", "expected"),
    [
        (DAYS[-31:-1], {}, UNCONFIRMED),
        (DAYS[-31:-1], {"stale_after": 1}, KEPT),
        (DAYS[-45:-4:5], {}, KEPT),
        (DAYS[-46:-5:5], {}, UNCONFIRMED),
        (DAYS[-9:-8], {}, UNCONFIRMED),
        (DAYS[-9:-8], {"stale_after": "never"}, KEPT),
        (DAYS[:1], {}, KEPT),
    ],
)
def test_a_book_is_stale_once_its_next_date_is_due(dates, keys, expected):
    book = pd.DataFrame({"date": dates, "asset": "AAA", "shares": 100.0})
    assert statuses(replace(Fund.clean(), book=book).risk(book=keys)) == expected


def test_values_that_contradict_the_shares_and_positions_left_out_are_doubts():
    fund, last = Fund.clean(), Fund.clean().prices.iloc[-1]
    book = pd.DataFrame({"asset": ["AAA", "BBB"], "shares": 10.0})
    pence = replace(fund, book=book.assign(value=[10 * last["AAA"], last["BBB"] / 10])).risk()
    assert pence.table("doubts")["kind"].item() == "value-mismatch"
    for value, expected in ((5.0, KEPT), (500.0, UNCONFIRMED)):
        study = fund.study()
        study["strategies"]["book"] |= {
            "positions": pd.DataFrame({"asset": ["AAA", "NEW"], "value": [1000.0, value]}),
            "proxies": {"NEW": None},
        }
        assert statuses(tailcast.risk(study, "nowhere")) == expected


@pytest.mark.parametrize(
    "model",
    [
        "historical",
        "multivariate-normal",
        {"family": "pool", "models": [{"joint": "riskmetrics"}, {"joint": "multivariate-normal"}]},
    ],
    ids=["historical", "normal", "pool"],
)
@pytest.mark.parametrize("expanding", [False, True])
def test_a_model_that_stands_still_is_fitted_to_the_last_close(model, expanding):
    fund = Fund.clean()
    for row in (-3, -2, -1):
        fund = fund.scaled("AAA", slice(row, None), 0.93)
    keys = {"expanding": expanding, "exceedance": {"levels": 0.95, "replicates": 2}}
    seldom, daily = (fund.risk(model, rebalance=rows, **keys).table() for rows in (50, 1))
    pd.testing.assert_frame_equal(seldom, daily)


def test_a_horizon_beyond_the_data_is_refused():
    with pytest.raises(tailcast.InputError, match="100,000 is more than the 159 returns"):
        Fund.clean().risk("riskmetrics", exceedance={"horizons": 100000})
