import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support import sample_bars, sample_prices
from tailcast import InputError, load_study
from tailcast.models.errors import PriceWarning
from tailcast.models.market.side import Needs
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import read_panel, to_market

pytestmark = pytest.mark.filterwarnings("ignore:column taken")

CLOSES = sample_prices(130, 3).set_axis(["A", "B", "C"], axis=1)
TABLE = sample_bars(CLOSES)
INDEX = CLOSES.mean(axis=1).rename("M")
BARS, FACTOR = Needs(bars=True), Needs(factors=("M",))
FIELDS = ("Open", "High", "Low")


def read(needs, prices, last=None, **keys):
    data = Data.parse(prices=prices, **keys)
    panel = read_panel(data, last and last.quotes, needs, last and last.side)
    return to_market(panel.prices, panel.gaps, data, panel.side).returns, panel


def expected(table):
    return np.stack([np.log(table[f] / table["Close"].shift())[1:] for f in FIELDS], axis=2)


def own(asset):
    return TABLE.xs(asset, axis=1, level=1)


def test_every_layout_gives_the_same_bars(tmp_path):
    for asset in CLOSES:
        own(asset).to_csv(tmp_path / f"{asset}.csv")
    long = TABLE.stack().rename_axis(["date", "ticker"]).reset_index()
    joined = TABLE.set_axis([f"{asset}.{field}" for field, asset in TABLE], axis=1)
    for prices in (TABLE, TABLE[::-1], long, joined, tmp_path):
        assert_allclose(read(BARS, prices)[0].side.bars, expected(TABLE), atol=1e-14)
    assert read(Needs(), TABLE)[1].side is None


@pytest.mark.parametrize("adjusted", [["Close"], ["Close", *FIELDS]])
def test_a_split_is_no_gap(adjusted):
    raw = own("A").mul(np.where(np.arange(130) < 60, 2, 1), axis=0)
    file = raw.join(own("A")[adjusted].add_prefix("Adj "))
    assert_allclose(read(BARS, file)[0].side.bars, expected(TABLE)[:, :1], atol=1e-14)


def test_a_week_has_the_bar_of_its_days():
    rules = dict(zip((*FIELDS, "Close"), ("first", "max", "min", "last"), strict=True))
    weeks = pd.concat({f: TABLE[f].resample("W").agg(rule) for f, rule in rules.items()}, axis=1)
    bars = read(BARS, TABLE, frequency="weekly")[0].side.bars
    assert len(bars) > 20
    assert_allclose(bars, expected(weeks)[: len(bars)], atol=1e-14)


def test_without_opens_the_range_is_the_true_one():
    bars = read(BARS, TABLE.drop(columns="Open"))[0].side.bars
    assert_allclose(bars, np.clip(expected(TABLE), [0, 0, -1], [0, 1, 0]), atol=1e-14)


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ((1, 0.99, 1.01), "a high below the low"),
        ((1, 1, 1), "a high equal to the low"),
        ((1, 1.01, 0), "not positive"),
        ((1.05, 1.06, 1.04), "outside the range"),
        ((1, 10, 0.99), "bad tick"),
        ((1, np.nan, 0.99), "no high or low"),
    ],
)
def test_bad_bars_are_left_out_with_one_event(shares, cause):
    table, days = TABLE.copy(), CLOSES.index[40:43]
    for field, share in zip(FIELDS, shares, strict=True):
        table.loc[days, (field, "B")] = share * CLOSES.loc[days, "B"]
    returns, panel = read(BARS, table)
    right = expected(TABLE)
    right[39:42, 1] = np.nan
    assert_allclose(returns.side.bars, right, atol=1e-14)
    (event,) = panel.gaps
    assert (event.kind, event.asset, event.date) == ("no-range", "B", f"{days[0]:%Y-%m-%d}")
    assert cause in event.detail


@pytest.mark.parametrize(("prices", "keys"), [(CLOSES, {}), (TABLE, {"column": "Open"})])
def test_prices_without_bars_that_end_at_them_are_refused(prices, keys):
    with pytest.raises(InputError, match="needs each day's high and low"):
        read(BARS, prices, **keys)


def test_a_window_has_the_side_rows_of_its_own_assets():
    late = TABLE.copy()
    late.loc[: CLOSES.index[70], (slice(None), "B")] = np.nan
    window = read(BARS | FACTOR, late, factors=INDEX)[0].window(50, 100)
    assert_allclose(window.side.bars, expected(TABLE)[50:100, [0, 2]], atol=1e-14)
    assert_allclose(window.side.factors["M"], INDEX.pct_change()[51:101], atol=1e-14)


def test_a_factor_comes_from_a_file_of_its_own_or_from_a_column(tmp_path):
    (100 * INDEX.pct_change()[1:]).to_csv(tmp_path / "returns.csv")
    INDEX.to_csv(tmp_path / "index.csv")
    (tmp_path / "study.yaml").write_text("data: {factors: index.csv}")
    in_percent = {"prices": tmp_path / "returns.csv", "values": "simple-returns", "percent": True}
    for prices, keys in (
        (CLOSES, {"factors": load_study(load_study(tmp_path / "study.yaml")).data.factors}),
        (CLOSES, {"factors": in_percent}),
        (CLOSES.join(INDEX), {"factors": {"assets": "M"}}),
        (CLOSES.join(INDEX), {"assets": list(CLOSES)}),
    ):
        returns, _ = read(FACTOR, prices, **keys)
        assert returns.assets == ("A", "B", "C")
        assert_allclose(returns.side.factors["M"], INDEX.pct_change()[1:], atol=1e-14)


def test_a_factors_holiday_takes_nothing_from_the_next_day():
    returns, panel = read(FACTOR, CLOSES, factors=INDEX.drop(INDEX.index[50]))
    assert_allclose(returns.side.factors["M"][49:51], [0, INDEX.iloc[51] / INDEX.iloc[49] - 1])
    assert [(event.kind, event.asset) for event in panel.gaps] == [("factor-gap", "M")]


def test_a_monthly_factor_goes_with_its_month_however_that_is_dated():
    ends = sample_prices(400, 2).resample("ME").last()
    index = ends.mean(axis=1).rename("M")
    returns, _ = read(FACTOR, ends.to_period().to_timestamp(), factors=index)
    assert_allclose(returns.side.factors["M"], index.pct_change()[1:])


def test_a_factor_that_is_dated_early_warns():
    with pytest.warns(PriceWarning, match="moves more with the assets' next row"):
        read(FACTOR, CLOSES[:-1], factors=INDEX.shift(-1))


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (None, "unknown factor 'M'"),
        (INDEX[10:], "has no return for"),
        (INDEX[:-10], "has no return for"),
        (INDEX[::5], "is weekly and the prices are daily"),
        (INDEX.pct_change(), "set data.factors.values"),
        ({"assets": "Z"}, "data.factors.assets: unknown column"),
        ({"prices": INDEX.to_frame(), "frequency": "weekly"}, "unknown key 'frequency'"),
    ],
)
def test_factors_that_cannot_be_used_are_refused(factors, message):
    with pytest.raises(InputError, match=message):
        read(FACTOR, CLOSES, factors=factors)


@pytest.mark.parametrize("frequency", ["daily", "weekly"])
def test_an_update_restores_the_rows_that_the_files_have_lost(frequency):
    def tonight(rows, last=None):
        return read(BARS | FACTOR, TABLE[rows], last, factors=INDEX[rows], frequency=frequency)

    _, last = tonight(slice(100))
    found, whole = tonight(slice(17, 120), last)[0], tonight(slice(120))[0]
    assert_array_equal(found.side.table(), whole.side.table())
    assert_array_equal(found.side.table()[:15], tonight(slice(90))[0].side.table()[:15])
