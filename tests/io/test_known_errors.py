import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescale as bs
from bayescale.data.field import as_field, layout_of

TABLE = pd.DataFrame({"depth": [12.0, 10.0, 10.5, 11.0], "K": [8.0, 2.0, np.nan, 4.0], "K_sd": [0.8, 0.1, np.nan, 1.0]})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"error": "k_SD"}, [0.1, 1.0, 0.8]),
        ({"error": "K_sd", "transform": "log"}, [0.05, 0.25, 0.1]),
        ({"error": "K_sd", "interval": (10.2, 13)}, [1.0, 0.8]),
        ({"value": "K", "error": 0.5}, [0.5, 0.5, 0.5]),
        ({"value": "K", "error": "0"}, [0, 0, 0]),
        ({"value": "K", "error": "10%", "transform": "log"}, [0.1, 0.1, 0.1]),
    ],
)
def test_each_error_stays_with_its_value(tmp_path, options, expected):
    TABLE.to_csv(tmp_path / "k.csv", index=False)
    layout = layout_of(bs.read(tmp_path / "k.csv", **options))
    assert np.sqrt(layout.error_variances) == pytest.approx(expected)
    assert layout_of(as_field(layout)).error_variances == pytest.approx(layout.error_variances)


def test_a_column_in_percent_is_a_share_of_each_value():
    data = bs.read(TABLE.rename(columns={"K": "K (mD)", "K_sd": "sd (%)"}), "K", error="sd")
    assert np.sqrt(layout_of(data).error_variances) == pytest.approx([0.002, 0.04, 0.064])


def test_a_grid_takes_its_errors_from_another_variable():
    values = np.random.default_rng(0).random((5, 6))
    coords = {"x": np.arange(5.0), "y": np.arange(6.0)[::-1]}
    grid = xr.Dataset({"k": (("x", "y"), values), "sd": (("x", "y"), values / 10)}, coords)
    layout = layout_of(bs.read(grid, "k", error="sd"))
    assert np.sqrt(layout.error_variances) == pytest.approx(layout.observed / 10)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TABLE, {"value": "K", "error": "sigma"}, "no column 'sigma'; give --error"),
        (TABLE, {"value": "K", "error": "K"}, "both the value and its error"),
        (TABLE, {"value": "K", "error": -1}, "missing or negative"),
        (TABLE.assign(K_sd=[1, np.nan, 1, 1]), {"error": "K_sd"}, "1 value.s. have a standard error that is missing"),
        (TABLE, {"value": "K", "error": [1, 2]}, "not a name or a number"),
        (TABLE, {"error": "K_sd", "transform": "cumsum"}, "not independent"),
        (np.arange(20.0), {"error": "sd"}, "no array 'sd'"),
    ],
)
def test_unusable_errors_are_refused(source, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.read(source, **options)


def test_errors_of_another_shape_are_refused():
    with pytest.raises(bs.InputError, match="give one for each, or one"):
        bs.Field(np.ones((4, 5)), error=np.ones(5))
