"""Made-up books in the layouts of real exports."""

import csv

import numpy as np
import pandas as pd
import pytest

import tailcast
from tailcast.models.errors import InputError
from tailcast.models.portfolio.positions_file import Positions
from tailcast.storage.inputs.positions import read_positions

SIMPLE = """date,asset,shares
2024-01-15,AAA,100
2024-01-15,BBB,-999
2024-01-15,cash,2500.5
2024-01-16,AAA,70
2024-01-16,AAA,50
"""
HISTORY = """index,AAA,BBB,cash
2024-01-15 00:00:00+00:00,6000.25,2100.5,-619.3
2024-01-16 00:00:00+00:00,6100.75,2000.25,-332.2
2024-01-17 00:00:00+00:00,-420.5,2050.5,470.1
2024-01-18 00:00:00+00:00,-425.5,0.0,2470.1
"""
FUND = """date,fund,company,ticker,cusip,shares,"market value ($)","weight (%)"
06/04/2024,F,"A INC",AAA,11111R101,"1,200,000","$2,400,000.50",70.59%
06/04/2024,F,"B INC",,222222103,"500","$900,000.00",26.47%
06/04/2024,F,"X TRSY OBLIG INST",,X9USDXXXX,"100,001","$100,000.51",2.94%
"Read the prospectus, with care, before you invest."
"""
DEGIRO = """Product,Symbol/ISIN,Amount,Closing,Local value,,Value in CHF
CASH & CASH FUND & FTX CASH (EUR),,,,EUR,"100,00","93,00"
A INC,US0000000001,10,"30,00",USD,"300,00","240,00"
B PLC,GB0000000002,20,"450,00",GBX,"9000,00","99,00"
"""
SCHWAB = """"Positions for account X ...1 as of 04:15 PM ET, 2024/01/16"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"AAA","A INC","1,200","$2.50","$3,000.00","Equity",
"CASH","PATHWARD FINL INC","-10","$50.00","-$500.00","Equity",
"Cash & Cash Investments","--","--","--","$490.20","Cash and Money Market",
"Account Total","--","--","--","$2,990.20","--",
"""
FIDELITY = """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
Z1,Mine,SPAXX**,HELD IN MONEY MARKET,,,$1200.00,Cash,
Z1,Mine,AAA,A TOTAL MARKET FUND,4.5,$100.00,$450.00,Cash,
Z2,Ours,AAA,A TOTAL MARKET FUND,1,$100.00,$100.00,Margin,
Z1,Mine,USD,PROSHARES ULTRA SEMI,2,$60.00,$120.00,Cash,
Z1,Mine,Pending Activity,,,,-$50.00,,

"The data in this sheet is for your own use only."
"Date downloaded Jan-16-2024 8:41 p.m ET"
"""
ISHARES = """Some World ETF
Fund Holdings as of,"Jan 16, 2024"
Inception Date,"May 15, 2000"
Shares Outstanding,"900,000.00"
\xa0
Ticker,Name,Asset Class,Market Value,Weight (%),Quantity,Price,Currency,Market Currency,Accrual Date
AAA,A INC,Equity,"1,000.00",50.00,10.00,100.00,USD,USD,-
SAN,SANOFI,Equity,500.00,25.00,5.00,100.00,USD,EUR,-
SAN,SANTANDER,Equity,400.00,20.00,100.00,4.00,USD,EUR,-
JPY,JPY CASH,Cash,100.00,5.00,"15,000.00",0.67,USD,JPY,-
"""
STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Period,"January 1, 2024 - January 16, 2024"
Cash Report,Header,Currency Summary,Currency,Total,Securities,
Cash Report,Data,Ending Cash,Base Currency Summary,390,390,
Cash Report,Data,Ending Cash,USD,500,500,
Cash Report,Data,Ending Cash,EUR,-100,-100,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost,Value
Open Positions,Data,Summary,Stocks,EUR,AAA,100,1,19,1900
Open Positions,Data,Lot,Stocks,EUR,AAA,60,1,19,1140
Open Positions,Total,,Stocks,EUR,,,,,1900
Open Positions,Data,Summary,Futures,USD,ESH4,-2,50,4800,-480000
Trades,Header,DataDiscriminator,Symbol,Quantity,Code
Trades,Data,Order,AAA,40,A;O
"""
PORT = """Portfolio,Main
Name,Ticker,% Wgt,Mkt Val,Pos,Px Close,Crncy
Main,,100,2000,,,
Technology,,75,1500,,,
A INC,AAA US Equity,50,1000,10,100,USD
B INC,BRK/B US Equity,25,500,2,250,USD
Staples,,25,500,,,
C PLC,CCC LN Equity,25,500,100,400,GBp
"""


@pytest.fixture
def read(saved):
    return lambda text, assets=(), **keys: read_positions(
        Positions(file=saved(text), **keys), "book", assets
    )


def last(frame):
    return frame.iloc[-1].to_dict()


def said(reading):
    return "\n".join(map(str, reading.findings))


def test_a_dates_lines_are_the_whole_book(read):
    book = read(SIMPLE)
    assert (book.unit, book.dated, book.stated_values) == ("shares", True, None)
    assert book.amounts.index.strftime("%d").tolist() == ["15", "16"]
    assert book.amounts.to_dict("list") == {"AAA": [100, 120], "BBB": [-999, 0]}
    assert book.cash.to_dict("list") == {"": [2500.5, 0]}
    assert "added up the lines of AAA" in said(book)


@pytest.mark.parametrize(
    ("text", "day", "shares", "cash"),
    [
        (FUND, "2024-06-04", {"AAA": 1_200_000, "222222103": 500}, {"USD": 100_000.51}),
        (DEGIRO, "NaT", {"US0000000001": 10, "GB0000000002": 20}, {"EUR": 100}),
        (SCHWAB, "2024-01-16", {"AAA": 1200, "CASH": -10}, {"USD": 490.2}),
        (FIDELITY, "NaT", {"AAA": 5.5, "USD": 2}, {"USD": 1150}),
        (ISHARES, "2024-01-16", {"AAA": 10, "SANOFI": 5, "SANTANDER": 100}, {"JPY": 15_000}),
        (STATEMENT, "2024-01-16", {"AAA": 100, "ESH4": -2}, {"USD": 500, "EUR": -100}),
        (PORT, "NaT", {"AAA US Equity": 10, "BRK/B US Equity": 2, "CCC LN Equity": 100}, {}),
    ],
    ids=["fund", "degiro", "schwab", "fidelity", "ishares", "statement", "port"],
)
def test_exports_are_recognised_and_read_unaided(saved, text, day, shares, cash):
    book = tailcast.check(saved(text))
    assert (book.unit, book.dated) == ("shares", day != "NaT")
    assert str(book.amounts.index[0])[:10] == day
    assert (last(book.amounts), last(book.cash)) == (shares, cash)


def test_currencies_multipliers_and_stated_values(read):
    book = read(DEGIRO)
    assert book.currencies == {"US0000000001": "USD", "GB0000000002": "GBp"}
    assert (book.value_currency, [*last(book.stated_values).values()]) == ("CHF", [240, 99])
    book = read(STATEMENT)
    assert (book.multipliers, book.value_currency) == ({"AAA": 1, "ESH4": 50}, "local")
    assert last(book.stated_values) == {"AAA": 1900, "ESH4": -480_000}
    assert read(STATEMENT, unit="values").value_currency == "local"
    book = read(ISHARES, unit="values")
    assert (book.value_currency, book.currencies["SANOFI"]) == ("USD", "EUR")
    book = read(PORT, ["AAA", "BRK-B", "CCC"])
    assert last(book.stated_values) == {"AAA": 1000, "BRK-B": 500, "CCC LN Equity": 500}
    book = read("asset,value,currency\nA,100,USD\nB,200,EUR\ncash,500,GBX\n")
    assert (book.unit, book.value_currency, last(book.cash)) == ("values", "local", {"GBP": 5})
    assert read(SCHWAB, currency="CAD").cash.columns.tolist() == ["CAD"]


def test_the_identifier_that_matches_is_taken(read, saved):
    assert [*read(FUND, ["A INC", "B INC"]).amounts] == ["A INC", "B INC"]
    assert [*read(FUND, ["AAA", "B INC"]).amounts] == ["AAA", "B INC"]
    assert [*read(FUND, asset_column="cusip").amounts] == ["11111R101", "222222103"]
    pairs = "US0000000001,A\nGB0000000002,B\n"
    for mapping in (
        {"US0000000001": "A", "B PLC": "B"},
        saved(f"isin,ticker\n{pairs}", "map.csv"),
        saved(pairs, "bare.csv"),
        pd.DataFrame({"ticker": ["A", "B"], "isin": ["US0000000001", "GB0000000002"]}),
    ):
        assert last(read(DEGIRO, ["A", "B"], identifiers=mapping).amounts) == {"A": 10, "B": 20}


def test_cash_and_usd_are_tickers_where_they_have_prices(read):
    text = "asset,shares\nNOK,1\nCASH,20\nUSD,300\nCash,4000\n"
    book = read(text, ["CASH", "USD"])
    assert (last(book.amounts), last(book.cash)) == ({"NOK": 1, "CASH": 20, "USD": 300}, {"": 4000})
    assert "took 'CASH' for an asset" in said(book)
    assert last(read(text).cash) == {"": 4020, "USD": 300}


def test_sides_dates_and_lines_without_a_name(read):
    book = read("ticker,side,qty\n7203,Long,5\n6758,Short,3\n,Long,4\n", date="2024-01-16")
    assert last(book.amounts) == {"7203": 5, "6758": -3, "unnamed, line 4": 4}
    assert book.dated and book.amounts.index[0] == pd.Timestamp("2024-01-16")
    trades = read("date,asset,shares\n2024-01-15,A,1\n2024-01-16,B,2\n")
    assert "not as trades" in said(trades)


@pytest.mark.parametrize(
    ("text", "unit", "amounts", "cash"),
    [
        (HISTORY, "values", [-425.5, 0], [2470.1]),
        ("date,A,B,cash\n2024-01-15,0.7,-0.2,0.5\n", "weights", [0.7, -0.2], [0.5]),
        ("date,A,B\n2024-01-15,62.5,37.5\n", "weights", [0.625, 0.375], []),
        ("date,A,B,Total\n2024-01-15,60%,30%,90%\n", "weights", [0.6, 0.3], []),
        ("date,A,B,EUR\n2024-01-15,120,,7.5\n", "shares", [120, 0], [7.5]),
        ("asset,weight\nA,60\nB,30\ncash,10\n", "weights", [0.6, 0.3], [0.1]),
        ("asset,% of NAV\nA,0.6\nB,0.4\n", "weights", [0.6, 0.4], []),
        ("asset;position\nA;0,6\nB;0,4\n", "weights", [0.6, 0.4], []),
    ],
)
def test_units_follow_from_evidence(read, text, unit, amounts, cash):
    book = read(text)
    assert book.unit == unit
    assert book.amounts.iloc[-1].tolist() == pytest.approx(amounts)
    assert book.cash.iloc[-1].tolist() == pytest.approx(cash)
    assert "amounts" in [finding.kind for finding in book.findings]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,B\n2024-01-15,60,40\n", r"set book\.unit"),
        ("date,A,B\n2024-01-15,1000.5,20.25\n", r"set book\.unit"),
        ("asset,amount\nA,1500\nB,250\n", r"set book\.unit"),
        ("asset,weight\nA,6\nB,4\n", r"set book\.percent"),
        ("asset,shares\nA,6\nB,\nC,1\n", "line 3: 'B' has no shares"),
        ("asset,shares,market value\nA,6,10\nSome bond,,70\n", "'Some bond' has no shares"),
        ("asset,shares,side\nA,-6,long\n", "contradicts"),
        ("date,asset,shares,side\n2024-01-15,A,6,buy\n2024-01-16,A,2,sell\n", "a list of trades"),
        ("asset,shares,currency\nA,6,USD\nA,1,EUR\n", "currency USD and EUR"),
        ("asset,value\nA,$6\nB,€1\n", "add a column called currency"),
        ("asset,foo,bar\nA,6,1\n", r"set book\.column"),
        ("date,A,A\n2024-01-15,1,2\n", "two columns are named 'A'"),
        ("date,A,B\n2024-01-15,1,2\n2024-01-15,1,3\n", "line 3: B has another value"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_specification_survives_being_stored():
    for identifiers in ({"X": "A"}, "map.csv", pd.DataFrame({"a": ["X"], "b": ["A"]})):
        stored = Positions(file="b.csv", identifiers=identifiers).model_dump(mode="json")
        assert Positions.model_validate(stored).model_dump(mode="json") == stored


def test_check_shows_positions_and_leaves_prices_alone(cli, saved):
    output = cli("check", saved(HISTORY)).out
    assert "Positions in values, on 4 dates" in output and "0 long and 1 short" in output
    assert "Cash on 2024-01-18: 2,470.10" in output
    assert "Positions in shares" in cli("check", saved(SIMPLE.replace("AAA,50", "C,5"))).out
    for text in (
        "date,A,cash\n2024-01-15,60.5,1\n2024-01-16,61.5,1.001\n",
        "date,asset,value\n2024-01-15,A,6\n2024-01-16,A,7\n",
        "date,asset,close,quantity\n2024-01-15,A,6,100\n2024-01-16,A,7,200\n",
    ):
        assert isinstance(tailcast.check(saved(text)), tailcast.PriceCheck)
    wide = saved("date,A,B\n2024-01-15,10.5,0\n2024-01-16,11.5,20.5\n")
    assert "positions" not in cli("check", wide, code=2).err.replace(str(wide), "")
    assert "positions.unit (--unit)" in cli("check", wide, "--positions", code=2).err
    assert "2 long" in cli("check", wide, "--unit", "values").out


@pytest.mark.slow
def test_real_books_match_their_raw_text(data_folder):
    def both(name):
        path = data_folder.parent / "books" / f"{name}.csv"
        return tailcast.check(path), list(csv.reader(path.read_text().splitlines()))[1:]

    book, rows = both("pyfolio_positions")
    assert book.unit == "values"
    assert book.amounts.index.strftime("%Y-%m-%d").tolist() == [row[0][:10] for row in rows]
    raw = [list(map(float, row[1:])) for row in rows]
    np.testing.assert_array_equal(np.hstack([book.amounts, book.cash]), raw)

    book, rows = both("ark_holdings")
    assert last(book.amounts) == {r[3]: int(r[5].replace(",", "")) for r in rows[:-1] if r[3]}
    assert (last(book.cash), book.amounts.index[0].month) == ({"USD": 11_064_246.51}, 6)

    book, rows = both("degiro_portfolio")
    assert last(book.amounts) == {row[1]: int(row[2]) for row in rows[1:]}
    assert book.currencies == {row[1]: row[4] for row in rows[1:]}
    assert last(book.stated_values) == {r[1]: float(r[6].replace(",", ".")) for r in rows[1:]}
    assert (last(book.cash), book.dated) == ({"CHF": 960.35}, False)
