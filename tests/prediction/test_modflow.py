"""Predictions on a MODFLOW 6 model's own grid, and the arrays that it reads."""

import shutil
from dataclasses import replace

import flopy
import numpy as np
import pandas as pd
import pytest
import shapely
from flow_oracles import simulation

import bayescale as bs
from bayescale.io.writers.modflow import ModelArrays, to_model_unit
from bayescale.prediction.predict import checked_targets

#: So smooth that the data fix a plane, and a cell's geometric mean is that plane at its centre.
SMOOTH = bs.TPV(1e-6, 0.9, 3e3, 1e4)
SLOPES = np.array([0.02, -0.03, 0.2])
PLACES = np.random.default_rng(1).uniform([80, 190, -1], [150, 260, 11], (50, 3))
LABELS = {"name": "ln K", "unit": "ln m/s", "length_unit": "m"}
PLANE = bs.Field((PLACES - PLACES.mean(0)) @ SLOPES - 9, coords=PLACES, axes=("x", "y", "elevation"), **LABELS)
TOP = 10 + np.random.default_rng(2).uniform(-1, 1, (3, 4))
IDOMAIN = np.where(np.arange(24).reshape(2, 3, 4) % 11 == 6, [[[0]], [[-1]]], 1)
PLACED = {"xorigin": 100.0, "yorigin": 200.0, "angrot": 30.0}
DIS = {"nlay": 2, "nrow": 3, "ncol": 4, "delr": [5, 10, 20, 5.0], "delc": [12, 6, 15.0], **PLACED}
DIS |= {"top": TOP, "botm": [TOP / 2, TOP / 10], "idomain": IDOMAIN}
CORNERS = [(0, 0), (20, 0), (40, 0), (0, 30), (20, 30), (40, 30), (30, 40)]
CELLS = [(0, 3, 4, 1), (1, 4, 2), (2, 4, 6, 5)]
MIDDLES = [shapely.Polygon([CORNERS[k] for k in cell]).centroid for cell in CELLS]
DISV = {"nlay": 2, "ncpl": 3, "top": [10, 9, 8], "botm": [5, 1], **PLACED}
DISV["vertices"] = [(k, *corner) for k, corner in enumerate(CORNERS)]
DISV["cell2d"] = [(k, MIDDLES[k].x, MIDDLES[k].y, len(cell), *cell) for k, cell in enumerate(CELLS)]


def model_of(folder, dis=DIS, **npf):
    sim, model = simulation(folder, **dis)
    flopy.mf6.ModflowGwfnpf(model, **npf)
    return sim, model


def plane_at_centres(grid, slopes=SLOPES):
    x, y, z = np.broadcast_arrays(*grid.xyzcellcenters)
    return (np.stack([x, y, z], -1) - PLACES.mean(0)) @ slopes - 9


@pytest.mark.parametrize("dis", [DIS, DISV], ids=["rows and columns", "vertices"])
@pytest.mark.parametrize("axes", [("x", "y", "elevation"), ("depth", "northing", "easting")])
def test_each_cell_is_where_flopy_has_it(drawn, tmp_path, dis, axes):
    data = PLANE if axes[0] == "x" else bs.Field(PLANE.values, coords=PLACES[:, ::-1] * [-1, 1, 1], axes=axes, **LABELS)
    _, model = model_of(tmp_path, dis)
    expected = np.where(model.modelgrid.idomain > 0, plane_at_centres(model.modelgrid), np.nan)
    for average in (None, "geometric"):
        found = drawn(data, SMOOTH, model, 4, average=average)
        np.testing.assert_allclose(np.log(found.draws[0]), expected, atol=0.02)
    assert found.draws.dims[1:] == (("layer", "row", "column") if dis is DIS else ("layer", "cell"))
    assert len(bs.plot(found, layer=0).collections[0].get_paths()) == np.isfinite(expected[0]).sum()


def test_k_lies_along_the_rows_of_a_turned_model(drawn, tmp_path):
    """ln K rises along the rows alone, so flow along them meets the harmonic mean, and other flow the arithmetic."""
    slopes = 0.1 * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6), 0])
    data = replace(PLANE, values=(PLACES - PLACES.mean(0)) @ slopes - 9)
    _, model = model_of(tmp_path, DIS | {"idomain": 1})
    found = drawn(data, SMOOTH, model, 4, average="flow").draws[0]
    half = 0.1 * np.array(DIS["delr"]) / 2
    excess = np.log(np.sinh(half) / half)
    expected = plane_at_centres(model.modelgrid, slopes) + np.array([-1, 1, 1])[:, None, None, None] * excess
    assert found.axis.values.tolist() == ["k", "k22", "k33"] and excess.max() > 0.15
    np.testing.assert_allclose(np.log(found), expected, atol=0.05)


def test_a_map_gives_one_layer_and_a_log_gives_layers(drawn, tmp_path):
    _, model = model_of(tmp_path)
    on_map = drawn(
        replace(PLANE, coords=PLACES[:, :2], axes=("x", "y")), bs.TPV(0.1, 0.3, 1, 30), model, 4, average="flow"
    )
    assert on_map.draws.dims == ("draw", "axis", "row", "column") and (on_map.draws[:, 2] >= on_map.draws[:, 0]).all()
    on_map.save_modflow(tmp_path / "arrays")
    assert sorted(path.name for path in (tmp_path / "arrays/draw_3").iterdir()) == ["k.txt", "k22.txt", "k33.txt"]
    log = bs.Field(PLANE.values, coords=PLACES[:, 2], axes=("elevation",), **LABELS)
    k, k22, k33 = drawn(log, bs.TPV(0.1, 0.3, 1, 30), model, 4, average="flow").draws[0].values[:, IDOMAIN > 0]
    assert (k == k22).all() and (k33 < k).all()


@pytest.mark.parametrize("dis", [DIS, DISV], ids=["rows and columns", "vertices"])
def test_modflow_runs_on_the_arrays_and_has_them_in_its_own_units(drawn, mf6, tmp_path, dis):
    sim, model = model_of(tmp_path / "model", dis)
    rest = (0,) * (len(model.modelgrid.shape) - 1)
    last = tuple(np.array(model.modelgrid.shape) - 1)
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[((0, *rest), 11.0), (last, 10.0)])
    prediction = drawn(PLANE, bs.TPV(0.1, 0.3, 1, 30), sim, 3, average="flow")
    prediction.save_modflow(tmp_path / "arrays")

    def inflow():
        assert sim.run_simulation(silent=True)[0]
        return model.output.budget().get_data(text="CHD")[0]["q"].max()

    for name, values in zip(("k", "k22", "k33"), prediction.draws[2].fillna(1).values, strict=True):
        getattr(model.npf, name).set_data(86_400 * values)
    sim.write_simulation(silent=True)
    expected = inflow()
    lines = (tmp_path / "arrays/griddata.txt").read_text()
    (tmp_path / "model/site.npf").write_text(f"BEGIN griddata\nicelltype\nCONSTANT 0\n{lines}END griddata\n")
    shutil.copytree(tmp_path / "arrays/draw_2", tmp_path / "model", dirs_exist_ok=True)
    assert inflow() == pytest.approx(expected, rel=1e-5)
    shutil.copytree(tmp_path / "arrays/draw_1", tmp_path / "model", dirs_exist_ok=True)
    assert inflow() != pytest.approx(expected, rel=1e-3)


def test_the_arrays_replace_an_earlier_set_only_when_forced_and_spare_other_files(drawn, tmp_path):
    _, model = model_of(tmp_path)
    drawn(PLANE, SMOOTH, model, 3).save_modflow(tmp_path / "arrays")
    (tmp_path / "arrays/draw_1/heads.hds").write_text("mine")
    fewer = drawn(PLANE, SMOOTH, model, 1)
    with pytest.raises(bs.InputError, match="exists"):
        fewer.save_modflow(tmp_path / "arrays")
    fewer.save_modflow(tmp_path / "arrays", force=True)
    left = {path.parent.name: path.name for path in sorted((tmp_path / "arrays").glob("draw_*/*"))}
    assert left == {"draw_0": "k_layer2.txt", "draw_1": "heads.hds"}
    assert (np.loadtxt(tmp_path / "arrays/draw_0/k33_layer1.txt") > 0).all()


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("K", "m/s", 86_400),
        ("Hydraulic_conductivity_m/s", "", 86_400),
        ("K", "ft/day", 0.3048),
        ("K", "cm s-1", 864),
        ("K_m_per_d", "", 1),
        ("K", "mD", None),
        ("T", "m2/s", None),
        ("T", "m^2/d", None),
        ("K", "", None),
    ],
)
def test_a_unit_of_conductivity_is_known_or_said_not_to_be(name, unit, expected):
    factor, sentence = to_model_unit(ModelArrays(np.ones((1, 1), bool), "m", "days"), name, unit)
    assert factor == pytest.approx(expected) and ("not converted" in sentence) == (expected is None)


def targets(data, model):
    return checked_targets(data, data._layout, model, 1, "recorded", None, "flow")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"length_units": "feet"}, "The model's lengths are in ft, and the data's in m"),
        ({"xorigin": 5e5}, "The grid misses the data: along x"),
        ({"top": 110.0, "botm": [105, 100]}, "The grid misses the data: along elevation"),
        ({"botm": [5, 5]}, "11 active cell"),
        ({"idomain": 0}, "Every cell"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(tmp_path, change, message):
    with pytest.raises(bs.InputError, match=message):
        targets(PLANE, model_of(tmp_path, DIS | change)[1])


def test_an_unknown_unit_and_a_ratio_for_k33_are_warned_of(tmp_path):
    assert not targets(PLANE, model_of(tmp_path)[1]).warnings
    first, second = targets(PLANE, model_of(tmp_path, DIS | {"length_units": "unknown"}, k33overk=True)[1]).warnings
    assert first.startswith("The model names no unit of length") and "K33OVERK" in second


def test_the_command_takes_a_simulations_name_file(cli, quick, tmp_path):
    table = {"x (m)": PLACES[:, 0], "y (m)": PLACES[:, 1], "K (m/s)": np.exp(PLANE.values)}
    pd.DataFrame(table).to_csv("k.csv", index=False)
    model_of(tmp_path / "model")[0].write_simulation(silent=True)
    common = "predict", "k.csv", "--transform", "log", "--at", "model/mfsim.nam", "--average", "flow", "--out", "out"
    assert "no logarithms" in cli(*common, "--no-back-transform", fails=True)
    facts = cli(*common, "--draws", 3, "--json")
    written = np.array([np.loadtxt(f"out/modflow/draw_{draw}/k22.txt") for draw in range(3)])
    means = pd.DataFrame(facts["table"]).query("axis == 'k22'")["mean"]
    np.testing.assert_allclose(written.mean(0).ravel(), 86_400 * means, rtol=1e-5)
