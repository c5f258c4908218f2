import bz2
import datetime
import gzip
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest

from panels import read_prices
from tailcast import InputError
from tailcast.models.study.data import Data
from tailcast.storage.inputs.prices.reading import read
from tailcast.storage.inputs.tables.formats import limits


@pytest.fixture
def clean(prices):
    return read_prices(prices.iloc[:30])


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_freq=False)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Nothing but a cover"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.zip", "csv.bz2", "csv.xz", "xlsx", "parquet"])
def test_each_container_is_told_by_its_content(tmp_path, clean, suffix):
    write = {"xlsx": clean.to_excel, "parquet": clean.to_parquet}.get(suffix, clean.to_csv)
    write(tmp_path / f"p.{suffix}")
    same(read_prices([(tmp_path / f"p.{suffix}").rename(tmp_path / "download")]), clean)


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_of_any_level(reading, clean, level):
    same(reading(bz2.compress(clean.to_csv().encode(), level)).prices, clean)


@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods"])
def test_other_workbooks(reading, suffix):
    """Written by xlwt, pyxlsbwriter and odfpy: a cover sheet, then typed dates and numbers."""
    content = (Path(__file__).parent / "workbooks" / f"prices.{suffix}").read_bytes()
    prices = reading(content).prices
    assert list(prices) == ["Société", "0005"]
    assert list(prices.index) == list(pd.date_range("2020-01-13", periods=3))
    np.testing.assert_array_equal(prices, [[10.5, 1.234], [np.nan, 1.25], [12, 1200.125]])
    with pytest.raises(InputError, match=r"p\.csv"):
        reading(content[: len(content) // 2])


def test_frames_of_every_shape(tmp_path, clean):
    fields = pd.concat({"Open": clean * 2, "Close": clean}, axis=1)
    long = clean.rename_axis(columns="ticker").stack().rename("price")
    fields.to_excel(tmp_path / "p.xlsx")
    long.reset_index().to_parquet(tmp_path / "p.parquet")
    for source in (
        *(fields, fields.swaplevel(axis=1), long.to_frame(), long.reset_index()),
        *(clean.to_period("D"), clean.astype("Float64"), clean.astype(object), clean.astype(str)),
        clean.reset_index().rename_axis("id"),
        *([tmp_path / "p.xlsx"], [tmp_path / "p.parquet"]),
    ):
        same(read_prices(source), clean)
    same(read_prices(clean.astype("float32")), clean.astype("float32").astype(float))


def test_one_file_per_asset_from_a_folder_pattern_archive_or_url(tmp_path, clean):
    (folder := tmp_path / "in [new]").mkdir()
    (folder / "~$lock.csv").write_text("?")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for number, asset in enumerate(clean):
            columns = {"Close": clean[asset]} | ({"Volume": 5} if number % 2 else {})
            text = pd.DataFrame(columns).to_csv()
            (folder / f"{asset}.csv").write_text(text)
            archive.writestr(f"x/{asset}.csv", text)
            archive.writestr(f"__MACOSX/._{asset}.csv", "?")
            fsspec.filesystem("memory").pipe(f"/{tmp_path.name}/{asset}.csv", text.encode())
    url = f"memory://{tmp_path.name}"
    for source in (folder, folder / "*.csv", tmp_path / "all.zip", url, f"{url}/*.csv"):
        same(read_prices([source]), clean)
    with pytest.raises(InputError, match="no tables at"):
        read_prices([folder / "*.tsv"])


def test_an_asset_is_spliced_from_files_only_where_they_agree(tmp_path, clean):
    clean[:20].to_csv(tmp_path / "a.csv")
    clean[15:].to_csv(tmp_path / "b.csv")
    same(read_prices([tmp_path]), clean)
    (clean[15:] * 2).to_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match="named 'AAPL', and they differ on 2001-03-22"):
        read_prices([tmp_path])


def test_sheets(tmp_path):
    day = datetime.datetime(2020, 1, 2)
    path = workbook(
        tmp_path / "p.xlsx",
        one=[["Title"], [], [None, "Datum", "A", "B"], [None, day, 1.234, "2,5"]],
        two=[["Date", 7203], [43832, 3]],
    )
    result = read(Data(prices=path))
    assert result.prices.to_dict("list") == {"A": [1.234], "B": [2.5]}
    assert "'one', 'two'" in result.findings[0].detail
    for sheet in ("TWO", 3):
        assert read(Data(prices=path, sheet=sheet)).prices.to_dict() == {"7203": {day: 3}}
    with pytest.raises(InputError, match="did you mean 'two'"):
        read(Data(prices=path, sheet="twoo"))


def test_one_far_off_cell_cannot_exhaust_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "date", 1
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read_prices([tmp_path / "p.xlsx"])


@pytest.mark.parametrize("unit", ["bytes", "rows", "assets", "cells"])
def test_limits_apply_to_what_is_unpacked(reading, monkeypatch, clean, unit):
    text = clean.to_csv().encode()
    packed = gzip.compress(text)
    monkeypatch.setitem(limits.MOST, unit, len(packed) + 1 if unit == "bytes" else 3)
    with pytest.raises(InputError, match=f"p.csv is too large.* {unit}"):
        reading(packed)


@pytest.mark.parametrize("suffix", ["csv.gz", "zip", "xlsx", "parquet"])
def test_damaged_containers_are_refused(tmp_path, reading, clean, suffix):
    write = {"xlsx": clean.to_excel, "parquet": clean.to_parquet}.get(suffix, clean.to_csv)
    write(tmp_path / f"whole.{suffix}")
    whole = (tmp_path / f"whole.{suffix}").read_bytes()
    noise = np.random.default_rng(0).bytes(len(whole) - 20)
    for content in (whole[: len(whole) // 2], whole[:10] + noise + whole[-10:]):
        with pytest.raises(InputError, match=r"p\.csv"):
            reading(content)


def test_a_urls_secrets_stay_out_of_messages():
    with pytest.raises(InputError, match=r"memory://gone/p\.csv: No such") as refusal:
        read_prices(["memory://me:secret@gone/p.csv"])
    assert "secret" not in str(refusal.value)
