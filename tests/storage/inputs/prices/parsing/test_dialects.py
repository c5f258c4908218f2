"""Random panels in random dialects give the same numbers or a refusal, never other numbers."""

import contextlib
import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from tailcast import InputError
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.panel import inspect_prices

CASES = 150
DATES = [
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%Y%m%d"),
    *("%b %d, %Y", "%d-%b-%y", "%d %B %Y", "%Y-%m-%d 23:30:00-05:00", "%d.%m.%y 0:00", "serial"),
]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]
NAMES = ["AAPL", "LOW", "Société Générale", "BRK.B", "7203", "NA", "A, Inc.", "x;y", "DATA"]


def random_panel(draw):
    size = draw.choice([2, 3, 5, 12, 30, 70])
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=draw.randrange(8000))
    dates = pd.date_range(start, periods=size, freq=draw.choice(["B", "B", "W-FRI", "ME", "MS"]))
    names, digits = draw.sample(NAMES, draw.randint(1, 4)), draw.choice([0, 2, 3, 3, 6])
    rng = np.random.default_rng(draw.getrandbits(32))
    levels = 10 ** rng.uniform(0.5, 6, len(names))
    values = levels * np.exp(rng.normal(0, 0.02, (size, len(names))).cumsum(axis=0))
    values[1:][rng.random((size - 1, len(names))) < 0.1] = np.nan
    panel = pd.DataFrame(values, dates, names).map(lambda value: float(f"{value:.{digits}f}"))
    return panel, digits


def random_file(draw, panel, digits):
    """The bytes, and the keys that would settle every ambiguity."""
    form, (decimal, group) = draw.choice(DATES), draw.choice(MARKS)
    separator, sign = draw.choice(",;\t"), draw.choice(["{}", "{}", "${}", "{} €"])
    if (separator, group, digits) == (",", ".", 0):
        # In comma-separated text, a lone 1.234 is a decimal by definition.
        group = ""
    missing = draw.choice(["", "null", ".", "N/A", "#N/A N/A", f"-99{decimal}99"])

    def number(value):
        text = f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})
        return missing if np.isnan(value) else sign.format(text)

    def day(date):
        return (date - pd.Timestamp("1899-12-30")).days if form == "serial" else f"{date:{form}}"

    names, word = list(panel), draw.choice(["date", "Date", "DATUM", "Fecha"])
    body = [
        [day(date), *map(number, row)]
        for date, row in zip(panel.index, panel.to_numpy(), strict=True)
    ]
    body = body[:: draw.choice([1, -1])]
    head, layout = [[word, *names]], draw.choice(["wide", "long", "yfinance", "bloomberg"])
    if layout == "long":
        head = [["Ticker", word, "Close"]]
        body = [[name, row[0], row[i]] for i, name in enumerate(names, 1) for row in body]
    elif layout == "yfinance":
        fields = ["Price", *["Close"] * len(names), *["Volume"] * len(names)]
        head = [fields, ["Ticker", *names, *names], ["Date", *[""] * 2 * len(names)]]
        body = [[*row, *[1000] * len(names)] for row in body]
    elif layout == "bloomberg":
        head = [["Start Date", body[0][0]], [], ["", *names], ["Dates", *["PX_LAST"] * len(names)]]
    title = draw.choice([[], [["Prices, as of today"], []]])
    foot = draw.choice([[], [[], ["Source: a vendor; 2020"]]])
    extra, text = draw.choice([[], [""]]), io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw.choice(["\n", "\r\n"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*row, *extra] for row in title + head + body + foot)
    content = text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    order = {"%d": "day-first", "%m": "month-first", "%y": "year-first"}.get(form[:2])
    keys = {"decimal": decimal, "date_format": order}
    return draw.choice([bytes, gzip.compress])(content), keys


def test_the_same_numbers_or_a_refusal_that_a_key_settles(reading):
    for seed in range(CASES):
        draw = random.Random(seed)
        panel, digits = random_panel(draw)
        content, keys = random_file(draw, panel, digits)
        try:
            found = reading(content).prices
        except InputError as refusal:
            assert " could " in str(refusal), seed
            # Only a short file can leave its dates open, and only three digits their mark.
            assert len(panel) < 30 if "date_format" in str(refusal) else digits in (0, 3), seed
            found = reading(content, **keys).prices
        assert list(found) == list(panel), seed
        assert list(found.index) == list(panel.index), seed
        np.testing.assert_array_equal(found, panel, err_msg=f"seed {seed}")


@pytest.mark.parametrize("values", ["prices", "log-returns"])
def test_garbage_is_refused_or_gives_positive_prices(tmp_path, values):
    path = tmp_path / "p.csv"
    for seed in range(CASES // 3):
        draw = random.Random(seed)
        content = bytearray(random_file(draw, *random_panel(draw))[0])
        for _ in range(draw.randint(1, 6)):
            at = draw.randrange(len(content) // draw.choice([1, 4]) + 1)
            junk = draw.choice([draw.randbytes(3), b"\n", b",", b";", b'"', b"-", b"e999", b""])
            content[at : at + draw.randrange(12)] = junk
        path.write_bytes(content if seed % 10 else draw.randbytes(300))
        with contextlib.suppress(InputError):
            prices = inspect_prices(Data(prices=path, values=values)).prices
            assert (prices.fillna(1) > 0).all(axis=None), seed
