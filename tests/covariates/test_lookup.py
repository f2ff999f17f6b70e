import numpy as np
import pytest

import bayescale as bs
from bayescale.covariates.formations import Formations, checked_tops
from bayescale.covariates.lookup import column_at, field_at


def at(source, data, positions, labels=None):
    positions = np.array(positions, float).reshape(-1, data.dim)
    return field_at(source, "u", data, np.array(labels or [""] * len(positions)), positions)


LINE = bs.Field([0.0, 1.0], length_unit="m", axes=("DEPTH",))
MAP = bs.Field(np.zeros((2, 2)), axes=("x", "y"))


def test_a_log_is_read_between_its_samples_but_not_across_a_gap_or_past_its_ends():
    log = bs.Field([0.5, 1.5, np.nan, 3.5, 4.5, 20.5], coords=[10, 11, 12, 13, 14, 30], axes=("DEPT",))
    found = at(log, LINE, [10.25, 11.0, 11.2, 11.8, 13.5, 14.4, 20, 9])
    np.testing.assert_allclose(found, [0.75, 1.5, 1.5, np.nan, 4.0, 4.5, np.nan, np.nan])


def test_codes_and_labels_are_not_blended():
    log = bs.Field([1.0, 1.0, 5.0, 5.0])
    assert at(log, LINE, [1.4, 1.6]).tolist() == [1, 5]
    labels = column_at(log, np.array(["a", "a", "b", ""]), np.full(3, ""), np.array([[1.4], [1.6], [3.0]]))
    assert labels.tolist() == ["a", "b", ""]


def test_a_log_in_feet_serves_plugs_in_metres():
    log = bs.Field(np.arange(100.0) + 0.5, length_unit="ft", axes=("DEPT",))
    assert at(log, LINE, [3.048]) == pytest.approx(10.5)


def test_a_log_by_elevation_cannot_serve_one_by_depth():
    with pytest.raises(bs.InputError, match="do not match the data's DEPTH"):
        at(bs.Field([1.0, 2.0], axes=("elevation",)), LINE, [0.5])


def test_each_record_takes_its_own_wells_log():
    logs = bs.Field([1.0, 1.0, 2.0, 2.0], coords=[0, 1, 0, 1], groups=["A", "A", "B", "B"])
    np.testing.assert_array_equal(at(logs, LINE, [0, 0, 0], ["B", "A", "C"]), [2, 1, np.nan])


def test_a_raster_gives_the_cell_that_rasterio_gives(tmp_path):
    import rasterio

    values = np.random.default_rng(0).random((6, 9))
    transform = rasterio.transform.from_origin(1000, 5060, 10, 10)
    with rasterio.open(tmp_path / "u.tif", "w", "GTiff", 9, 6, 1, dtype="float64", transform=transform) as raster:
        raster.write(values, 1)
    places = np.random.default_rng(1).uniform([1000, 5000], [1090, 5060], (50, 2))
    with rasterio.open(tmp_path / "u.tif") as raster:
        expected = np.concatenate(list(raster.sample(places)))
    source = bs.read(tmp_path / "u.tif")
    assert np.array_equal(at(source, MAP, places), expected)
    assert np.isnan(at(source, MAP, [[995, 5010], [1010, 5066]])).all()
    boreholes = bs.Field(np.zeros((2, 2, 2)), axes=("x", "y", "depth"))
    assert np.array_equal(at(source, boreholes, np.c_[places, np.arange(50)]), expected)


def test_a_table_of_cells_is_a_raster_however_much_it_lacks():
    cells = np.array([[i, i + j] for i in range(12) for j in range(2)]) * 40.0
    source = bs.Field(np.arange(24.0), coords=cells, axes=("x", "y"))
    np.testing.assert_array_equal(at(source, MAP, [[45, 70], [400, 0]]), [3, np.nan])


def test_a_sample_on_a_top_is_of_the_formation_that_begins_there():
    log = bs.Field(np.arange(10.0), spacing=0.1)
    formations = Formations(checked_tops({"Chalk": 0.3, "Marl": 0.7}, [""]), log)
    found = formations.columns(np.full(4, ""), np.array([[0.1], [0.1 + 0.2], [0.69], [5]]))
    assert found["formation"].tolist() == ["above Chalk", "Chalk", "Chalk", "Marl"]
    assert found["below_top"] == pytest.approx([0.1, 0, 0.39, 4.3])


def test_each_well_may_have_its_own_tops():
    formations = Formations(checked_tops({"A": {"Chalk": 1}, "B": {"Chalk": 5}}, ["A", "B"]), LINE)
    found = formations.columns(np.array(["A", "B"]), np.array([[3.0], [3.0]]))
    assert found["formation"].tolist() == ["Chalk", "above Chalk"]
    with pytest.raises(bs.InputError, match="no tops for the record 'B'"):
        checked_tops({"A": {"Chalk": 1}}, ["A", "B"])
