"""Lists of trades are refused, and books that share some of their columns are not."""

import pytest

import tailcast
from tailcast.models.errors import InputError
from tailcast.models.portfolio.positions_file import Positions
from tailcast.storage.inputs.positions import read_positions

HISTORY = """Action,Time,Ticker,No. of shares,Price / share,Total (EUR)
Deposit,2021-10-04 06:42:52,,,,360.00
Market buy,2021-10-04 16:33:51,A,0.5,200,100
Market buy,2021-10-04 16:33:59,B,2.5,40,100
"""
CHANGES = "date,asset,shares\n2024-01-15,A,10\n2024-01-16,B,5\n2024-01-17,A,-4\n"


@pytest.fixture
def read(saved):
    return lambda text, **keys: read_positions(Positions(file=saved(text), **keys), "book")


@pytest.mark.parametrize(
    "text",
    [
        HISTORY,
        CHANGES,
        "Run Date,Action,Symbol,Quantity\n2024-01-15,YOU BOUGHT ALPHA INC (A),A,10\n",
        "Activity Date,Instrument,Trans Code,Quantity\n2024-01-15,A,BTO,10\n",
        "Date,Symbol,Transaction Type,Shares\n2024-01-15,A,Reinvestment,0.4\n",
        "Date,Symbol,Type,Quantity\n2024-01-15,A,BUY - MARKET,10\n",
        "Date,Symbol,Description,Quantity\n2024-01-15,A,Bought 10 A @ 99.5,10\n",
        "Datum;Typ;ISIN;Stück\n15.01.2024;Kauf;A;10\n15.01.2024;Verkauf;B;3\n",
        "Date;Opération;Code ISIN;Quantité\n15/01/2024;Achat comptant;A;10\n",
        "symbol,trade_date,trade_type,quantity\nA,2024-01-15,buy,10\n",
        "Date,Product,Quantity,Price,Value,Order ID\n2024-01-15,A,10,5,-50,ab-12\n",
        "Symbol,Buy/Sell,Quantity,Commission\nA,BUY,10,1\nB,SELL,-3,1\n",
        "Symbol,Side,Quantity,Price\nA,Buy,10,5\nB,Sell,3,7\n",
        "Symbol,Side,Quantity\nA,Buy,10\nA,Sell,3\n",
        "Trade Date,Symbol,Quantity,Price\n2024-01-15,A,100,26\n2024-01-15,A,-50,26\n",
        "Symbol,Quantity,Proceeds,Comm/Fee\nA,10,-50,-1\n",
        "Time,Symbol,Quantity\n2024-01-15 09:31:02,A,10\n2024-01-15 14:02:40,B,-3\n",
        "Date,Symbol,Quantity,Move\n2024-01-15,A,10,Buy\n2024-01-15,B,3,Sell\n",
    ],
)
def test_a_list_of_trades_is_refused(read, text):
    with pytest.raises(
        InputError, match=r"t\.csv.*: this is a list of trades.*Export the holdings"
    ):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Side,Quantity\nA,Buy,10\nB,Sell,3\n",
        "Trade Date,Symbol,Quantity,Price\n2024-01-15,A,100,26\n2024-01-15,B,-50,26\n",
        "Symbol,Side,Quantity\nA,L,10\nA,S,3\nB,L,1\n",
        "Symbol,Action,Quantity\nA,Buy,10\nB,Hold,3\n",
        "Symbol,Rating,Quantity\nA,Buy,10\nB,Sell,3\n",
        "Symbol,Description,Quantity\nA,BEST BUY CO,10\nB,BUY WRITE FUND,3\n",
        "Symbol,Type,Quantity\nA,Dividend,10\nB,Buy and hold,3\n",
        "Symbol,Type,Quantity\nA,Action,10\nB,Buy-write ETF,3\n",
        "Symbol,Quantity,Market Value,Commission,Order ID\nA,10,50,1,x1\nB,3,9,1,x2\n",
        "Time,Symbol,Quantity\n2024-01-15 18:00:01,A,10\n2024-01-15 18:00:02,B,3\n",
        "Time,Symbol,Quantity\n2024-01-15 17:30,A,10\n2024-01-15 22:00,B,3\n"
        "2024-01-16 17:30,A,10\n2024-01-16 22:00,B,3\n",
    ],
)
def test_a_book_is_no_list_of_trades(read, text):
    assert list(read(text).amounts) == ["A", "B"]


def test_a_book_that_is_replaced_on_each_date_can_say_so(read):
    assert read(CHANGES, date_column="date").amounts["A"].tolist() == [10, 0, -4]


def test_check_refuses_trades_unasked(saved):
    with pytest.raises(InputError, match=r"line 3: this is a list of trades.*'Market buy'"):
        tailcast.check(saved(HISTORY))
