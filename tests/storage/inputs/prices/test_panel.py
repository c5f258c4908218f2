import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from panels import load_panel, read_prices, to_returns
from tailcast import InputError
from tailcast.models.study import Data

GAPPY = "date,A,B\n2020-01-02,10,20\n2020-01-03,11,\n2020-01-06,12,22\n2020-01-07,9,11\n"

pytestmark = pytest.mark.filterwarnings("ignore::tailcast.models.errors.PriceWarning")


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "p.csv").write_bytes(text.encode())
        return load_panel(Data(prices=tmp_path / "p.csv", **options))

    return read


def test_ffill_carries_the_last_price(load):
    prices, (event,) = load(GAPPY)
    np.testing.assert_allclose(to_returns(prices).values[:, 1], [0, 0.1, -0.5])
    assert (event.kind, event.date, event.asset) == ("filled-gap", "2020-01-03", "B")


def test_drop_lets_the_next_return_span_the_gap(load):
    prices, (event,) = load(GAPPY, missing="drop")
    np.testing.assert_allclose(to_returns(prices).values, [[0.2, 0.1], [-0.25, -0.5]])
    assert (event.kind, event.date, event.asset) == ("dropped-date", "2020-01-03", "B")


def test_a_gap_on_the_first_day_takes_the_close_before_it(load):
    prices, events = load(GAPPY, start="2020-01-03", end=datetime.date(2020, 1, 6))
    assert prices["B"].tolist() == [20, 22]
    assert len(events) == 1


def test_unused_assets_cannot_spoil_the_others(load):
    prices, events = load(GAPPY.replace(",22", ",-1"), assets=["A"], missing="drop")
    assert (prices.shape, events) == ((4, 1), [])


def test_weekly_and_monthly_prices_are_each_periods_last(prices):
    weekly, _ = load_panel(Data(prices=prices, frequency="weekly"))
    # The prices end on a Thursday, so their last week is not over.
    np.testing.assert_array_equal(weekly, prices.resample("W").last().dropna()[:-1])
    monthly, (event,) = load_panel(Data(prices=prices, frequency="monthly", end="2001-08-02"))
    assert list(monthly.index.strftime("%m-%d")) == ["03-30", "04-30", "05-31", "06-29", "07-31"]
    assert (event.kind, event.date) == ("partial-period", "2001-08-02")


def test_dates_of_unused_columns_add_no_zero_returns(load):
    prices, (event,) = load(GAPPY, assets=["B"], start="0001-01-01", end="9999-12-31")
    assert (prices["B"].tolist(), event.kind) == ([20, 22, 11], "dropped-date")


def test_a_return_over_a_long_gap_is_an_event(prices):
    _, (event,) = load_panel(Data(prices=prices.drop(prices.index[20:60])))
    assert (event.kind, event.date) == ("long-gap", f"{prices.index[60]:%Y-%m-%d}")


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + GAPPY.replace("\n", "\r\n"),
        GAPPY.replace(",", ", ") + "\n,,\n",
        GAPPY.replace("11,\n", '"11",N/A\n'),
        GAPPY.replace("-02,", "-02 23:00:00-05:00,"),
        "\n".join([GAPPY.split()[0], *GAPPY.split()[:0:-1]]),
    ],
)
def test_harmless_spellings_give_the_same_prices(load, text):
    pd.testing.assert_frame_equal(load(text)[0], load(GAPPY)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must begin with a header"),
        ("date,A\n", "holds no prices"),
        (GAPPY.split("\n", 1)[1], "has no header"),
        (GAPPY.replace("A,B", "A,A"), "2 columns are named 'A'"),
        (GAPPY.replace("A,B", "A,"), "column 3 has no name"),
        (GAPPY.replace("12,22", "12"), "line 4: 2 cells, but the header has 3"),
        (GAPPY.replace("12,22", "1,200,22"), "line 4: 4 cells"),
        (GAPPY.replace("12,22", '"1,200",22'), "line 4, A: '1,200' could .*data.decimal"),
        (
            GAPPY.replace("2020-01-06", "06/01/2020"),
            "line 4: '06/01/2020' could be .*data.date_format",
        ),
        (GAPPY.replace("2020-01-06", "2020-02-30"), "is not a date"),
        (GAPPY.replace("01-06", "01-03"), "duplicate dates: A is 11 and 12 on 2020-01-03"),
        (GAPPY.replace("12,22", "0,22"), "A is 0 on 2020-01-06"),
        (GAPPY.replace("12,22", "12,inf"), "B is inf on 2020-01-06"),
        ("date,A\n2020-01-02,\n2020-01-03,\n", "A has no prices"),
        ("date,A,B\n2020-01-02,1,5\n2020-01-03,2,5\n", "B is constant at 5"),
    ],
)
def test_bad_files_are_refused_by_name(load, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(text)
    assert "p.csv" in str(refusal.value)


def test_files_are_joined_on_all_their_dates(tmp_path, prices):
    prices[["AAPL"]].iloc[:-1].to_csv(tmp_path / "a.csv")
    prices[["GE"]].iloc[1:].to_csv(tmp_path / "b.csv")
    joined = read_prices([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert joined.isna().sum().to_dict() == {"AAPL": 1, "GE": 1}
    assert list(joined.index) == list(prices.index)


def test_a_dataframe_equals_its_csv_to_the_last_bit(tmp_path, prices):
    frame = prices * np.pi
    frame.to_csv(tmp_path / "p.csv")
    expected = read_prices([tmp_path / "p.csv"])
    for form in (frame, frame.reset_index(), frame.tz_localize("Asia/Tokyo"), frame[::-1]):
        pd.testing.assert_frame_equal(read_prices(form), expected, check_exact=True)
    with pytest.raises(InputError, match="'0' is not a date"):
        read_prices(frame.reset_index(drop=True))


@given(st.binary(max_size=12), st.integers(0, len(GAPPY)))
def test_garbage_raises_nothing_but_input_errors(tmp_path_factory, garbage, at):
    path = tmp_path_factory.getbasetemp() / "garbage.csv"
    path.write_bytes(GAPPY.encode()[:at] + garbage + GAPPY.encode()[at:])
    with contextlib.suppress(InputError):
        assert (load_panel(Data(prices=path))[0].fillna(1) > 0).all(axis=None)
