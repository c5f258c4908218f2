import numpy as np
import pytest
import xarray as xr

from support import small_study
from tailcast import InputError, Study
from tailcast.models.errors import StoreError
from tailcast.storage.cubes import Cube, CubeSpec, add_part, survey
from tailcast.storage.files import creating, write_json
from tailcast.storage.panel import to_returns
from tailcast.storage.store import Store, fingerprint


@pytest.fixture
def half_written(tmp_path, prices):
    """Four slots, of which the first and the last two are filled."""
    store, returns = Store.at(tmp_path), to_returns(prices)
    spec = CubeSpec(Study.parse(small_study()).recipe("hr"), 60, returns.assets)
    windows = [returns.window(60, stop) for stop in (60, 65, 70, 75)]
    names = [fingerprint(window) for window in windows]
    cube = Cube(store, add_part(store, spec, names, np.array([w.end for w in windows])))
    refits = {index: spec.recipe.refit(windows[index]) for index in (0, 2, 3)}
    cube.write(refits)
    return cube, refits, lambda: [done for _, done in survey(store, spec, names).values()]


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
