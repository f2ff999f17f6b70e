"""Labels, summaries, files and figures."""

from dataclasses import replace

import lasio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescale as bs
from bayescale.report.figures import panels, sheet

TPV = bs.TPV(1.0, 0.3, 0.3, 40.0)


@pytest.fixture(scope="module")
def gappy():
    """Its depths fall, and are rounded."""
    values = bs.simulate(TPV, 300, spacing=0.1524, random_seed=1).values.copy()
    values[[*range(5), *range(100, 110), 200]] = np.nan
    depths = (2500 - 0.1524 * np.arange(300)).round(2)
    return bs.Field(values, coords=depths, name="=Φ: a.b\n~A", unit="v/v", length_unit="m", axes=("MD",))


@pytest.fixture(scope="module")
def on_a_map(drawn):
    coords = np.random.default_rng(0).random((40, 2)) * 20
    data = replace(bs.simulate(TPV, coords=coords, random_seed=1), name="K m/s", length_unit="m", axes=("E", "N"))
    return drawn(data, TPV, bs.Field(np.zeros((7, 5)), (3.0, 4.0), origin=(1.0, 2.0), descending=(1,)), 6)


def test_a_grid_keeps_its_axes_and_the_summaries_are_those_of_the_draws(on_a_map, monkeypatch):
    monkeypatch.setattr("bayescale.prediction.results._CHUNK_VALUES", 50)
    draws = on_a_map.draws
    assert draws.dims == ("draw", "E", "N") and draws.N.to_numpy().tolist() == [18, 14, 10, 6, 2]
    assert draws.E.units == "m" and on_a_map.sd.long_name == "K m/s"
    xr.testing.assert_allclose(on_a_map.mean, draws.mean("draw"))
    xr.testing.assert_allclose(on_a_map.sd, draws.std("draw", ddof=1))
    xr.testing.assert_allclose(on_a_map.quantile(0.5), draws.quantile(0.5, "draw"))
    np.testing.assert_allclose(on_a_map.exceedance([-1, 1])[1], (draws > 1).mean("draw"))
    with pytest.raises(bs.InputError, match="from 0 to 1"):
        on_a_map.quantile(95)


def test_a_files_own_depths_are_the_samples(drawn, gappy):
    everywhere = drawn(gappy, TPV, gappy, 3)
    seen = np.isfinite(gappy.values[5:])
    assert (gappy.coords[5:, 0] == everywhere.draws.MD).all()
    assert (everywhere.draws[:, seen] == gappy.values[5:][seen]).all()
    np.testing.assert_allclose(drawn(gappy, TPV).draws.MD, gappy.coords[5:, 0][~seen][::-1], atol=0.011)


def test_a_filled_log_is_read_back_by_lasio(drawn, gappy, tmp_path):
    prediction = drawn(gappy, TPV)
    prediction.save(tmp_path / "filled.las", thresholds=[0.5])
    las = lasio.read(tmp_path / "filled.las")
    filled = las["FILLED"] == 1
    assert las.curves[0].unit == "m" and las.curves[1].unit == "v/v" and filled.sum() == 11
    np.testing.assert_allclose(las.index, gappy.coords[:4:-1, 0], atol=0.011)
    np.testing.assert_allclose(las.data[~filled, 1], gappy.values[:4:-1][~filled], rtol=1e-6)
    np.testing.assert_allclose(las.data[filled, 1:3].T, [prediction.mean, prediction.sd], rtol=1e-6)
    drawn(gappy, TPV, gappy, 2).save(tmp_path / "all.las")
    assert (lasio.read(tmp_path / "all.las")["FILLED"] == filled).all()
    prediction.save(tmp_path / "one.las", draw=7)
    np.testing.assert_allclose(lasio.read(tmp_path / "one.las").data[filled, 1], prediction.draws[7], rtol=1e-6)


def test_grid_files_put_each_value_in_its_cell(on_a_map, tmp_path):
    for suffix in ("nc", "csv", "gslib"):
        on_a_map.save(tmp_path / f"p.{suffix}", thresholds=[0.0])
    on_a_map.save(tmp_path / "p.grdecl", draw=2, keyword="PERMX")
    with xr.open_dataset(tmp_path / "p.nc") as saved:
        xr.testing.assert_identical(saved.draws.rename(None), on_a_map.draws.transpose("draw", "N", "E"))
        assert saved.exceedance.dims == ("threshold", "N", "E")
    table = pd.read_csv(tmp_path / "p.csv").set_index(["E", "N"])
    assert list(table) == ["mean", "sd", "q05", "q50", "q95", "above_0"]
    assert table["mean"][4, 14] == pytest.approx(float(on_a_map.mean.sel(E=4, N=14)))
    expected = on_a_map.draws[2].sortby("N").to_numpy()
    np.testing.assert_allclose(np.loadtxt(tmp_path / "p.gslib", skiprows=14)[:, 8], expected.T.ravel(), rtol=1e-6)
    gslib = bs.read(tmp_path / "p.gslib", "draw_2")
    assert (gslib.origin, gslib.spacing) == ((1, 2), (3, 4))
    grdecl = bs.read(tmp_path / "p.grdecl", "PERMX")
    np.testing.assert_allclose(grdecl.values, expected, rtol=1e-6)
    assert grdecl.spacing == (3, 4)


def test_a_file_that_cannot_hold_the_prediction_is_refused(drawn, gappy, on_a_map, tmp_path):
    for prediction, name, options, message in [
        (on_a_map, "p.las", {}, "LAS holds a log"),
        (drawn(gappy, TPV), "p.gslib", {}, "holds a grid"),
        (on_a_map, "p.txt", {}, "use one of"),
        (on_a_map, "p.grdecl", {"keyword": "A /\nEND"}, "keyword"),
        (on_a_map, "p.grdecl", {"draw": 6}, "no draw 6"),
    ]:
        with pytest.raises(bs.InputError, match=message):
            prediction.save(tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []


def test_figures_show_the_draws(drawn, gappy, on_a_map):
    whole, close = sheet(panels(drawn(gappy, TPV))).axes
    assert whole.get_xlabel() == "MD (m)" and len(whole.collections[0].get_paths()) == 2  # a band in each gap
    assert len(close.lines) == 4
    mean = sheet(panels(on_a_map)).axes[0]
    np.testing.assert_allclose(mean.collections[0].get_array(), on_a_map.mean.T)


def test_the_commands(cli, root, tmp_path):
    saved = root / "tests/fixtures/release-0.1.0/points.nc"
    (tmp_path / "at.csv").write_text("name,Y,X\nA,2,5\nB,3,6\n")
    found = cli("predict", saved, "--at", tmp_path / "at.csv", "--above", "0", "--seed", 1, "--json")
    expected = bs.load(saved).predict([[5, 2], [6, 3]], random_seed=1)
    assert [row["mean"] for row in found["table"]] == expected.mean.to_numpy().tolist()
    assert [row["above_0"] for row in found["table"]] == expected.exceedance(0).to_numpy().tolist()

    grid = ["predict", saved, "--grid", "0:1:0.25,3", "--draws", 2, "--out", tmp_path / "run", "--format", "grdecl,nc"]
    assert "5 × 3 positions" in cli(*grid)
    files = {path.relative_to(tmp_path / "run").as_posix() for path in (tmp_path / "run").rglob("*.*")}
    assert files == {f"prediction.{end}" for end in ("grdecl", "nc", "json", "png")} | {
        "draws/0.grdecl",
        "draws/1.grdecl",
    }
    assert "--force" in cli(*grid, fails=True)
    for arguments, message in [
        (["--grid", "5"], "The fit is 2-D"),
        (["--grid", "5,0:1:0"], "MIN:MAX:STEP"),
        (["--grid", "99999,99999"], "past the limit"),
        (["--grid", "5,5", "--everywhere"], "give one of them"),
        (["--everywhere", "--record", "B"], "no record"),
        (["--everywhere", "--out", tmp_path / "p.las"], "LAS holds a log"),
        (["--everywhere", "--value", "K"], "finished fit"),
    ]:
        assert message in cli("predict", saved, *arguments, fails=True)

    scores = cli("validate", saved, "--folds", 2, "--draws", 20, "--out", tmp_path / "run", "--seed", 1, "--json")
    assert (scores["scheme"], scores["refitted"], scores["n"]) == ("points", False, 12)
    assert len(pd.read_csv(tmp_path / "run/validation-points.csv")) == 12 and (tmp_path / "run/validation.png").exists()
