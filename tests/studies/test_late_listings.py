"""A study of 50 EURO STOXX stocks as downloaded, several of which list late."""

import numpy as np
import pandas as pd
import pytest

import tailcast

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def test_it_runs_to_the_end_and_holds_only_listed_stocks(data_folder, tmp_path):
    path = data_folder / "eurostoxx50_constituents_qrmdata.csv.gz"
    study = {
        "windows": 250,
        "rebalance": 60,
        "scenarios": 2048,
        "models": {"best": "recommended"},
        "strategies": {
            "safest": {"model": "best", "objective": "min-risk"},
            "equal": {"objective": "equal-weight"},
        },
        "exceedance": {"levels": [0.95, 0.99]},
    }
    run = tailcast.run(study, tmp_path, prices=path)
    raw = pd.read_csv(path, index_col=0, parse_dates=True)
    results = run.results.sel(window=250)
    assert results.indexes["date"].equals(raw.index[251:])
    assert np.isfinite(results["returns"]).all()
    assert np.isfinite(results["value_at_risk"]).all()

    full = raw.ffill(limit=10).notna().rolling(251).sum().loc[results.indexes["refit"]] == 251
    assert not full.iloc[0].all()
    equal, safest = (results["weights"].sel(strategy=name) for name in ("equal", "safest"))
    np.testing.assert_allclose(equal, full.div(full.sum(axis=1), axis=0))
    assert not safest.to_numpy()[~full].any()
    joined = run.events.query("kind == 'asset-joined'")["asset"]
    assert set(full.columns[~full.iloc[0] & full.any()]) <= set(joined)
