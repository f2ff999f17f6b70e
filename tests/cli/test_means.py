import numpy as np
import pandas as pd
import pytest
import rasterio

import bayescale as bs

KNOWN = ["--variogram", "power", "--family", "gaussian", "--isotropic", "--no-nugget", "--seed", 1]
KNOWN += ["--prior", "H=0.3", "--prior", "B=0.01"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Heads that follow the ground, which a raster and a table of its cells also have."""
    monkeypatch.chdir(tmp_path)
    x, y = np.meshgrid(np.arange(5, 200, 10.0), np.arange(95, 0, -10.0))
    ground = 50 + 10 * np.sin(x / 9) + y / 10
    header = "ncols 20\nnrows 10\nxllcorner 0\nyllcorner 0\ncellsize 10"
    np.savetxt("dem.asc", ground, header=header, comments="")
    pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "ground": ground.ravel()})[5:].to_csv("cells.csv", index=False)
    places = np.random.default_rng(0).random((110, 2)) * [200, 100]
    at_wells = ground[9 - (places[:, 1] // 10).astype(int), (places[:, 0] // 10).astype(int)]
    heads = bs.simulate(bs.Power(0.01, 0.3), coords=places, mean=0.8 * at_wells, random_seed=0).values
    wells = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "head": heads})
    wells.to_csv("bare.csv", index=False)
    wells.assign(ground=at_wells).to_csv("wells.csv", index=False)
    return ground


@pytest.mark.extra
def test_a_map_in_one_command_from_a_column_or_from_a_raster(cli, folder):
    cli("predict", "wells.csv", "--mean", "ground", *KNOWN, "--at", "cells.csv", "--draws", 50, "--out", "a.tif")
    with rasterio.open("a.tif") as raster:
        mean = raster.read(1, masked=True)
    assert mean.mask.ravel().tolist() == [True] * 5 + [False] * 195 and np.abs(mean - 0.8 * folder).max() < 1.5

    fit = cli("fit", "bare.csv", "--mean", "ground", "--covariates", "ground=dem.asc", *KNOWN, "--out", "run", "--json")
    assert fit["posterior"]["mean[ground]"]["median"] == pytest.approx(0.8, abs=0.02)
    cli("predict", "run/fit.nc", "--grid", "5:195:10,5:95:10", "--draws", 50, "--seed", 1, "--out", "b.tif")
    with rasterio.open("b.tif") as raster:
        assert np.abs(raster.read(1) - mean).max() < 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "bare.csv", "--mean", "ground"], "neither a column of bare.csv"),
        (["fit", "bare.csv", "--mean", "ground", "--covariates", "dem.asc"], "NAME=FILE"),
        (["fit", "bare.csv", "--covariates", "dem.asc"], "needs a formula"),
        (["fit", "wells.csv", "--mean", "x", "--mean", "y"], "given twice"),
        (["fit", "bare.csv", "--tops", "10,20"], "Tops need a depth"),
        (["fit", "bare.csv", "--mean", "I(print(x))"], "not Python"),
        (["compare", "bare.csv", "--mean", "x", "--mean", "y", "--likelihood", "lags"], "cannot rank means"),
    ],
)
def test_a_bad_request_is_one_line(cli, folder, arguments, message):
    assert message in cli(*arguments, fails=True)


@pytest.mark.extra
def test_wells_in_one_file_take_their_own_tops(cli, tmp_path):
    depths = np.arange(200.0)
    logs = bs.simulate(bs.Power(0.01, 0.3), 200, realizations=2, random_seed=0).values
    steps = 5.0 * np.r_[depths >= 60, depths >= 130]
    table = pd.DataFrame({"well": np.repeat(["A", "B"], 200), "depth": np.tile(depths, 2), "phi": logs + steps})
    table.to_csv(tmp_path / "logs.csv", index=False)
    (tmp_path / "tops.csv").write_text("well,formation,top\nA,Marl,0\nA,Chalk,60\nB,Marl,0\nB,Chalk,130\n")
    found = cli("fit", tmp_path / "logs.csv", "--tops", tmp_path / "tops.csv", *KNOWN, "--json")["posterior"]
    assert found["level[Chalk]"]["median"] - found["level[Marl]"]["median"] == pytest.approx(5, abs=0.3)
