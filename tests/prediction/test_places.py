"""A position means the same place, however the data's file or the request orders and names its axes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescale as bs

RASTER = np.random.default_rng(0).uniform(5, 20, (5, 7)).round(3)  # from the north-west, in cells of 10


@pytest.fixture
def raster(quick):
    np.savetxt("map.asc", RASTER, header="ncols 7\nnrows 5\nxllcorner 0\nyllcorner 0\ncellsize 10", comments="")
    return "map.asc"


@pytest.fixture
def table_at(cli):
    def predict(file, text, *options, fails=False):
        Path("at.csv").write_text(text)
        found = cli("predict", file, "--at", "at.csv", "--draws", 2, "--seed", 1, *options, "--json", fails=fails)
        return found if fails else (pd.DataFrame(found["table"]), " ".join(found["warnings"]))

    return predict


def write_log(header, *columns):
    pd.DataFrame(dict(enumerate(columns))).to_csv("log.csv", header=header, index=False)
    return "log.csv"


@settings(max_examples=12)
@given(data=st.data(), dim=st.integers(2, 3), form=st.sampled_from(["netCDF", "table"]), seed=st.integers(0, 99))
def test_reordering_or_flipping_a_files_axes_moves_no_predicted_value(drawn, tmp_path_factory, data, dim, form, seed):
    nodes = dict(list({"x": 10.0 * np.arange(6), "y": 8.0 * np.arange(5), "depth": 2.0 * np.arange(4)}.items())[:dim])
    lengths = {"x": 1.0, "y": 0.4, "depth": 0.1}
    rng = np.random.default_rng(seed)
    array = xr.DataArray(30 * rng.standard_normal([len(along) for along in nodes.values()]), nodes, name="k")
    wanted = pd.DataFrame({name: np.r_[along[[1, -1]], rng.uniform(0, along[-1], 6)] for name, along in nodes.items()})

    def predicted(array, at):
        path = tmp_path_factory.mktemp("axes") / "k"
        array.to_netcdf(path, engine="h5netcdf") if form == "netCDF" else array.to_dataframe().to_csv(path)
        field = bs.read(path, coords=None if form == "netCDF" else list(array.dims))
        first, *others = (lengths[name] for name in field.axes)
        rock = bs.TPV(first**-0.6, 0.3, 0.5 * first, 60 * first, anisotropy=tuple(np.array(others) / first))
        return drawn(field, rock, at, 400)

    order = data.draw(st.permutations(list(nodes)))
    flips = {name: slice(None, None, data.draw(st.sampled_from([1, -1]))) for name in nodes}
    plain = predicted(array, wanted)
    moved = predicted(array.transpose(*order).isel(flips), wanted[data.draw(st.permutations(list(nodes)))])
    np.testing.assert_allclose(moved.mean[:2], [array[(1,) * dim], array[(-1,) * dim]])
    # Between the data, the two differ by the noise of 400 draws: 5 standard errors are little beside the data.
    noise = 5 * np.sqrt(2 / 400) * plain.sd.to_numpy()
    assert (np.abs(moved.mean - plain.mean).to_numpy() <= noise + 1e-9).all() and noise.max() < 0.05 * array.std()
    np.testing.assert_allclose(moved.sd, plain.sd, rtol=0.25, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "Easting,Northing\n25,45\n65,15\n",
        "ID,N,E\n1,45,25\n2,15,65\n",
        "25.0,45\n65,15\n",
        "A,B\n25,45\n65,15\n",
        "Well,x,y\n-,-,-\nA,25,45\nB,65,15\n",
    ],
)
def test_a_table_is_matched_to_a_rasters_axes(raster, table_at, text):
    table, _ = table_at(raster, text)
    assert list(table["mean"]) == [RASTER[0, 2], RASTER[3, 6]] and list(table.x) == [25, 65]


def test_a_first_row_with_words_for_positions_is_not_the_header(raster, table_at):
    text = "Well,x,y\nA,unknown,unknown\nB,25,45\nC,65,15\nD,5,5\n"
    assert "'unknown' in data row 1" in table_at(raster, text, fails=True)
    table, _ = table_at(raster, text, "--null", "unknown")
    np.testing.assert_array_equal(table["mean"], [np.nan, RASTER[0, 2], RASTER[3, 6], RASTER[4, 0]])


def test_a_grids_parts_are_x_then_y_and_the_array_keeps_its_order(raster, cli):
    found = cli("predict", raster, "--grid", "5:65:20,5:45:20", "--draws", 2, "--seed", 1, "--json")
    table = pd.DataFrame(found["table"])
    assert found["shape"] == [3, 4] and sorted(set(table.x)) == [5, 25, 45, 65]
    np.testing.assert_allclose(table["mean"], RASTER[::-2, ::2].ravel())


def test_a_field_is_matched_by_its_names_and_otherwise_in_order(raster, borrowed):
    fit = borrowed(bs.read(raster))
    unnamed = fit.predict(bs.Field(np.zeros((2, 3)), 10, origin=(5, 15)), 2, random_seed=1)
    named = fit.predict(bs.Field(np.zeros((3, 2)), 10, origin=(15, 5), axes=("x", "y")), 2, random_seed=1)
    assert unnamed.mean.dims == ("y", "x") and named.mean.dims == ("x", "y")
    np.testing.assert_allclose([unnamed.mean, named.mean.T], [RASTER[:2:-1, 1:4]] * 2)


@pytest.mark.parametrize(("grid", "step"), [("7,1", 50), ("7,25:25:4", 4)])
def test_a_single_node_has_a_cell_of_its_own_size(raster, cli, grid, step):
    cli("predict", raster, "--grid", grid, "--draws", 2, "--out", "row.gslib")
    assert list(np.loadtxt("row.gslib", skiprows=1, max_rows=1)[[1, 2, 5, 7, 8]]) == [7, 1, 25, 10, step]


def test_each_row_of_a_table_gives_one_row_with_its_name(raster, table_at, cli):
    text = "Well,x,y,mean,offset\nunplaced,,,a,\n007,25,45,b,-1.5\nNA,65,,c,2\n=A1,65,15,d,3\nlast,,,e,\n"
    table, warnings = table_at(raster, text)
    assert list(table.Well) == ["unplaced", "007", "NA", "=A1", "last"] and list(table.given_mean) == list("abcde")
    np.testing.assert_array_equal(table["mean"], [np.nan, RASTER[0, 2], np.nan, RASTER[3, 6], np.nan])
    assert "3 row(s)" in warnings
    cli("predict", raster, "--at", "at.csv", "--draws", 2, "--above", 0, "--out", "run")
    saved = pd.read_csv("run/prediction.csv")
    assert (
        saved.Well[3] == "'=A1" and saved.offset[1] == -1.5 and list(saved.above_0.isna()) == list(saved["mean"].isna())
    )


def test_feet_are_converted(quick, table_at):
    depths = 0.3048 * np.arange(1000, 1100)
    log = write_log(["Depth (m)", "v"], depths, values := np.random.default_rng(0).random(100))
    table, _ = table_at(log, "Depth (ft)\n1050\n1020\n")
    np.testing.assert_allclose(
        table[["Depth (ft)", "Depth", "mean"]].T, [[1050, 1020], depths[[50, 20]], values[[50, 20]]]
    )
    for text in ("depthft\n1050\n", "DEPTH_FEET\n1050\n", "Sample,Depth,Depth unit\nA,1050,ft\n"):
        assert table_at(log, text)[0]["mean"][0] == pytest.approx(values[50])
    assert "an elevation" in table_at(log, "Elevation (m)\n-310\n", fails=True)
    assert "in ms" in table_at(log, "Depth (ms)\n310\n", fails=True)


def test_a_dataframes_column_of_units_counts_as_a_files_does(borrowed):
    log = bs.Field(np.random.default_rng(0).random(100), 0.3048, origin=304.8, length_unit="m")
    places = pd.DataFrame({"Depth": [1050, 1020], "Depth unit": "ft"})
    np.testing.assert_allclose(borrowed(log).predict(places, 2, random_seed=1).mean, log.values[[50, 20]])


def test_a_place_beside_the_only_borehole_is_refused(quick, table_at, borrowed):
    log = write_log(list("xyzv"), [512e3] * 40, [6712e3] * 40, np.arange(40.0), np.random.default_rng(0).random(40))
    borrowed(bs.read(log)).save("fit.nc")
    assert "x = 517000" in table_at("fit.nc", "x,y,z\n512000,6712000,10\n517000,6719000,10\n", fails=True)
    assert table_at("fit.nc", "x,y,z\n512000,6712000,10\n")[0].sd[0] == 0
    unplaced = write_log(list("zv"), np.arange(40.0), np.random.default_rng(0).random(40))
    assert "are not used" in table_at(unplaced, "x,y,z\n517000,6719000,10\n")[1]


def test_a_column_of_labels_says_which_record_each_row_is_in(quick, table_at):
    values = np.random.default_rng(0).random(40)
    log = write_log(["Well", "depth", "v"], np.repeat(["A", "B"], 20), np.tile(np.arange(20.0), 2), values)
    np.testing.assert_allclose(table_at(log, "Well,depth\nB,3\nA,5\n")[0]["mean"], values[[23, 5]])


def test_the_options_that_an_error_names_are_taken_with_a_saved_fit(root, quick, table_at):
    fit = root / "tests/fixtures/release-0.1.0/points.nc"
    text = 'x,y\n"1,200","3,400"\n"1,300","3,500"\n'
    assert "--decimal" in table_at(fit, text, fails=True)
    assert table_at(fit, text, "--decimal", ".")[0][["x", "y"]].to_numpy().tolist() == [[1200, 3400], [1300, 3500]]
    assert list(table_at(fit, "a,b,c\n1,2,3\n4,5,lost\n7,8,9\n", "--coords", "c,a", "--null", "lost")[0].y) == [1, 4, 7]


def test_degrees_across_the_date_line(quick, table_at, cli):
    rng = np.random.default_rng(0)
    lon, lat, head = (179 + 1.9 * rng.random(40) + 180) % 360 - 180, -17 + rng.random(40), rng.random(40)
    data = write_log(["lon", "lat", "head"], lon, lat, head)
    table = pd.DataFrame(cli("predict", data, "--grid", "5,4", "--draws", 2, "--json")["table"])
    assert (table.lon.min(), table.lon.max()) == pytest.approx(((lon % 360).min(), (lon % 360).max()))
    table, _ = table_at(data, pd.DataFrame({"Latitude": lat[:5], "Longitude": lon[:5] % 360}).to_csv(index=False))
    np.testing.assert_allclose(table["mean"], head[:5])
    np.testing.assert_allclose(
        pd.DataFrame(cli("predict", data, "--everywhere", "--draws", 2, "--json")["table"])[["lon", "mean"]].T,
        [lon, head],
    )
    assert "no longitude and latitude" in table_at(data, "x,y\n500000,8100000\n", fails=True)
    cli("validate", data, "--folds", 10, "--draws", 20, "--out", "scores")
    np.testing.assert_allclose(pd.read_csv("scores/validation-points.csv")[["lon", "lat"]].T, [lon, lat])


def test_degrees_are_projected_for_data_in_a_known_system(raster, table_at):
    lon, lat = pyproj.Transformer.from_crs(28992, 4326, always_xy=True).transform(25, 45)
    text = f"lon,lat\n{lon!r},{lat!r}\n"
    assert "--crs" in table_at(raster, text, fails=True)
    table, _ = table_at(raster, text, "--crs", "EPSG:28992")
    assert (table.x[0], table.y[0], table.lon[0]) == pytest.approx((25, 45, lon), abs=0.01)


def test_a_fit_from_an_earlier_release_is_placed_as_it_was_fitted(root, tmp_path):
    saved = {name: bs.load(root / f"tests/fixtures/release-0.2.0/{name}.nc") for name in ("degrees-errors", "dates")}
    assert saved["degrees-errors"].data.describe()["extent"] == pytest.approx([1, 1], abs=0.1)
    saved["dates"].predict([300.0], 2, random_seed=1).save(tmp_path / "next.csv")
    assert pd.read_csv(tmp_path / "next.csv").time[0] == "2011-12-26"


def test_maps_are_drawn_with_east_across_and_depth_downward(raster, borrowed):
    data = bs.read(raster)
    for result in (data, borrowed(data).predict(data, 2, random_seed=1)):
        ax = bs.plot(result)
        assert (ax.get_xlabel(), ax.get_xlim(), ax.get_ylim()) == ("x", (0, 70), (0, 50))
    section = bs.Field(RASTER, axes=("depth", "x"))
    for result in (section, borrowed(section).predict(section, 2, random_seed=1)):
        ax = bs.plot(result)
        assert (ax.get_ylabel(), ax.get_ylim()) == ("depth", (4.5, -0.5))
