import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescale as bs


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {"Depth": 100 + np.arange(40) / 2, "K": rng.random(40), "Ni (ppm)": rng.random(40)}
    return pd.DataFrame(columns | {"Rock": ["sand"] * 20 + ["clay"] * 19 + [None]})


def test_columns_come_with_their_rows_and_a_covariate_is_not_taken_for_the_value(table, tmp_path):
    table.loc[3, "Ni (ppm)"] = -999.25
    table.iloc[::-1].to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    data = bs.read(tmp_path / "a.csv", covariates=["ni", "Rock", "Depth"])
    assert data.name == "K" and list(data.covariates) == ["ni", "Rock"]
    np.testing.assert_allclose(data.covariates["ni"][::-1], table["Ni (ppm)"].where(table.index != 3))
    assert data.covariates["Rock"][[0, 1, -1]].tolist() == ["", "clay", "sand"]
    assert any("of ni are -999.25" in text for text in data.warnings)


def test_labels_that_differ_only_in_their_capitals_are_one(table):
    table.loc[0, "Rock"] = "Sand"
    data = bs.read(table, "K", covariates=["Rock"])
    assert data.covariates["Rock"][0] == "sand" and "'Sand' and 'sand' are taken for one" in data.warnings[0]


def test_a_missing_column_and_the_value_itself_are_refused(table):
    with pytest.raises(bs.InputError, match="no column 'Zn'"):
        bs.read(table, "K", covariates=["Zn"])
    with pytest.raises(bs.InputError, match="both the value and a covariate"):
        bs.read(table, "K", covariates=["k"])
    with pytest.raises(bs.InputError, match=r"has the shape \(3,\)"):
        bs.Field(table.K, covariates={"u": [1, 2, 3]})


def test_another_variable_of_a_grid_and_another_file(table, tmp_path):
    rng = np.random.default_rng(0)
    grid = xr.Dataset({name: (("y", "x"), rng.random((5, 6))) for name in ("head", "ground")})
    data = bs.read(grid.assign_coords(y=np.arange(5.0), x=np.arange(6.0)), "head", covariates=["ground"])
    assert np.array_equal(data.covariates["ground"], grid.ground)
    table.to_csv(tmp_path / "logs.csv", index=False)
    plugs = bs.read(table[["Depth", "K"]], covariates={"Ni": tmp_path / "logs.csv"})
    assert np.allclose(plugs.covariates["Ni"].values, table["Ni (ppm)"])


def test_the_warnings_of_another_file_reach_the_data(table, tmp_path):
    table.loc[5, "Ni (ppm)"] = -999.25
    table.to_csv(tmp_path / "logs.csv", index=False)
    plugs = bs.read(table[["Depth", "K"]], covariates={"Ni": tmp_path / "logs.csv"})
    assert any(text.startswith("In the covariate Ni") and "-999.25" in text for text in plugs.warnings)


def test_an_interval_holds_only_its_own_rows(table):
    data = bs.read(table.assign(sd=table.K / 10), "K", interval=(105, 110), covariates=["Rock"], error="sd")
    assert data.coords[:, 0].tolist() == list(105 + np.arange(11) / 2)
    assert np.array_equal(data.values, table.K[10:21]) and np.allclose(data.error, data.values / 10)
    assert data.covariates["Rock"].tolist() == table.Rock[10:21].tolist()


def test_an_interval_of_an_array_keeps_its_place():
    data = bs.read(np.arange(60.0).reshape(10, 6), spacing=2.0, interval=(3, 9))
    assert data.origin == (4.0, 0.0) and np.array_equal(data.values[:, 0], [12, 18, 24])


def test_volves_chalk_has_only_its_own_values(real):
    data = bs.read(real / "logs/15-9-19_SR_COMP.LAS", "NEU", interval=(3850, 4047), covariates=["GR"])
    assert len(data.values) == len(data.covariates["GR"]) == data.n == 1292
