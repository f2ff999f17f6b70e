"""pandas, xarray and the CF conventions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescale as bs

GRID = np.random.default_rng(0).uniform(0.1, 0.3, (100, 8))


@pytest.fixture(params=["object", "file"])
def read(request, write):
    def through_a_file(array, **options):
        return bs.read(write("a.nc", bytes(array.to_netcdf(engine="h5netcdf"))), **options)

    return bs.read if request.param == "object" else through_a_file


@pytest.mark.parametrize("order", [1, -1])
def test_an_interval_is_in_the_grids_own_depths(read, order):
    array = xr.DataArray(GRID, {"depth": np.arange(20.0, 120), "x": np.arange(8.0)}, name="k")[::order]
    record = read(array, interval=(30, 60))._layout.records[0]
    assert record.origin[0] == 30 and np.array_equal(record.values, GRID[10:41])


def test_auxiliary_coordinates_make_points(read):
    array = xr.DataArray(GRID[:, 0], {"x": ("obs", GRID[:, 1]), "y": ("obs", GRID[:, 2])}, "obs", name="k")
    np.testing.assert_array_equal(read(array).coords, GRID[:, 1:3])


def test_positions_on_one_axis_are_kept(read):
    data = read(xr.DataArray(GRID, {"z": 0.5 * np.arange(100)}, ("z", "x"), name="k"))
    assert data.spacing == (0.5, 1) and "none along x" in data.warnings[0]


@pytest.mark.parametrize("index", [pd.date_range("2020-01-01", periods=100), pd.Index(np.arange(100))])
def test_a_gap_in_the_index_stays(read, index):
    series = pd.Series(GRID[:, 0], index, name="k").drop(index[40:70])
    for data in (bs.read(series), read(series.to_xarray())):
        assert (data.n, data.describe()["missing"], data.spacing) == (70, 30, 1)


@pytest.mark.parametrize("attributes", [{"valid_range": np.int16([0, 10_000])}, {}], ids=["range", "default fill"])
def test_packed_values_outside_the_valid_range_are_missing(read, attributes):
    packed = (1e4 * GRID).round().astype("int16")
    packed[5:9] = -32767
    data = read(xr.DataArray(packed, dims=("z", "x"), name="k", attrs={"scale_factor": 1e-4, **attributes}))
    np.testing.assert_allclose(data.values, np.where(packed < 0, np.nan, GRID), atol=6e-5)
