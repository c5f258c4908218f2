"""The store encodes zarr itself, so zarr and xarray are the reference in both directions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tailcast.storage.store.datasets import load_dataset, write_dataset


@pytest.fixture
def dataset():
    values = np.random.default_rng(0).normal(size=(5, 3, 2))
    values[:2] = np.nan
    coords = {
        "date": pd.bdate_range("1969-12-29", periods=5).as_unit("ns"),
        "asset": np.array(["Nestlé", "", "日本"], object),
        "flag": [False, True],
        "window": [250, 500],
        "moment": pd.to_datetime(["2020-01-01 12:00:01"]).as_unit("ns"),
        "nothing": np.array([], float),
    }
    variables = {
        "values": (("date", "asset", "flag"), values),
        "turned": (("flag", "asset", "date"), values.T),
        "empty": (("nothing", "window"), np.zeros((0, 2))),
        "scalar": ((), 0.5),
    }
    return xr.Dataset(variables, coords, {"study": "é"})


def test_xarray_reads_what_the_store_writes(dataset, tmp_path):
    checksums = write_dataset(tmp_path / "a.zarr", dataset)
    xr.testing.assert_identical(load_dataset(tmp_path / "a.zarr", checksums), dataset)
    theirs = xr.open_zarr(tmp_path / "a.zarr", consolidated=False, chunks=None)
    xr.testing.assert_identical(theirs.assign_coords(asset=theirs.asset.astype(object)), dataset)


def test_the_store_reads_what_xarray_wrote_in_ragged_and_absent_chunks(dataset, tmp_path):
    encoding = {"values": {"chunks": (2, 2, 1)}, "date": {"chunks": (3,)}}
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=3, consolidated=False, encoding=encoding)
    assert not (tmp_path / "a.zarr/values/c/0").exists()
    xr.testing.assert_identical(load_dataset(tmp_path / "a.zarr"), dataset)
