"""Each form of the same three days, and each refusal with the key that settles it."""

import numpy as np
import pytest

from panels import read_prices
from tailcast import InputError

DAYS = ["2020-01-13", "2020-01-14", "2020-01-15"]
A, B = [10.5, 11.25, 12.0], [1200.5, 1210.0, 1190.75]


def rows(template, dates=DAYS):
    return "".join(
        template.format(d=d, a=a, b=b, i=i) + "\n"
        for i, (d, a, b) in enumerate(zip(dates, A, B, strict=True))
    )


BODY = rows("{d},{a},{b}")
WIDE = "date,A,B\n" + BODY
TWO_ASSETS = {
    "unnamed index": ",A,B\n" + BODY,
    "row numbers": ",Date,A,B\n" + rows("{i},{d},{a},{b}"),
    "R": '"","Date","A","B"\n' + rows('"{i}","{d}",{a},{b}'),
    "dates last": "A,B,Date\n" + rows("{a},{b},{d}"),
    "indented": ",,,\n,Date,A,B\n" + rows(",{d},{a},{b}"),
    "sep line": "sep=;\nDatum;A;B\n" + rows("{d};{a};{b}").replace(".", ","),
    "bars": WIDE.replace(",", "|"),
    "old Mac": WIDE.replace("\n", "\r"),
    "trailing separators": WIDE.replace("\n", ",,\n"),
    "trailing in body": "date,A,B\n" + BODY.replace("\n", ",\n"),
    "titles": "Closing prices, in euros\nExported,2020-02-01\n\n" + WIDE + "\nSource: us, 2020\n",
    "dated title": "2020-02-01\n" + WIDE,
    "field in title": "Price,Close\n" + WIDE,
    "units": "date,A,B\n,USD,EUR\n" + BODY,
    "Datastream": "Name,A,B\nCURRENCY,E,E\n" + BODY,
    "totals": WIDE + "Average,11.25,1200.4\n,33.75,3601.25\n",
    "comment": WIDE.replace("2020-01-14", "# checked\n2020-01-14"),
    "header again": WIDE.replace("2020-01-14", "date,A,B\n2020-01-14"),
    "second table": WIDE + "\nAnnual\n,A,B\n2019,1,2\n2020,3,4\n",
    "repeated row": WIDE + BODY.splitlines()[0],
    "weekdays": "Day,Date,A,B\n" + rows("Mon,{d},{a},{b}"),
    "long": "date,ticker,price\n" + rows("{d},A,{a}\n{d},B,{b}"),
    "long, own words": "when,what,how much\n" + rows("{d},A,{a}\n{d},B,{b}"),
    "long with fields": "Name,Symbol,Date,Close,Adj Close,Volume\n"
    + rows("Acme,A,{d},1,{a},5")
    + rows("Bolt,B,{d},1,{b},5"),
    "yfinance": "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n" + rows("{d},{a},{b},1,2"),
    "yfinance by ticker": "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + rows("{d},1,{a},2,{b}"),
    "old yfinance": ",Adj Close,Adj Close,Close,Close\n,A,B,A,B\nDate,,,,\n"
    + rows("{d},{a},{b},1,2"),
    "merged fields": "Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,\n" + rows("{d},{a},{b},1,2"),
    "merged tickers": ",A,,B,\nDate,Open,Close,Open,Close\n" + rows("{d},1,{a},2,{b}"),
    "quantmod": "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n" + rows("{d},1,{a},2,{b}"),
    "flattened": "Date,Adj Close_A,Adj Close_B,Close_A,Close_B\n" + rows("{d},{a},{b},1,2"),
    "Bloomberg builder": "Start Date,1/13/2020,\nEnd Date,1/15/2020,\n,,\n,A,B\n"
    ",Last Price,Last Price\nDates,PX_LAST,PX_LAST\n" + BODY,
    "Bloomberg, no Dates": ",A,B\n,PX_LAST,PX_LAST\n" + BODY,
    "BDH": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n" + rows("{d},{a},,{d},{b}"),
    "BDH, names over prices": ",A,,B\nDate,PX_LAST,Date,PX_LAST\n" + rows("{d},{a},{d},{b}"),
    "BDH, names only": "A,,,B,\n" + rows("{d},{a},,{d},{b}"),
    "weights": ",A,B\nWeight,0.4,0.6\n" + BODY,
    "holdings and currencies": ",A,B\nShares,100,250\n,USD,SEK\n" + BODY,
    "write.zoo": '"Index" "A" "B"\n' + rows("{d} {a} {b}"),
    "write.table": '"A" "B"\n' + rows('"{d}" {a} {b}'),
    "write.table, row numbers": '"date"\t"A"\t"B"\n' + rows('"{i}"\t{d}\t{a}\t{b}'),
    "counted rows": "X,Date,A,B\n" + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.split(), 1)),
    "yfR": "ticker,ref_date,price_close,price_adjusted\n" + rows("A,{d},1,{a}\nB,{d},1,{b}"),
    "CRSP": "PERMNO,Ticker,DlyCalDt,DlyPrc,DlyVol\n" + rows("1,A,{d},{a},5\n2,B,{d},{b},5"),
    "SDMX": "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS\n" + rows("A,D,{d},{a},4\nB,D,{d},{b},4"),
    "spaces around cells": WIDE.replace(",", " ,\t"),
    "pairs": "Date,A,Date,B\n" + rows("{d},{a},{d},{b}"),
}


@pytest.mark.parametrize("form", TWO_ASSETS)
def test_every_form_gives_the_clean_twin(reading, form):
    prices = reading(TWO_ASSETS[form]).prices
    assert prices.to_dict("list") == {"A": A, "B": B}
    assert list(prices.index.strftime("%F")) == DAYS


@pytest.mark.parametrize(
    ("header", "template", "name", "column"),
    [
        ("Date,Open,Close,Adj Close", "{d},1,2,{a}", "p", "Adj Close"),
        ("Date,Close,Adj Close", "{d},{a},", "p", "Close"),
        (" DATE , close ,volume", "{d},{a},1.2M", "p", "close"),
        ("Fecha,Último,Apertura,% var.", "{d},{a},1,2%", "p", "Último"),
        ("date,1. open,4. close,5. adjusted close", "{d},1,2,{a}", "p", "5. adjusted close"),
        ("Security,X Index\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME", "{d},{a},7", "X Index", "PX_LAST"),
        ("X US Equity\nDate,PX_LAST", "{d},{a}", "X US Equity", "PX_LAST"),
        ("Date,Close,Open\n,^GSPC,^GSPC", "{d},{a},1", "^GSPC", "Close"),
        ("Date,Close,Open\n,SEK,SEK", "{d},{a},1", "p", "Close"),
        ("Date,TRDPRC_1,HIGH_1,OPEN_PRC", "{d},{a},1,2", "p", "TRDPRC_1"),
        ("Trade Date,Index Value,Net Change,High", "{d},{a},1,2", "p", "Index Value"),
        ("日付,始値,終値", "{d},1,{a}", "p", "終値"),
        ("Date,Open,Close\n,-,-", "{d},1,{a}", "p", "Close"),
        ("Report,\nCreated by,me\nDate,Open,Close", "{d},1,{a}", "p", "Close"),
        ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "NA,D,{d},000000,1,{a}", "NA", "<CLOSE>"),
    ],
)
def test_the_best_price_is_taken_and_named(reading, header, template, name, column):
    result = reading(f"{header}\n{rows(template)}")
    assert result.prices.to_dict("list") == {name: A}
    assert repr(column) in result.findings[0].detail


def test_fields_read_as_assets_are_reported(reading):
    assert "'PX_BID' as an asset" in reading("Date,PX_BID,PX_ASK\n" + BODY).findings[0].detail


def test_numeric_tickers_under_a_title_are_no_weights(reading):
    assert list(reading("Source,Nikkei,Tokyo\nIndex,7203,6758\n" + BODY).prices) == ["7203", "6758"]


def test_a_side_by_side_asset_may_begin_lower(reading):
    text = "Date,A,Date,B\n2020-01-13,1,,\n2020-01-14,2,2020-01-14,5\n"
    np.testing.assert_array_equal(reading(text).prices, [[1, np.nan], [2, 5]])


@pytest.mark.parametrize("label", ["0", "x"])
def test_unnamed_series_take_their_files_names(tmp_path, label):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(f",{label}\n" + rows(f"{{d}},{{{name}}}"))
    assert read_prices([tmp_path]).to_dict("list") == {"a": A, "b": B}


def test_side_by_side_assets_keep_their_own_dates(reading):
    text = "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n1/13/2020,1,,1/14/2020,5\n1/14/2020,2,,,\n"
    np.testing.assert_array_equal(reading(text).prices, [[1, np.nan], [2, 5]])


@pytest.mark.parametrize(
    "names",
    [
        "LOW,OPEN",
        "DATA,DAY",
        "NAME,ID",
        "7203,6758",
        "MAX,MIN",
        "VOL,RET",
        "2020,2021",
        "PX,LOW",
        "nav,var",
        "Stock,Bond",
        "Value,Growth",
    ],
)
def test_tickers_that_look_like_something_else_stay_tickers(reading, names):
    assert reading(f"date,{names}\n{BODY}").prices.to_dict("list") == dict(
        zip(names.split(","), (A, B), strict=True)
    )


def test_an_index_of_many_stocks_is_not_one_stocks_fields(reading):
    names = ["AAPL", "PX", "NAV", "LOW", "OPEN", "VAR", "BID"]
    assert list(reading(f"date,{','.join(names)}\n2020-01-13{',1' * 7}").prices) == names


def test_one_asset_in_two_spellings_of_an_accent(reading):
    text = "date,ticker,price\n2020-01-13,é,1\n2020-01-14,e\u0301,2\n2020-01-15,é,3\n"
    assert reading(text).prices.to_dict("list") == {"é": [1, 2, 3]}


def test_fields_named_as_assets_are_read_as_wide(reading):
    prices = reading("Date,Open,Close\n" + BODY, assets=["Close"]).prices
    assert prices.to_dict("list") == {"Open": A, "Close": B}


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1'234.50", 1234.5),
        ("1\u2019234.50", 1234.5),
        ("1\u00a0234,5 €", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("US$ 1,234.50", 1234.5),
        ("CHF 12.50", 12.5),
        ("($1,234.50)", -1234.5),
        ("\u221212,5", -12.5),
        ("12,5-", -12.5),
        ("\uff11.5", 1.5),
        ("4'467.830", 4467.83),
        ("0,123", 0.123),
        ("1,5E+3", 1500),
        *((text, np.nan) for text in ("null", ".", "N/A", "#N/A N/A", "-99.99", "-99,99", "-")),
    ],
)
def test_numbers_in_every_spelling(reading, cell, value):
    prices = reading(f"date;A\n2020-01-13;{cell}\n2020-01-14;7\n").prices
    np.testing.assert_array_equal(prices["A"], [value, 7])


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        *(
            (text, "2020-03-13")
            for text in (
                *("13/03/2020", "3/13/20", "13.03.2020 17:30", "2020/3/13", "20200313", "43903"),
                *("43903.75", "Mar 13, 2020", "13-Mar-20", "13MAR2020", "13. März 2020"),
                *("13 mars 2020", "13 de marzo de 2020", "Friday, March 13th, 2020", "13 mrt 2020"),
                *("Fri 13/03/2020", "2020-03-13T23:30:00-05:00", "2020-03-13 00:00:00+09:00"),
                *("3/13/2020 4:00:00 PM", "2020-Mar-13", "1584100800", "13MAR2020:00:00:00"),
                *("13/03/2020 16.00.00", "2020-03-13 16.00.00"),
            )
        ),
        *((text, "2020-02-29") for text in ("202002", "2020-02", "Feb 2020", "02/2020", "2020M02")),
        ("3/13/62", "1962-03-13"),
    ],
)
def test_dates_in_every_spelling(reading, cell, date):
    assert list(reading(f"date;A\n{cell};1\n").prices.index.strftime("%F")) == [date]


def test_the_first_of_each_month_is_not_twelve_days_of_january(reading):
    text = "".join(f"01/{m:02}/{y},{m}\n" for y in (2018, 2019, 2020) for m in range(1, 13))
    assert set(reading("date,A\n" + text).prices.index.day) == {1}


@pytest.mark.parametrize(
    ("text", "message", "keys", "first"),
    [
        (
            "d,A\n01/02/2020,1\n01/03/2020,2",
            "line 2: '01/02/2020' could",
            "date_format=day-first",
            1,
        ),
        ("d,A\n13012020,1\n14012020,2", "'13012020' is not a date", "date_format=%d%m%Y", 1),
        ("d;A\n2020-01-13;1.234\n2020-01-14;998", "line 2, A: '1.234'", "decimal=comma", 1234),
        ('d,A\n2020-01-13,"1,234"', "line 2, A: '1,234' could", "decimal=point", 1234),
        ("d,A\n2020-01-13,1\n2020-01-13,2", "lines 2 and 3", "duplicates=last", 2),
        ("d,A\n2020-01-14,1\n2020-01-13,3\n2020-01-13,2", "A is 3 and 2", "duplicates=last", 3),
        ("d,A\n2020-01-12,5\n2020-01-13,halt", "line 3, A: 'halt'", "missing_values=halt", 5),
        ("d,Open,High,Low\n2020-01-13,2,3,1", "cannot tell which column", "column=high", 3),
        ("d,Open,High,Low\n2020-01-13,2,3,1", "cannot tell which column", "layout=wide", 2),
        ("d,A\n2020-01-13,99.5%", "'99.5%' looks like a return", "percent=true", 99.5),
        ("d A\n2020-01-13 4\n2020-01-14 5", "is not a date", "separator=space", 4),
        (
            "d,A\n20-Jan-02,1\n20-Jan-30,2\n20-Feb-03,3\n20-Feb-04,4\n20-Feb-28,5",
            "could be 2002-01-20",
            "date_format=year-first",
            1,
        ),
        (
            "d,PERMNO,TICKER,PRC\n2020-01-13,7,A,1\n2020-01-14,8,A,2",
            "one to one",
            "asset_column=PERMNO",
            1,
        ),
        ("d,k,v\n2020-01-13,7,1\n2020-01-13,8,2", "duplicate dates", "asset_column=k", 1),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(reading, text, message, keys, first):
    key, value = keys.split("=")
    with pytest.raises(InputError, match=f"p.csv.*{message}.*data.{key}"):
        reading(text)
    assert reading(text, **{key: value}).prices.iloc[0, 0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("2020-01-13", "2020-13-13"), "line 2: '2020-13-13' is not a date"),
        (WIDE.replace("2020-01-14", ""), "line 3: '' is not a date"),
        (WIDE.replace("2020-01-15", "2020-01-1x"), "line 4: '2020-01-1x' is not a date"),
        (WIDE.replace("2020-01-14", "2020"), "line 3: '2020' is another kind of date"),
        (WIDE.replace("11.25,1210.0", "1,210,"), "line 3: 4 cells"),
        (WIDE.replace("11.25", '"11,25"'), "line 3, A: '11,25' is not .* decimal point"),
        (WIDE.replace("10.5", "$10.5").replace("11.25", "€11.25"), r"A is quoted in \$ and €"),
        (WIDE.replace(",11.25,", ";11.25;").replace(",12.0,", ";12.0;"), "line"),
        (WIDE.replace("10.5", '"10.5').replace("12.0", '12.0"'), "line 2: a cell is badly quoted"),
        (WIDE.replace(".", ","), "line 2: 5 cells"),
        ("d,A\n13/01/2020,1\n01/14/2020,2", "line 3: '01/14/2020' is not a day-first date"),
        ("d,A\n2020-11-01,1\n2020-12-01,2\n13/01/2020,3\n14/01/2020,4\n2020-01-02,5\n2020-02-02,6\n"
         "2020-03-02,7\n13/02/2020,8\n2020-12-03,9", "swaps some days and months"),
        ("ticker," + ",".join(DAYS) + "\nA,1,2,3\n", "dates across the top"),
        ("A,B\n43000.5,1\n43001.5,2\n", "no column holds dates"),
        ("Date,Close,Close\n" + BODY, "2 columns hold the close"),
        ("d,ticker,price\n2020-01-13,A,1\n2020-01-14,a,2", "line 3: 'a' and 'A' look like one"),
        (WIDE.replace("2020-01-14", "Holiday,shut,shut\n2020-01-14"), "line 3: 'Holiday' is not"),
        ("d,A\nJan-02,1\nJan-09,1\nJan-16,1\nFeb-03,1\nFeb-10,1", "a day without its year"),
        ("d;A\nJan 15;50,25\nFeb 15;51,75", "'Jan 15' is not a date"),
        ("d,A\nJan-02,1\nJan-27,1\nJan-31,1", "a day without its year"),
        ("<!DOCTYPE html><p>Too many requests", "is HTML"),
    ],
)  # fmt: skip
def test_damage_is_refused_where_it_is(reading, text, message):
    with pytest.raises(InputError, match=message):
        reading(text)


def test_other_tables_and_headers_can_be_chosen(reading):
    result = reading(TWO_ASSETS["second table"], table=2)
    assert (result.prices["B"].tolist(), result.findings) == ([2, 4], [])
    assert list(reading("Name,Acme,Bolt\nCode,A,B\n" + BODY, header_line=1).prices) == [
        "Acme",
        "Bolt",
    ]
    both = "booked,traded,A\n" + rows("2021-01-01,{d},{a}")
    assert reading(both, date_column="traded", assets=["A"]).prices["A"].tolist() == A
