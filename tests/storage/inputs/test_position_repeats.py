"""A day's positions sent twice, and lots that merely look so."""

import pandas as pd
import pytest

import tailcast
from tailcast.models.portfolio.positions_file import Positions
from tailcast.storage.inputs.positions import read_positions

BOOK = "A,100 B,200 C,-300 D,40 Cash,5000"


def dated(*days, header="asset,shares"):
    """Each day is its number in January and its lines, like "15 A,100 B,200"."""
    lines = [f"2024-01-{day[:2]},{line}\n" for day in days for line in day.split()[1:]]
    return f"date,{header}\n" + "".join(lines)


def read(file):
    return read_positions(Positions(file=file), "book")


@pytest.mark.parametrize(
    "days",
    [
        [f"15 {BOOK}", f"16 {BOOK} {BOOK}"],
        [f"16 {BOOK} {BOOK} {BOOK}"],
        [f"15 {BOOK}", f"16 {BOOK} A,100 B,200"],
        [f"15 {BOOK}", f"16 {BOOK} B,200"],
        [f"15 {BOOK}", f"16 {BOOK} A,150 B,200 C,-300 Cash,10"],
        [f"15 {BOOK}", f"16 {BOOK} A,300 B,20 C,-30 D,400 Cash,1"],
        [f"16 {BOOK} A,101 B,198"],
        ["15 A,1 B,2", "16 A,1 A,1 B,2 B,2"],
        ["15 A,1 B,2", "16 A,1 B,2 A,5 B,7"],
        ["15 A,1", "16 A,1 A,1"],
        ["15 A,1 A,2 B,3", "16 A,1 A,2 B,3 A,1 A,2 B,3"],
        [f"16 {BOOK}", f"17 {BOOK}", f"16 {BOOK}"],
        [f"16 {BOOK}", f"17 {BOOK}", "16 B,900"],
    ],
)
def test_a_copy_of_a_days_lines_is_found(saved, days):
    assert read(saved(dated(*days))).repeated_days.tolist() == [pd.Timestamp("2024-01-16")]


def test_a_feed_that_doubles_every_day_is_found_and_added_up(saved):
    book = read(saved(dated(f"15 {BOOK} {BOOK}", f"16 {BOOK} {BOOK}")))
    assert book.repeated_days.equals(book.amounts.index)
    assert book.amounts["A"].tolist() == [200, 200]


@pytest.mark.parametrize(
    "text",
    [
        dated(f"15 {BOOK}", f"16 {BOOK}"),
        dated(f"15 {BOOK}", f"16 {BOOK} A,50"),
        dated("16 A,100 A,50 B,20 B,70"),
        dated("16 A,100 B,20 A,50 B,70"),
        dated(f"15 A,100 {BOOK}", f"16 A,100 {BOOK}"),
        dated("15 A,1 B,2 C,3 A,4 B,5 C,6", "16 A,1 B,2 C,3 A,4 B,5 C,6"),
        dated("15 A,1", "16 A,1", "15 B,2", "16 B,2", "16 A,7", "15 C,3", "16 C,3"),
        dated("16 A,1 B,0 B,0"),
        dated("16 1,A,1 1,B,2 2,A,1 2,B,2", header="account,asset,shares"),
        dated("16 1,A,1 2,B,2 3,A,1 4,B,2", header="Lot ID,asset,shares"),
        dated("16 x,A,1 x,B,2 y,A,1 y,B,2", header="trader,asset,shares"),
        dated("16 A,1,9.5 A,1,8.5", header="asset,shares,cost basis"),
        "date,A,B\n2024-01-15,120,7\n2024-01-15,120,7\n",
    ],
)
def test_lots_are_no_copy(saved, text):
    assert read(saved(text)).repeated_days.empty


def test_the_time_of_sending_makes_no_new_lot(saved):
    lines = "16 A,1,18:00 B,2,18:00 A,1,19:30 B,2,19:30"
    assert len(read(saved(dated(lines, header="asset,shares,sent at"))).repeated_days) == 1


def test_two_files_for_one_date(saved, tmp_path):
    saved(dated("16 A,1 B,2 C,3"), "book-1.csv")
    saved(dated("16 A,5 D,2 E,3"), "book-2.csv")
    assert read(str(tmp_path / "book-*.csv")).repeated_days.empty
    saved(dated("16 C,30 B,20 A,10"), "book-2.csv")
    assert len(read(str(tmp_path / "book-*.csv")).repeated_days) == 1


def test_a_snapshot_without_a_date_is_labelled_as_its_row_is(saved):
    frame = pd.DataFrame({"asset": ["A", "B"] * 2, "shares": [1, 2] * 2})
    assert read(frame).repeated_days.isna().tolist() == [True]
    assert "sent twice" in repr(tailcast.check(saved(frame.to_csv(index=False))))
