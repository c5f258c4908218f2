import errno
import hashlib
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tailcast
from support import snapshot, tiny_study, wait_until, write_study
from tailcast.storage.files import DamageError, is_transient, reading
from tailcast.storage.store import Store
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.records.presence import Presence, present, withdraw
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import RunContext
from tailcast.tasks.planning.inputs import check_inputs
from tailcast.tasks.planning.plan import Planner


@pytest.fixture
def store(tmp_path):
    """The store of format 1, where the command line looks by default."""
    shutil.unpack_archive(Path(__file__).with_name("store-v1.zip"), tmp_path)
    return (tmp_path / "store").rename(tmp_path / "tailcast-store")


@pytest.fixture
def begin(store, prices):
    """Starts a run of another model in this process, as far as reserving its cube."""

    def begin(**changes):
        study = tailcast.load_study(tiny_study(**changes))
        folder = RunFolder.create(Store.at(store), study, prices, [])
        Planner(RunContext.of(folder)).plan()
        return folder

    return begin


def pretend(store, run, **facts):
    path = store / "running" / f"{run.id}.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), **facts}))


def test_a_store_of_format_1_is_measured_verified_and_kept(store, cli):
    stored = snapshot(store)
    out = cli("store", "info").out
    assert "format 1" in out
    assert "small: hr, 60" in out
    assert "Checked 6 windows, 12 portfolios, 1 runs.\nNo damage" in cli("store", "verify").out
    out = cli("store", "prune", "--keep", 1, "--older-than", 0, "--failed", "--unused").out
    assert out == "Nothing to remove.\n"
    assert snapshot(store) == stored


def test_commands_refuse_what_is_no_store_of_theirs(store, cli):
    assert "there is no store at" in cli("store", "prune", "--store", "export", code=2).err
    assert "a folder or a URL like s3://" in cli("runs", "--store", "ftp://a/b", code=2).err
    assert "at least 1" in cli("store", "prune", "--keep", 0, code=2).err
    assert "unknown run 'x'" in cli("store", "prune", "--run", "x", code=2).err
    (store / "store.json").write_text('{"format": 2}')
    for command in ("info", "verify", "prune"):
        assert "has format 2" in cli("store", command, code=2).err


def test_s3_without_its_extra_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    assert "pip install '.[s3]'" in cli("runs", "--store", "s3://bucket/a", code=2).err


@pytest.mark.parametrize(
    "pattern",
    [
        "cubes/a4*/*/returns/c/1/0/0",
        "cubes/a4*/*/summary/c/0",
        "cubes/a4*/*/fit/c/1",
        "cubes/a4*/*/date/c/0",
        "cubes/a4*/*/zarr.json",
        "portfolios/a4*/windows-*.json",
        "portfolios/a4*/spec.json",
    ],
)
def test_verify_finds_a_cut_file_and_repair_discards_it(store, cli, pattern):
    (path,) = store.glob(pattern)
    path.write_bytes(path.read_bytes()[:-9])
    stored = snapshot(store)
    output = cli("store", "verify", code=1)
    assert output.out.count("Damaged: ") == 1
    assert snapshot(store) == stored
    assert "Discarded: " in cli("store", "verify", "--repair").out
    out = cli("store", "verify").out
    assert "No damage" in out
    assert ("no longer all of its scenarios" in out) == pattern.startswith("cubes")


@pytest.mark.parametrize("lost", ["results.zarr/wealth/c/0/0/0", "prices.zarr/prices/c/0/0"])
def test_a_lost_chunk_of_a_run_never_reads_as_numbers(small_run, cli, tmp_path, lost):
    copy = tmp_path / "tailcast-store" / "runs" / small_run.id
    shutil.copytree(small_run.path, copy)
    Store.at().create()
    (copy / lost).unlink()
    assert "is missing or damaged" in cli("report", "--out", "page.html", code=1).err
    assert f"Lost: {copy / lost.split('/')[0]}" in cli("store", "verify", "--repair", code=1).out


def test_a_record_of_versions_stays_with_its_cube_and_is_verified(store, cli):
    (cube,) = store.glob("cubes/a4*")
    libraries.record(cube, ["window"])
    assert cli("store", "prune", "--unused").out == "Nothing to remove.\n"
    (record,) = cube.glob("libraries/*")
    record.write_text(record.read_text().replace("numpy", "numbs"))
    assert f"Damaged: {record}" in cli("store", "verify", code=1).out


def test_by_default_only_leftovers_go(store, cli, begin):
    begin(name="other").finish("failed")
    (store / "notes.txt").write_text("mine")
    (store / "runs" / "mine").mkdir()
    (store / "runs" / "mine" / "plot.png").write_text("mine")
    stored = snapshot(store)
    part = next(store.glob("cubes/a4*/*.zarr"))
    for path in (
        part.parent / ".draft-0a" / "zarr.json",
        part / "summary/c/0.ab12.partial",
        store / "runs/20200101-000000-a-0000/prices.zarr/zarr.json",
    ):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("half")
    littered = snapshot(store)
    assert "This would free 12 B." in cli("store", "prune", "--dry-run").out
    assert snapshot(store) == littered
    assert "Freed 12 B." in cli("store", "prune").out
    assert snapshot(store) == stored


def test_old_runs_go_with_what_only_they_used(store, cli, begin):
    old = tailcast.open_run()
    (announced := begin(seed=1)).finish("completed")
    (announced.path / "bulletin.json").write_text("{}")
    (latest := begin(seed=2)).finish("completed")
    assert "Nothing" in cli("store", "prune", "--keep", 1, "--older-than", 36500).out
    assert f"runs/{old.id}" in cli("store", "prune", "--keep", 1).out
    assert tailcast.runs()["id"].tolist() == [announced.id, latest.id]
    kept = {store / run.slots["ha", 100][0].part for run in (announced, latest)}
    assert set(store.glob("cubes/*/*")) == kept
    assert not list(store.glob("portfolios/*"))


def test_nothing_of_a_run_that_may_be_running_goes(store, cli, begin):
    old, running = tailcast.open_run(), begin()
    (draft := store / "cubes" / ".draft-0a").write_text("in use")
    cubes = snapshot(store / "cubes")
    assert "is running as process" in cli("store", "prune", "--run", running.id, code=2).err
    pretend(store, running, machine="another")
    out = cli("store", "prune", "--run", old.id, "--failed", "--older-than", 0).out
    assert f"unfinished: {running.id}" in out
    assert snapshot(store / "cubes") == cubes

    pretend(
        store, running, machine=Presence.announce(Store.at(), "prune", "p").machine, pid=ended()
    )
    assert "1 crashed" in cli("store", "info").out
    withdraw(Store.at(), "p")
    cli("store", "prune", "--failed")
    assert not draft.exists()
    assert [path.name for path in snapshot(store)] == ["store.json"]


def ended():
    process = subprocess.Popen([sys.executable, "-S", "-c", ""])
    process.wait()
    return process.pid


def test_a_process_id_in_new_hands_proves_the_run_gone(store, begin):
    run = begin()
    assert present(run.store)[0].alive
    pretend(store, run, since=0)
    assert present(run.store)[0].alive is False


def test_a_run_waits_for_a_prune(store, begin):
    pruning = Presence.announce(Store.at(store), "prune", "prune-0")
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(begin)
        wait_until(lambda: len(present(pruning.store)) == 2)
        assert len(list(store.glob("runs/*"))) == 1
        withdraw(pruning.store, pruning.id)
        assert run.result(60).slots


def test_a_run_records_its_inputs(prices, tmp_path):
    inputs = check_inputs(tailcast.load_study(write_study(tmp_path, tiny_study(seed=7), prices)))
    folder = RunFolder.create(Store.at(tmp_path / "store"), inputs.study, inputs.prices, [])
    recorded, file = tailcast.Run(folder).provenance, tmp_path / "prices.csv"
    assert recorded["inputs"]["files"] == {str(file): hashlib.sha256(file.read_bytes()).hexdigest()}
    assert (recorded["seed"], recorded["versions"]["tailcast"]) == (7, tailcast.__version__)
    assert tailcast.load_study(recorded["study"]) == inputs.study
    assert (folder.prices == prices).all(axis=None)


def test_provenance_covers_a_folders_files_and_keeps_no_password(prices, tmp_path):
    prices.to_csv(tmp_path / "a.csv")
    sources = [str(tmp_path), "https://me:secret@127.0.0.1/b.csv"]
    study = tailcast.load_study(tiny_study(data={"prices": sources}))
    recorded = RunFolder.create(Store.at(tmp_path / "store"), study, prices, []).manifest
    assert list(recorded["inputs"]["files"].items()) == [
        (str(tmp_path / "a.csv"), hashlib.sha256((tmp_path / "a.csv").read_bytes()).hexdigest()),
        ("https://127.0.0.1/b.csv", None),
    ]
    assert "secret" not in json.dumps(recorded)


@pytest.mark.parametrize(
    ("error", "transient", "damage"),
    [
        (OSError(errno.EIO, "I/O error"), True, False),
        (ConnectionResetError(), True, False),
        (TimeoutError(), True, False),
        (OSError(errno.ENOSPC, "No space left"), False, False),
        (PermissionError(errno.EACCES, "Permission denied"), False, False),
        (FileNotFoundError(errno.ENOENT, "No such file"), False, True),
        (ValueError("checksum"), False, True),
    ],
)
def test_an_outage_is_not_damage(error, transient, damage):
    with pytest.raises(DamageError if damage else type(error)) as raised, reading(Path("a")):
        raise error
    assert is_transient(raised.value) == transient
