"""The invariants, for the models that read highs, lows or factors, or roll their correlations."""

import json

import numpy as np
import pytest
import xarray as xr

import tailcast
from support import sample_bars, sample_prices

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:column taken")]

CLOSES = sample_prices(126, 3)
CLOSES.iloc[:12, 2] = np.nan
TABLE = sample_bars(CLOSES)
INDEX = sample_prices(126).mean(axis=1).rename("M")
READERS = {
    "factor": {"joint": {"family": "dynamic-factor", "factor": "M"}},
    "ranges": {"volatility": "range-gjr", "marginal": "t", "copula": "gaussian"},
    "both": {"joint": {"family": "adcc", "volatility": "range-gjr"}},
}
MODELS = {**READERS, "dcc": {"joint": "dcc"}, "shrunk": {"joint": "ledoit-wolf"}}
STUDY = {
    "data": {"factors": INDEX},
    "windows": [100],
    "scenarios": 256,
    "models": MODELS,
    "strategies": {
        "safest": {"model": "ranges", "objective": "min-risk"},
        "equal": {"objective": "equal-weight"},
    },
    "frontier": {"points": 3},
    "exceedance": {"levels": [0.9], "horizons": [1, 3]},
    "diagnostics": {"tests": ["cramer-von-mises"]},
}
DAY = CLOSES.index[112]


@pytest.fixture(scope="module")
def whole(tmp_path_factory, scheduler):
    return tailcast.run(STUDY, tmp_path_factory.mktemp("side"), prices=TABLE, scheduler=scheduler)


def test_later_rows_change_nothing_earlier_and_refit_only_their_readers(whole, scheduler):
    wider = TABLE.copy()
    wider.loc[wider.index > DAY, "High"] *= 1.05
    study = {**STUDY, "data": {"factors": INDEX.where(INDEX.index <= DAY, 0.9 * INDEX)}}
    other = tailcast.run(study, whole.path.parent.parent, prices=wider, scheduler=scheduler)
    assert other.work["fitted"] == 3 * len(READERS)
    before, after = (run.results["value_at_risk"] for run in (whole, other))
    known = {"date": slice(None, CLOSES.index[113])}
    xr.testing.assert_equal(before.sel(known), after.sel(known))
    # The day after that is still forecast by the same refit, rolled forward.
    moved = abs(after - before).sel(date=CLOSES.index[114]) > 0
    by_model = moved.any([name for name in moved.dims if name != "model"]).to_series()
    assert set(by_model.index[by_model]) == set(READERS)


def test_updates_from_a_file_of_the_last_days_end_where_one_run_does(whole, scheduler, tmp_path):
    options = {"scheduler": scheduler, "stale_after": 10**6, "batch_size": 2}
    path = tmp_path / "study.yaml"
    path.write_text(json.dumps({**STUDY, "data": {"prices": "bars.csv", "factors": "index.csv"}}))

    def update(rows):
        TABLE[rows].to_csv(tmp_path / "bars.csv")
        INDEX[rows].to_csv(tmp_path / "index.csv")
        return tailcast.update(path, tmp_path / "store", **options)

    update(slice(113))
    news = update(slice(20, None))
    assert news.run.work["fitted"] == 3 * len(MODELS)
    xr.testing.assert_equal(news.run.results, whole.results)
    assert not update(slice(20, None)).fresh


def test_a_sweep_fits_each_filter_on_its_own_series(whole, scheduler, tmp_path):
    grid = {"models.ranges.volatility": ["gjr", "range-gjr"]}
    study = {**STUDY, "models": {"ranges": READERS["ranges"]}, "diagnostics": None}
    swept = tailcast.sweep(study, grid, tmp_path, prices=TABLE, scheduler=scheduler)
    runs = swept.table("variants")["run"]
    plain, ranged = (swept.run(run).results["weights"] for run in runs)
    xr.testing.assert_equal(ranged, whole.results["weights"])
    assert not plain.equals(ranged)
