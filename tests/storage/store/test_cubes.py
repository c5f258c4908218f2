import shutil

import numpy as np
import pytest
import xarray as xr

import tailcast
from panels import to_returns
from support import small_study, tiny_study
from tailcast import InputError, Study
from tailcast.models.errors import StoreError, TailcastWarning
from tailcast.storage.files import creating, write_json
from tailcast.storage.store import Store
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.cache.cubes import Cube, CubeSpec, add_part, survey


@pytest.fixture
def half_written(tmp_path, prices):
    """Four slots, of which the first and the last two are filled."""
    store, returns = Store.at(tmp_path), to_returns(prices)
    spec = CubeSpec(Study.parse(small_study()).recipe("hr"), 60, returns.assets)
    windows = [returns.window(60, stop) for stop in (60, 65, 70, 75)]
    names = [str(window.end) for window in windows]
    cube = Cube(store, add_part(store, spec, names, np.array([w.end for w in windows])))
    refits = {index: spec.recipe.refit(windows[index]) for index in (0, 2, 3)}
    cube.write(refits)
    return cube, refits, lambda: [bool(kept) for _, kept in survey(store, spec, names).values()]


def test_refits_come_back_unchanged(half_written):
    cube, refits, filled = half_written
    assert filled() == [True, False, True, True]
    assert cube.summaries([0, 2, 3]) == [refit.summary for refit in refits.values()]
    assert cube.fit(2) == refits[2].fit
    np.testing.assert_array_equal(cube.scenarios(3), refits[3].scenarios)


def test_unwritten_windows_never_read_as_numbers(half_written, tmp_path):
    cube, _, _ = half_written
    raw = xr.open_zarr(next(tmp_path.glob("cubes/*/*.zarr")), consolidated=False)
    assert raw["returns"][1].isnull().all()
    for read in (lambda: cube.scenarios(1), lambda: cube.summaries([1])):
        with pytest.raises(StoreError):
            read()


def test_scenarios_without_their_summary_count_as_missing(half_written, tmp_path):
    next(tmp_path.glob("cubes/*/*.zarr/summary/c/2")).unlink()
    assert half_written[2]() == [True, False, False, True]


def test_a_flipped_bit_is_noticed(half_written, tmp_path):
    chunk = next(tmp_path.glob("cubes/*/*.zarr/returns/c/0/0/0"))
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(StoreError, match="delete that folder"):
        half_written[0].scenarios(0)


def test_a_window_has_the_versions_that_last_computed_it(half_written, tmp_path, monkeypatch):
    cube, refits, _ = half_written
    ours = libraries.installed()
    assert ours["numpy"] == np.__version__
    with monkeypatch.context() as patch:
        patch.setattr(libraries, "installed", lambda: {**ours, "scipy": "1.0"})
        cube.write({2: refits[2]})
    assert [own["scipy"] for own in cube.versions()] == [ours["scipy"], "1.0", ours["scipy"]]
    assert libraries.differences(cube.versions()) == [f"scipy 1.0 (here {ours['scipy']})"]
    cube.write({2: refits[2]})
    assert libraries.differences(cube.versions()) == []

    shutil.rmtree(next(tmp_path.glob("cubes/*/libraries")))
    assert (cube.versions(), cube.fit(2)) == ([], refits[2].fit)


def test_a_run_says_when_it_mixes_versions(tiny_run, prices, scheduler, tmp_path, monkeypatch):
    store = shutil.copytree(tiny_run.path.parent.parent, tmp_path / "store")
    ours, others = libraries.installed(), {}
    assert "mixed-libraries" not in set(tiny_run.events["kind"])
    for kind, library in (("cubes", "scipy"), ("portfolios", "highspy"), ("forecasts", "numpy")):
        (folder,) = (store / kind).iterdir()
        by_workers = libraries.read_all(folder, [])
        assert list(by_workers.values()) == [ours] * 13
        with monkeypatch.context() as patch:
            patch.setattr(libraries, "installed", lambda own=library: {**ours, own: "0.1"})
            libraries.record(folder, [min(by_workers)])
            patch.setattr(libraries, "installed", lambda: {**ours, "numba": "0.1"})
            libraries.record(folder, ["a window that the run does not use"])
        others[library] = f"{library} 0.1 (here {ours[library]})"
    with pytest.warns(TailcastWarning, match="scipy 0.1"):
        mixed = tailcast.run(tiny_study(), store, prices=prices, scheduler=scheduler)
    (detail,) = mixed.events.query("kind == 'mixed-libraries'")["detail"]
    assert f"with {', '.join(sorted(others.values()))}, so" in detail
    xr.testing.assert_equal(mixed.results, tiny_run.results)


def test_a_file_is_written_once_and_whole(tmp_path):
    write_json(tmp_path / "kept.json", 1)
    write_json(tmp_path / "kept.json", 2)
    with pytest.raises(KeyError), creating(tmp_path / "broken") as draft:
        draft.write_text("half")
        raise KeyError
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.json": "1\n"}


def test_a_newer_store_format_is_refused(tmp_path):
    write_json(tmp_path / "store.json", {"format": 99})
    with pytest.raises(InputError, match=r"format 99.*upgrade tailcast"):
        Store.at(tmp_path)


def test_the_default_store_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Store.at().root == tmp_path / "tailcast-store"
    monkeypatch.setenv("TAILCAST_STORE", "elsewhere")
    assert Store.at().root == tmp_path / "elsewhere"
