"""What may be replaced in a user's folder, and that a write is whole or absent."""

import errno
import os
import signal
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from tailcast.models.errors import InputError, TailcastError, TailcastWarning
from tailcast.storage.exports.destination import Destination, write_page

RECORD = ".tailcast-outputs.json"


def tables(value, names="ab"):
    return {name: pd.DataFrame({"x": [value]}) for name in names}


def state(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def visible(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def refused(root, cause, write, *arguments):
    before = state(root)
    with pytest.raises(InputError, match=cause):
        write(*arguments)
    assert state(root) == before


@pytest.fixture
def out(tmp_path):
    """A destination that holds a.csv and b.csv."""
    destination = Destination(tmp_path / "out", "results")
    destination.write(tables(1))
    return destination


def test_a_set_replaces_the_last_one_and_nothing_else(out):
    (out.folder / "mine.csv").write_text("mine")
    (out.folder / "a.csv").chmod(0o600)
    write_page(out.folder, "report.html", "page", [])
    Destination(out.folder, "sweep").write(tables(1, "a"))
    out.write(tables(2, "ac"))
    kept = {"mine.csv": "mine", "report.html": "page", "sweep-a.csv": "x\n1\n"}
    assert visible(out.folder) == {"a.csv": "x\n2\n", "c.csv": "x\n2\n", **kept}
    assert [path.name for path in out.folder.glob(".*")] == [RECORD]
    assert (out.folder / "a.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "make", [Path.touch, Path.mkdir, lambda p: p.symlink_to("a.csv"), lambda p: p.symlink_to("no")]
)
def test_what_tailcast_did_not_write_is_in_the_way(out, make):
    make(out.folder / "c.csv")
    refused(out.folder, r"c\.csv exists, and tailcast has no record", out.write, tables(2, "ac"))
    refused(out.folder, r"c\.csv exists", out.check, ["c"])


def test_an_edited_file_is_neither_replaced_nor_removed(out):
    (out.folder / "b.csv").write_text("x\n7\n")
    with pytest.warns(TailcastWarning, match=r"still holds b\.csv: edited"):
        out.write(tables(2, "a"))
    refused(out.folder, r"b\.csv has been edited", out.write, tables(3))


def test_a_page_does_not_replace_a_table_or_prices(out):
    Destination(out.folder, "prices").write(files={"clean.csv": "prices"})
    for name in ("a.csv", "clean.csv"):
        refused(out.folder, "would become a page", write_page, out.folder / name, "", "page", [])
    refused(out.folder, "is a clean copy of prices", out.write, tables(2, ["clean"]))


def test_an_own_table_that_became_an_input_stays(out, tmp_path):
    (tmp_path / "px").mkdir()
    (tmp_path / "px/linked.csv").symlink_to(out.folder / "b.csv")
    reading = Destination(out.folder, "results", [f"{tmp_path}/px/*.csv"])
    refused(tmp_path, r"would replace the input .*b\.csv", reading.write, tables(2))
    reading.write(tables(2, "a"))
    assert visible(out.folder) == {"a.csv": "x\n2\n", "b.csv": "x\n1\n"}


@pytest.mark.parametrize(
    ("location", "folder", "is_read"),
    [
        ("px", "px", True),
        ("px/*.csv", "px", True),
        ("px/[a-c].*", "px", True),
        ("link/*.csv", "px", True),
        ("l*/*.csv", "px", True),
        ("px/*/*.csv", "px/new", True),
        ("px/**/*.csv", "px/new/deeper", True),
        ("px/a.csv", "px", True),
        ("px", "px/new", False),
        ("px/*.csv", "px/new", False),
        ("px/*.txt", "px", False),
        ("px/prices_*.csv", "px", False),
    ],
)
def test_no_file_lands_where_it_would_be_read(tmp_path, location, folder, is_read):
    (tmp_path / "px").mkdir()
    (tmp_path / "link").symlink_to("px")
    destination = Destination(tmp_path / folder, "results", [f"{tmp_path}/{location}"])
    if is_read:
        refused(tmp_path, r"a\.csv would be read as an input", destination.write, tables(1))
    else:
        assert all(path.exists() for path in destination.write(tables(1)))


def test_the_record_is_checked_and_reaches_no_other_folder(out, tmp_path):
    (out.folder / "b.csv").rename(tmp_path / "b.csv")
    record = out.folder / RECORD
    record.write_text(record.read_text().replace('"b.csv"', '"../b.csv"'))
    out.write(tables(2, "a"))
    assert (tmp_path / "b.csv").exists()
    record.write_text("[1]")
    refused(tmp_path, "is damaged", out.write, tables(3))


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("folder", ["out", "new/deeper"])
def test_a_failure_at_any_step_changes_nothing(out, tmp_path, monkeypatch, call, error, folder):
    before, real = state(tmp_path), getattr(os, call)
    for step in count():
        calls = count()

        def failing(*arguments, step=step, calls=calls):
            if next(calls) == step:
                raise error
            return real(*arguments)

        monkeypatch.setattr(os, call, failing)
        try:
            Destination(tmp_path / folder, "results").write(tables(2, "ac"))
        except (TailcastError, KeyboardInterrupt):
            assert state(tmp_path) == before
        else:
            break
    assert step >= 3 and visible(tmp_path / folder) == {"a.csv": "x\n2\n", "c.csv": "x\n2\n"}


STOPPED = """
import os, pathlib, sys, pandas
from tailcast.storage.exports.destination import Destination
real = os.replace
def replace(source, target):
    real(source, target)
    if str(target).endswith("a.csv"):
        os.kill(os.getpid(), int(sys.argv[2]))
os.replace = replace
table = pandas.DataFrame({"x": [2]})
Destination(pathlib.Path(sys.argv[1]), "results").write({"a": table, "c": table})
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_midway_leaves_no_mixture(out, number):
    call = [sys.executable, "-c", STOPPED, str(out.folder), str(int(number))]
    assert subprocess.run(call, capture_output=True, check=False).returncode == -number
    assert set(visible(out.folder).values()) == {"x\n2\n"}
    if number != signal.SIGKILL:
        assert set(state(out.folder)) == {RECORD, "a.csv", "c.csv"}
    out.write(tables(3))
    assert set(state(out.folder)) == {RECORD, "a.csv", "b.csv"}


def test_in_a_sticky_folder_each_user_has_a_record(tmp_path):
    tmp_path.chmod(0o1777)
    for page in ("first", "second"):
        assert write_page(tmp_path, "report.html", page, []).read_text() == page
    assert set(state(tmp_path)) == {"report.html", f".tailcast-{os.getuid()}-outputs.json"}


def test_writers_take_turns(out):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: out.write(tables(n, ["a", f"t{n}"])), range(40)))
    assert len(state(out.folder)) == 3 and len(set(visible(out.folder).values())) == 1


@pytest.fixture
def released(tmp_path):
    """The tables that release 0.2.0 exported, with no record."""
    with zipfile.ZipFile(Path(__file__).parent / "store/store-v1.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if n.startswith("export/")])
    return Destination(tmp_path / "export", "results")


def test_a_released_folder_is_taken_over_with_a_backup(released):
    before = state(released.folder)
    with pytest.warns(TailcastWarning, match="keeps the files that an earlier tailcast left"):
        released.write(tables(1, ["weights"]))
    released.write(tables(2, ["weights"]))
    assert visible(released.folder) == {"weights.csv": "x\n2\n"}
    (backup,) = released.folder.glob(".*.zip")
    with zipfile.ZipFile(backup) as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: os.utime(path, (0, path.stat().st_mtime + 3600)),
        lambda path: path.write_text(path.read_text() + "my note\n"),
        lambda path: path.write_text("asset,weight\nA,1\n"),
        lambda path: path.with_name("returns.csv").unlink(),
    ],
)
def test_a_released_table_is_not_taken_if_changed_or_alone(released, spoil):
    spoil(released.folder / "weights.csv")
    refused(released.folder, r"weights\.csv exists", released.write, tables(1, ["weights"]))


def test_released_prices_are_taken_only_if_the_new_ones_continue_them(tmp_path):
    (path := tmp_path / "clean.csv").write_text(earlier := "date,A\n2020-01-02,1.0\n")
    write = Destination(tmp_path, "prices").write
    refused(tmp_path, "no record", write, None, {path.name: earlier.replace("1.0", "2.0")})
    with pytest.warns(TailcastWarning, match="an earlier tailcast"):
        write(files={path.name: f"{earlier}2020-01-03,1.1\n"})
    assert path.read_text().endswith("1.1\n")
