"""store-v1.zip holds a store of format 1 and its export. Every later release must open it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import tailcast
from tailcast.models import copula_from_dict, marginal_from_dict


def test_a_store_of_format_1_opens_whole(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("store-v1.zip"), tmp_path)
    run = tailcast.open_run(store=tmp_path / "store")
    run.export(tmp_path / "now")
    stored = list((tmp_path / "export").glob("*.csv"))
    assert len(stored) == 9
    for path in stored:
        expected, found = pd.read_csv(path), pd.read_csv(tmp_path / "now" / path.name)
        pd.testing.assert_frame_equal(found[expected.columns], expected)

    cube = run.scenarios("history", 60)
    np.testing.assert_allclose(cube[0], run.prices.pct_change()[1:61], rtol=1e-6)
    fit = run.fit("hr", 60, cube.indexes["date"][0])
    assert marginal_from_dict(fit["marginals"]["BAC"]).ppf(0.01) < 0
    assert copula_from_dict(fit["copula"]).family == "clayton"
    assert "Efficient frontiers" in run.report().read_text()
