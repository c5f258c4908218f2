"""Exports in which the plain reading of one column would be another book."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import sample_prices
from tailcast.models.errors import InputError, PriceWarning
from tailcast.models.portfolio.positions_file import Positions
from tailcast.storage.inputs.positions import read_positions

PRICES = sample_prices(rows=110, assets=2).set_axis(["A", "B"], axis=1)
LAST = PRICES.iloc[-1]
DOLLAR = pd.Series(1.1 + np.arange(110) % 7 / 100, PRICES.index, name="EURUSD")
IN_EUROS = {"currency": {"base": "EUR", "rates": DOLLAR.to_frame()}}


@pytest.fixture
def read(saved):
    return lambda text, **keys: read_positions(Positions(file=saved(text), **keys), "book", "AB")


@pytest.fixture
def risk(saved):
    def measure(text, data=None, **keys):
        book = {"objective": "holdings", "positions": str(saved(text)), **keys}
        study = {"windows": [100], "rebalance": 1, "models": {"m": {"joint": "historical"}}}
        study |= {"strategies": {"book": book}, "data": data or {}}
        return tailcast.risk(study, "nowhere", prices=PRICES)

    return measure


def held(found):
    return found.table("contributions").groupby("asset")["value"].first().to_dict()


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Price,Market Value\nA,10,2,20\nB,30,3,(90.00)\n",
        "Symbol,Type,Quantity\nA,Margin,10\nB,Short,30\n",
        "Symbol,Long/Short Indicator,Quantity\nA,L,10\nB,S,30\n",
        "Symbol,B/S,Quantity\nA,B,10\nB,S,30\n",
        "Symbol,Quantity (Long),Quantity (Short)\nA,10,0\nB,,30\n",
        "Symbol,shortQuantity,longQuantity\nA,0,10\nB,35,5\n",
        "Symbol,Quantity,Short Quantity\nA,10,0\nB,0,30\n",
        "Symbol,Quantity,Short Quantity\nA,10,\nB,-30,30\n",
        "Symbol,Long Quantity,Short Quantity,Net Quantity\nA,12,2,10\nB,0,30,-30\n",
        "Symbol,Market Value (Long),Market Value (Short)\nA,10,0\nB,0,-30\n",
        "Symbol,Quantity (Prior),Quantity\nA,1,10\nB,2,-30\n",
        "Symbol,Term,Quantity\nA,Short,10\nB,Short,-30\n",
        "Symbol,Market Value,Notional Value\nA,10,10\nB,0,-30\n",
        "Symbol,Asset Class,Market Value,Notional\nA,Equity,10,12\nB,Futures,0.5,-30\n",
        "Symbol,Asset Class,Quantity,Market Value\nA,Futures,10,-7\nB,Futures,-30,7\n",
    ],
)
def test_shorts_are_found_however_they_are_written(read, text):
    assert read(text).amounts.iloc[-1].to_dict() == {"A": 10, "B": -30}


def test_unsigned_values_take_the_sign_of_their_shares(read):
    book = read("Symbol,Quantity,Market Value\nA,1,10\nB,-3,30\n", unit="values")
    assert book.amounts.iloc[-1].tolist() == [10, -30]


@pytest.mark.parametrize(
    ("label", "scale"),
    [
        ("Market Value (USD 000s)", 1e3),
        ("Value (x$1000)", 1e3),
        ("Shares ('000)", 1e3),
        ("Market value in thousands", 1e3),
        ("Marktwert (TEUR)", 1e3),
        ("Market Value ($m)", 1e6),
        ("MV (EURm)", 1e6),
        ("Market Value [bn]", 1e9),
        ("Market Value (USD)", 1),
    ],
)
def test_a_headers_scale_is_applied(read, label, scale):
    book = read(f"Symbol,{label}\nA,1.5\nB,-2\n")
    assert book.amounts.iloc[-1].tolist() == [1.5 * scale, -2 * scale]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ticker,Weight (Benchmark),Weight (Portfolio)\nA,10%,80%\nB,90%,20%\n", "book.column"),
        ("Symbol,Quantity (Start),Quantity (End)\nA,1,5\nB,2,1\n", "book.column"),
        ("Symbol,Quantity,Short Quantity\nA,10,0\nB,30,30\n", "line 3: cannot tell whether"),
        ("Symbol,Quantity,Market Value\nA,10,20\nB,30,-90\n", "'B' has 30 shares but a negative"),
        ("Symbol,Quantity,Price Date\nA,1,2024-01-15\nB,2,2024-01-16\n", "may date lines"),
        (
            "Date,Account,Symbol,Quantity\n2024-01-15,X,A,1\n2024-01-15,Y,B,9\n2024-01-16,X,A,1\n",
            "the account 'Y' has no lines on 2024-01-16",
        ),
    ],
)
def test_what_could_be_another_book_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_each_refusal_has_its_way_out(read):
    book = read("Symbol,Quantity (Start),Quantity (End)\nA,1,5\nB,2,1\n", column="Quantity (End)")
    assert book.amounts.iloc[-1].tolist() == [5, 1]
    lots = "Symbol,Quantity,Price Date\nA,1,2024-01-15\nB,2,2024-01-16\n"
    assert read(lots, date="2024-01-16").amounts.to_numpy().tolist() == [[1, 2]]
    assert len(read(lots, date_column="Price Date").amounts) == 2
    lines = ["15,X,A,1", "15,Y,B,9", "16,X,A,1", "16,Y,B,0", "17,X,A,2"]
    book = read("Date,Account,Symbol,Quantity\n" + "".join(f"2024-01-{own}\n" for own in lines))
    assert book.amounts["B"].tolist() == [9, 0, 0]


def test_whole_dollars_need_no_decimal_key(read):
    book = read('Symbol,Market Value\nA,"$29,210"\nB,"($1,500)"\n')
    assert book.amounts.iloc[-1].tolist() == [29_210, -1500]


def test_foreign_cash_that_is_valued_in_the_base_keeps_its_currency_risk(risk):
    found = risk("Symbol,Currency,Market Value (EUR)\nA,EUR,10\nCash,USD,5000\n", IN_EUROS)
    assert held(found) == pytest.approx({"A": 10, "USD cash": 5000})
    moves = (1 / DOLLAR).pct_change().iloc[-100:]
    np.testing.assert_allclose(found.pnl()["USD cash"], 5000 * moves, atol=1e-3)


def test_a_position_with_no_price_and_a_value_of_zero_is_not_dropped(risk):
    text = f"Symbol,Shares,Market Value\nA,100,{100 * LAST['A']}\nESH0,2,0\n"
    with pytest.raises(InputError, match="no prices for ESH0"):
        risk(text, proxies={"ESH0": "B"})
    with pytest.warns(PriceWarning, match="no price or value"):
        assert list(held(risk(text, proxies={"ESH0": None}))) == ["A"]


@pytest.mark.parametrize("other", ["", f"{10 * LAST['A']}"], ids=["blank", "in dollars"])
def test_values_are_checked_in_their_own_currencies_and_beside_a_blank(risk, other):
    text = f"Symbol,Quantity,Currency,Market Value\nA,10,USD,{other}\nB,100,EUR,{LAST['B']}\n"
    with pytest.warns(PriceWarning, match=r"values for B \(100 times\);"):
        risk(text, IN_EUROS)


def test_a_starred_ticker_with_a_shares_price_is_no_money_fund(risk):
    text = "asset,shares,price,value\nA,10,{0},{1}\nXYZ**,100,42,4200\n"
    with pytest.raises(InputError, match=r"no prices for XYZ\*\*"):
        risk(text.format(LAST["A"], 10 * LAST["A"]))


def test_names_are_printed_where_the_output_is_ascii(saved):
    call = [sys.executable, "-m", "tailcast", "check", saved("asset,shares\nNestlé,10\nB,5\n")]
    done = subprocess.run(call, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True)
    assert done.returncode == 0 and rb"Nestl\xe9" in done.stdout
