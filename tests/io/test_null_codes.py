"""Cells that hold no measurement, though they hold a number."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from writers import esri, gef, las_head, las_set, table

import bayescale as bs

SONIC = 98 + np.random.default_rng(0).standard_normal(400).cumsum()


@pytest.mark.parametrize("code", [-999.25, -999, -9999, 9999], ids=["declared", "undeclared", "another", "high"])
@pytest.mark.parametrize("weights", [[0.3, 0.7], [0.2] * 5], ids=["resampled", "smoothed"])
def test_values_that_are_blended_with_a_code_are_out(write, code, weights):
    is_absent = (np.arange(400) < 40) | (np.abs(np.arange(400) - 200) < 15)
    values = np.convolve(np.where(is_absent, code, SONIC), weights, "valid").round(4)
    is_clean = np.convolve(is_absent, weights, "valid") == 0
    frame = pd.DataFrame({"Depth": 1500 + 0.125 * np.arange(len(values)), "DT": values})
    data = bs.read(write("log.las", las_head("2.0") + las_set(frame)))
    np.testing.assert_array_equal(data.values, np.where(is_clean, values, np.nan))
    assert any("blended" in text for text in data.warnings)


def test_the_blended_edge_of_a_raster_is_out(write):
    grid = np.random.default_rng(0).uniform(10, 30, (40, 50))
    grid[:, :4], grid[:, 4] = -9999, -4000
    assert bs.read(write("map.asc", esri(grid, "cellsize 25\nNODATA_value -9999\n"))).n == 40 * 45


def test_a_spike_that_is_clear_of_the_gaps_or_away_from_the_code_stays():
    values = np.r_[[-999.25] * 20, 400, SONIC]
    values[200] = -21.6
    assert bs.read(values).n == 401


def test_the_open_hole_above_a_cone_test_is_out(write):
    frame = table(0, 300).assign(Depth=(0.02 * np.arange(1, 301)).round(2))
    data = bs.read(write("cone.gef", gef(frame, "#MEASUREMENTVAR= 13, 1.5, m, pre-excavated depth\n")), 2)
    assert data.n == 226 and data.coords.min() == 1.5


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_unsigned_bytes_have_an_unsigned_range(write, engine):
    values = np.random.default_rng(0).permutation(256).astype("uint8")
    labels = {"_Unsigned": "true", "valid_range": np.uint8([0, 250]).view("int8")}
    array = xr.DataArray(values.view("int8"), dims="x", name="k", attrs=labels)
    for source in (array, write("k.nc", bytes(array.to_netcdf(engine=engine)))):
        np.testing.assert_array_equal(bs.read(source).values, np.where(values > 250, np.nan, values))
