import zipfile

import numpy as np
import pandas as pd
import pytest

from tailcast.models.errors import InputError
from tailcast.models.specs.table_file import TableFile
from tailcast.storage.inputs.tables.columns import read_columns

PLAIN = "date,desk,pnl,var\n2024-01-15,A,-999,1.5%\n2024-01-16,B,1200.5,\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        return read_columns(TableFile(file=tmp_path / "t.csv", **keys), "my.key")

    return from_text


def assert_plain(table):
    assert table.labels == ["date", "desk", "pnl", "var"]
    assert table.date_column() == "date"
    assert table.dates("date").astype(str).tolist() == ["2024-01-15", "2024-01-16"]
    assert table.texts("desk") == ["A", "B"]
    assert table.numbers("pnl").values.tolist() == [-999, 1200.5]
    np.testing.assert_array_equal(table.numbers("var").values, [1.5, np.nan])
    assert [table.numbers(label).percent for label in ("pnl", "var")] == [False, True]


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        (PLAIN, 0),
        (f"Risk report\nAs of,2024-01-16\nLimit,500\n\n{PLAIN}", 3),
        (f'{PLAIN}Total,,201.5,\n\n"Past results, as ever, promise nothing."\n', 2),
        (f"{PLAIN}Source: us, and others, 2024\n", 1),
        (PLAIN.replace("\n2024-01-16", "\ndate,desk,pnl,var\n2024-01-16"), 0),
        ("date;desk;pnl;var\n15.01.2024;A;(999);1,5 %\n16.01.2024;B;1.200,5;n/a\n", 0),
        (",date,desk,pnl,var,\n0,20240115,A,-999,1.5%,\n1,20240116,B,1200.5,,\n", 0),
    ],
)
def test_dialects_give_the_plain_table(read, text, skipped):
    table = read(text)
    assert_plain(table)
    assert [finding.kind for finding in table.findings] == ["skipped-row"] * skipped


def test_frames_parquet_and_stacked_files(tmp_path):
    frame = pd.DataFrame(
        {"desk": ["A", "B"], "pnl": [-999, 1200.5], "var": ["1.5%", None]},
        index=pd.DatetimeIndex(["2024-01-15", "2024-01-16"], name="date"),
    )
    frame.to_parquet(tmp_path / "t.parquet")
    head, *rows = PLAIN.splitlines()
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name, row in zip("ab", rows, strict=True):
            archive.writestr(f"{name}.csv", f"{head}\n{row}\n")
    for file in (frame, frame.reset_index(), tmp_path / "t.parquet", tmp_path / "t.zip"):
        assert_plain(table := read_columns(TableFile.model_validate(file), "k"))
    assert table.where(1).endswith("t.zip/b.csv, line 2")


def test_a_company_called_total_is_no_total(read):
    table = read("name,ticker,n\nTotal,FP,5\nVanguard Total,VTI,7\nSummit,SUM,1\nTotal,,13\n")
    assert table.texts("ticker") == ["FP", "VTI", "SUM"]
    assert table.date_column() is None


def test_a_weekend_settles_the_order_of_day_and_month(read):
    table = read("date,x\n06/04/2024,1\n")
    assert str(table.dates("date")[0]) == "2024-06-04"
    assert "my.key.date_format" in str(table.findings[0])
    for rows in ("06/05/2024,1", "01/04/2023,1\n01/05/2023,1"):
        with pytest.raises(InputError, match=r"set my\.key\.date_format to day-first"):
            read(f"date,x\n{rows}\n").dates("date")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,x\nA,1\nB,oops\nC,2\n", r"line 3, x: 'oops' is not a number.* my\.key\.missing_values"),
        ("a,x\nA,1,200\n", "line 2: 3 cells, but the header has 2"),
        ('a,x\nA,"1,200"\n', r"my\.key\.decimal"),
        ("a,x\nA,1%\nB,2\n", "lacks the percent sign"),
        ("a,x\nA,inf\n", "not a finite number"),
        ("A,1\nB,2\n", "no header"),
        ("", "holds no table"),
    ],
)
def test_refusals_name_the_place_and_the_key(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).numbers("x")


def test_a_missing_file_is_not_called_a_price_file(tmp_path):
    with pytest.raises(InputError, match=r"^cash\.rate: cannot read the file "):
        read_columns(TableFile(file=tmp_path / "none.csv"), "cash.rate")


def test_stored_specifications_hold_no_data_or_passwords():
    framed = TableFile.model_validate(pd.DataFrame({"a": [1]})).model_dump(mode="json")
    assert TableFile.model_validate(framed).file is None
    remote = TableFile.model_validate("https://me:secret@example.org/a.csv?token=1")
    assert remote.model_dump(mode="json")["file"] == "https://example.org/a.csv"
    assert "secret" in remote.model_dump()["file"]
