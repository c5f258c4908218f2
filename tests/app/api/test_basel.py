"""Basel's zones are given only on the data that they demand, and for whole desks."""

import numpy as np
import pandas as pd
import pytest

import tailcast

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.TailcastWarning")


def desk(exceptions=5, days=400):
    """So many of the latest 250 days are beyond the VaR."""
    rng = np.random.default_rng(0)
    pnl = rng.normal(0, 1000, days).clip(-2000).round()
    pnl[-1 - 24 * np.arange(exceptions)] = -3000
    columns = {"hypothetical": pnl, "actual": pnl + 10, "RTPL": pnl + rng.normal(0, 50, days)}
    dates = pd.bdate_range("2023-01-02", periods=days)
    return pd.DataFrame({"date": dates, **columns, "VaR 99%": 2326.0})


def backtest(result):
    return result.table("basel")[["exceptions", "desk", "zone"]].values.tolist()


def said(result):
    return " ".join(result.conclusions)


def test_a_whole_year_of_both_pnls_gets_its_zones():
    result = tailcast.validate(desk())
    assert result.conclusions[1:] == ["Basel zone at 99%: amber.", "P&L attribution: green."]
    assert result.table("basel")["multiplier"].tolist() == [1.7]


@pytest.mark.parametrize("name", ["RTPL", "hypothetical"])
@pytest.mark.parametrize(("first", "last"), [(260, 399), (200, 229), (100, 399)])
def test_earlier_days_never_stand_in_for_attribution(name, first, last):
    table = desk()
    table.loc[first:last, name] = np.nan
    result = tailcast.validate(table)
    assert not result.table("attribution")["zone"].any()
    assert f"missing on {last - max(first, 150) + 1} of the latest 250 days" in said(result)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.assign(actual=np.nan), "no actual P&L"),
        (lambda table: table.assign(actual=0.0), "no actual P&L"),
        (lambda table: table.assign(actual=table["actual"][:100]), "no actual P&L"),
        (lambda table: table.drop(columns="actual"), "no actual P&L"),
        (lambda table: table.drop(columns="hypothetical"), "no hypothetical P&L"),
    ],
)
def test_half_the_backtest_can_only_tell_red(change, words):
    result = tailcast.validate(change(desk(5)))
    assert backtest(result) == [[5, "", ""]] and result.table("basel")["multiplier"].isna().all()
    assert "No Basel zone at 99%: half the test is missing" in said(result)
    assert words in said(result)
    assert backtest(tailcast.validate(change(desk(10)))) == [[10, "", "red"]]


def test_a_lone_pnl_serves_as_both_and_that_is_said():
    table = desk()[["date", "VaR 99%"]].assign(PnL=desk()["actual"])
    result = tailcast.validate(table)
    assert backtest(result) == [[5, "passes", "amber"]] and "taken for both" in said(result)


def test_a_red_zone_of_missing_days_says_so():
    table = desk(0)
    table.loc[260:, "actual"] = np.nan
    assert "140 exceptions of “model” on “book” at 99%, 140 are days without" in said(
        tailcast.validate(table)
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(index=range(300, 315)), "no row between 2024-02-23 and"),
        (lambda table: table[table["date"].dt.day_of_week != 2], "of the 250 days needed"),
        (lambda table: table[["date"]].join(table.iloc[:300, 1:]), "end on 2024-02-23"),
    ],
)
def test_rows_that_are_not_the_latest_year_get_no_zone(change, words):
    result = tailcast.validate(change(desk(0)))
    assert backtest(result) == [[0, "", ""]] and not result.table("attribution")["zone"].any()
    assert said(result).count(words) == 2


def test_a_desk_that_stopped_months_ago_gets_no_zone():
    table = pd.concat([desk(0).assign(desk="Rates"), desk(0)[:300].assign(desk="FX")])
    result = tailcast.validate(table.reset_index(drop=True))
    assert backtest(result) == [[0, "passes", "green"], [0, "", ""]]
    assert "No Basel zone at 99% for “model” on “FX”: its figures end on" in said(result)


@pytest.mark.parametrize("key", ["desk", "model"])
@pytest.mark.parametrize(
    "other", ["FX RATES", "fx  rates ", "FXRates", "fx_rates", "FX\xa0-\xa0Rates"]
)
def test_a_name_spelt_two_ways_is_one(key, other):
    result = tailcast.validate(desk(10, 250).assign(**{key: ["FX Rates"] * 125 + [other] * 125}))
    assert backtest(result) == [[10, "passes", "red"]]
    assert result.table("basel")["multiplier"].tolist() == [2]
    assert any(note.endswith("to be 'FX Rates'") for note in result.notes)


@pytest.mark.parametrize("names", [("A+", "A-"), ("desk 1 2", "desk 12"), ("1.5", "15")])
def test_other_marks_tell_desks_apart(names):
    result = tailcast.validate(desk(0, 250).assign(desk=np.repeat(names, 125)))
    assert len(result.table("basel")) == 2


def test_spellings_side_by_side_are_two_desks_and_a_day_sent_again_is_refused():
    first, second = desk(0).assign(desk="fx"), desk(10).assign(desk="FX")
    both = tailcast.validate(pd.concat([first, second], ignore_index=True))
    assert both.table("basel")["zone"].tolist() == ["green", "red"]
    with pytest.raises(tailcast.InputError, match="has another"):
        tailcast.validate(pd.concat([first, second[-1:]], ignore_index=True))


def test_spellings_are_matched_across_files_measures_and_headers():
    table, red = desk(10), [[10, "passes", "red"]]
    risk, pnl = table[["date", "VaR 99%"]], table.drop(columns="VaR 99%")
    assert backtest(tailcast.validate([risk.assign(desk="Rates"), pnl.assign(desk="RATES")])) == red

    listed = table.melt("date", var_name="measure")
    listed["desk"] = np.where(listed["measure"] == "actual", "RATES", "Rates")
    listed.loc[::2, "measure"] = listed["measure"][::2].str.upper()
    assert backtest(tailcast.validate(listed, var="VaR 99%")) == red

    wide = pnl.assign(**{"HS 250 VaR 99%": 2326, "hs250 ES 99%": 2700, "MC VaR 99%": 2400})
    assert tailcast.validate(wide).table("as-read")["model"].unique().tolist() == ["HS 250", "MC"]
