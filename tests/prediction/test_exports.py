"""Each file is opened by another program's reader, which must find each value at its place.

The data are a plane that rises along every axis at its own rate, with one marked corner. A prediction at the data's
own positions is the data, so the value that belongs at any place is known.
"""

import warnings

import lasio
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
import xtgeo

import bayescale as bs

pytestmark = pytest.mark.filterwarnings("ignore:Simulators have no keyword", "ignore:The ESRI grid's cells")

NODES = {
    "x": 460_025 + 50.0 * np.arange(6),
    "y": 5_929_820 + 40.0 * np.arange(4),
    "depth": 1701 + 2.0 * np.arange(3),
    "elevation": -1705 + 2.0 * np.arange(3),
}
#: A minus marks an axis whose positions fall.
MAPS = ["x y", "-y x", "y -x"]
SECTIONS = ["x depth", "depth x", "-elevation x", "y elevation"]
VOLUMES = ["x y depth", "x y elevation", "-elevation -y x", "y -depth x"]


def truth(east=NODES["x"][0], north=NODES["y"][0], depth=1701.0):
    i, j, k = (east - NODES["x"][0]) / 50, (north - NODES["y"][0]) / 40, (depth - 1701) / 2
    return 1 + i + 10 * j + 100 * k + 1000 * (np.abs(i) + np.abs(j) + np.abs(k) < 1e-3)


def place_of(names, **positions):
    """Of the axes that the data have."""
    has = {"east": "x" in names, "north": "y" in names, "depth": "depth" in names or "elevation" in names}
    return {role: along for role, along in positions.items() if has[role]}


def array_of(layout):
    axes = {name.lstrip("-"): NODES[name.lstrip("-")][:: -1 if "-" in name else 1] for name in layout.split()}
    array = xr.DataArray(np.zeros([len(along) for along in axes.values()]), axes, name="permeability")
    for name in axes:
        array[name].attrs["units"] = "m"
    depth = -array.elevation if "elevation" in axes else array.coords.get("depth")
    return array.copy(
        data=(
            array + truth(**place_of(axes, east=array.coords.get("x"), north=array.coords.get("y"), depth=depth))
        ).data
    )


@pytest.fixture(scope="module")
def saved(borrowed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    made = {}

    def save(layout, suffix):
        if layout not in made:
            data = bs.read(array_of(layout), crs="EPSG:32631")
            made[layout] = borrowed(data).predict(data, 2, random_seed=1)
        made[layout].save(path := folder / f"{layout}.{suffix}", force=True)
        return path, made[layout].mean.dims

    return save


def assert_raster(raster, names, band=1):
    image = raster.read(band)
    across, up = rasterio.transform.xy(raster.transform, *np.indices(image.shape).reshape(2, -1))
    if {"x", "y"} <= set(names):
        expected = truth(across, up, 1701 + 2 * (band - 1))
        assert raster.crs.to_epsg() == 32631
    else:
        expected = truth(**place_of(names, east=across, north=across, depth=-up))
    np.testing.assert_allclose(image.ravel(), expected, rtol=1e-6)
    assert raster.transform.e < 0 and image.max() > 1000 * (band == 1)


@pytest.mark.parametrize("layout", MAPS + SECTIONS + VOLUMES)
def test_gdal_places_a_geotiff(saved, layout):
    path, names = saved(layout, "tif")
    with rasterio.open(path) as raster:
        for band in range(1, 4) if len(names) == 3 else [1]:
            assert_raster(raster, names, band)
        assert raster.count == 3 if len(names) == 3 else raster.descriptions == ("mean", "sd", "q05", "q50", "q95")


@pytest.mark.parametrize("layout", MAPS + SECTIONS)
def test_gdal_places_an_esri_grid(saved, layout):
    path, names = saved(layout, "asc")
    with rasterio.open(path) as raster:
        assert_raster(raster, names)


@pytest.mark.parametrize("layout", VOLUMES[:1])
def test_an_esri_grid_cannot_hold_a_volume(saved, layout):
    with pytest.raises(bs.InputError, match="one layer"):
        saved(layout, "asc")


@pytest.mark.parametrize("layout", MAPS + SECTIONS + VOLUMES)
def test_gdal_places_a_netcdf_file(saved, layout):
    path, names = saved(layout, "nc")
    with xr.open_dataset(path) as content:
        xr.testing.assert_allclose(content["mean"].transpose(*names), array_of(layout))
        vertical = [name for name in names if name not in "xy"]
        assert [content[name].positive for name in vertical] == [
            "down" if name == "depth" else "up" for name in vertical
        ]
    again = bs.read(path, "mean")
    assert again.crs == "EPSG:32631" and set(again.axes) == set(names)
    with rasterio.open(f"netcdf:{path}:mean") as raster:
        for band in raster.indexes if {"x", "y"} <= set(names) else ():
            level = [abs(float(text)) for name, text in raster.tags(band).items() if name.startswith("NETCDF_DIM")]
            east, north = rasterio.transform.xy(raster.transform, *np.indices(raster.shape).reshape(2, -1))
            np.testing.assert_allclose(raster.read(band).ravel(), truth(east, north, *level))
            assert raster.crs.to_epsg() == 32631


def by_xtgeo(path, keyword="PERMX"):
    grid = xtgeo.grid_from_file(path, "grdecl")
    values = xtgeo.gridproperty_from_file(path, "grdecl", name=keyword, grid=grid).values
    return np.asarray(values), [np.asarray(along.values) for along in grid.get_xyz()]


@pytest.mark.parametrize("layout", MAPS + SECTIONS + VOLUMES)
def test_xtgeo_places_a_grdecl_file(saved, layout):
    path, names = saved(layout, "grdecl")
    values, (east, north, depth) = by_xtgeo(path)
    np.testing.assert_allclose(values, truth(**place_of(names, east=east, north=north, depth=depth)), rtol=1e-6)
    has = place_of(names, east=6, north=4, depth=3)
    assert values.shape == tuple(has.get(role, 1) for role in ("east", "north", "depth")) and values[0, 0, 0] == 1001


@pytest.mark.parametrize("layout", MAPS + SECTIONS + VOLUMES)
def test_opm_loads_a_grdecl_file(saved, layout):
    opm = pytest.importorskip("opm.io")
    from opm.io.ecl_state import EclipseState

    path, names = saved(layout, "grdecl")
    sizes = [place_of(names, east=6, north=4, depth=3).get(role, 1) for role in ("east", "north", "depth")]
    text = f"RUNSPEC\nDIMENS\n{' '.join(map(str, sizes))} /\nGRID\n{path.read_text()}\nPORO\n{np.prod(sizes)}*0.2 /\n"
    state = EclipseState(opm.Parser().parse_string(text))
    i, j, k = np.indices(sizes).reshape(3, -1, order="F")
    millidarcy = 9.869233e-16  # m²
    expected = truth(NODES["x"][i], NODES["y"][j], NODES["depth"][k])
    np.testing.assert_allclose(state.field_props()["PERMX"] / millidarcy, expected, rtol=1e-6)
    np.testing.assert_allclose(state.grid().getCellDepth(), NODES["depth"][k] if sizes[2] > 1 else 0.5)


@pytest.mark.parametrize("layout", MAPS + SECTIONS + VOLUMES)
def test_a_gslib_file_runs_east_then_north_then_upward(saved, layout):
    path, names = saved(layout, "gslib")
    count, *geometry = np.loadtxt(path, skiprows=1, max_rows=1)
    sizes, first, steps = np.reshape(geometry, (3, 3))
    east, north, up = (first + np.indices(sizes.astype(int)).reshape(3, -1, order="F").T * steps).T
    expected = truth(**place_of(names, east=east, north=north, depth=-up))
    np.testing.assert_allclose(np.loadtxt(path, skiprows=2 + int(count))[:, 0], expected, rtol=1e-6)


def test_a_turned_raster_goes_back_to_its_place_in_every_format(borrowed, tmp_path):
    values = np.random.default_rng(0).random((5, 7))
    transform = rasterio.Affine.translation(5e5, 6e6) * rasterio.Affine.rotation(30) * rasterio.Affine.scale(10, -5)
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 7, 5, 1, "EPSG:32631", transform, "float64") as raster:
        raster.write(values, 1)

    def at(east, north):
        return values[rasterio.transform.rowcol(transform, np.ravel(east), np.ravel(north))]

    borrowed(bs.read(tmp_path / "in.tif")).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    prediction = fit.predict(fit.data, 2, random_seed=1)
    for suffix in ("tif", "nc", "csv", "grdecl"):
        prediction.save(tmp_path / f"out.{suffix}")
    for name in (tmp_path / "out.tif", f"netcdf:{tmp_path / 'out.nc'}:mean"):
        with rasterio.open(name) as raster:
            assert raster.transform.almost_equals(transform) and raster.crs.to_epsg() == 32631
            np.testing.assert_allclose(raster.read(1), values, rtol=1e-6)
    table = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(table["mean"], at(table.x, table.y))
    found, (east, north, _) = by_xtgeo(tmp_path / "out.grdecl")
    np.testing.assert_allclose(found.ravel(), at(east, north), rtol=1e-6)
    np.testing.assert_allclose(fit.predict(table[["y", "x"]], 2, random_seed=1).mean, table["mean"])
    with pytest.raises(bs.InputError, match="turned"):
        prediction.save(tmp_path / "out.asc")


@pytest.mark.parametrize("layers", [1, 3])
def test_a_reservoir_grid_keeps_its_numbering_and_its_cells(borrowed, tmp_path, layers):
    box = xtgeo.create_box_grid((6, 5, layers), (460e3, 5930e3, 1700), False, (50, 40, 2.5), 0, -1)
    box.to_file(path := tmp_path / "in.grdecl", "grdecl")
    values = np.random.default_rng(0).random((6, 5, layers)).round(4)
    path.write_text(f"{path.read_text()}PORO\n{' '.join(map(str, values.ravel('F')))} /\n")
    data = bs.read(path, "PORO")
    borrowed(data).predict(data, 2, random_seed=1).save(tmp_path / "out.grdecl")
    found, centres = by_xtgeo(tmp_path / "out.grdecl", "PORO")
    np.testing.assert_allclose(found, values)
    np.testing.assert_allclose(centres, [along.values for along in box.get_xyz()], rtol=0, atol=1e-3)


def test_degrees_come_back(borrowed, tmp_path):
    along = {"lat": 60.04 - 0.01 * np.arange(5), "lon": 5 + 0.02 * np.arange(7)}
    array = xr.DataArray(np.random.default_rng(0).random((5, 7)), along, name="k")
    borrowed(bs.read(array)).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    prediction = fit.predict(fit.data, 2, random_seed=1)
    xr.testing.assert_allclose(prediction.mean, array)
    for suffix in ("tif", "asc", "nc"):
        prediction.save(path := tmp_path / f"out.{suffix}")
        with rasterio.open(f"netcdf:{path}:mean" if suffix == "nc" else path) as raster:
            assert raster.crs.is_geographic and raster.bounds == pytest.approx((4.99, 59.995, 5.13, 60.045))
            np.testing.assert_allclose(raster.read(1), array, rtol=1e-6)
    with pytest.warns(UserWarning, match="UTM zone 31N"):
        prediction.save(tmp_path / "out.grdecl")
    found, (east, north, _) = by_xtgeo(tmp_path / "out.grdecl")
    lon, lat = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(east[1, 3, 0], north[1, 3, 0])
    assert (lon, lat) == pytest.approx((5.02, 60.03), abs=1e-5) and found[1, 3, 0] == pytest.approx(array[1, 1])


def test_what_a_file_assumes_is_said(borrowed, tmp_path):
    data = bs.Field(np.random.default_rng(0).random((4, 3, 2)), name="zinc")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        borrowed(data).predict(data, 2, random_seed=1).save(tmp_path / "out.grdecl")
    told = " ".join(str(one.message) for one in caught)
    assert "calls it PERMX" in told and "z is taken to point up" in told


@pytest.mark.parametrize(("name", "unit", "held"), [("conductivity", "m/s", "in m/s"), ("ln T", "", "logarithms")])
def test_a_property_that_is_called_permx_for_want_of_a_keyword_has_its_unit_checked(
    borrowed, tmp_path, name, unit, held
):
    data = bs.Field(np.random.default_rng(0).random((4, 3)), name=name, unit=unit)
    prediction = borrowed(data).predict(data, 2, back_transform=False, random_seed=1)
    with pytest.warns(UserWarning, match=f"PERMX are {held}"):
        prediction.save(tmp_path / "out.grdecl")


@pytest.mark.parametrize("frequency", ["D", "6h", "MS", "ME", "YS"])
def test_dates_are_dates(borrowed, tmp_path, frequency):
    dates = pd.date_range("2011-03-01", periods=40, freq=frequency)
    heads = pd.Series(np.random.default_rng(0).random(40), dates, name="head").rename_axis("date")
    borrowed(bs.read(heads.drop(dates[20:23]))).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    gaps = fit.predict(draws=2, random_seed=1)
    for suffix in ("nc", "csv", "las"):
        gaps.save(tmp_path / f"out.{suffix}")
    with xr.open_dataset(tmp_path / "out.nc") as content:
        assert list(content.date.to_numpy()) == list(dates[20:23])
    assert list(pd.read_csv(tmp_path / "out.csv", parse_dates=["date"]).date) == list(dates[20:23])
    assert list(pd.to_datetime(lasio.read(tmp_path / "out.las")["DATE"])) == list(dates)
    np.testing.assert_allclose(fit.predict(dates[5:8], 2, random_seed=1).mean, heads[5:8])
    np.testing.assert_allclose(fit.predict(bs.read(heads[5:9]), 2, random_seed=1).mean, heads[5:9])


LAS = """~Version
VERS. 1.2 :
WRAP. NO :
~Well
NULL. -999.25 :
WELL. WELL : No. 7
API . API NUMBER : 0042
~Curve
DEPTH.FT : Measured depth
GR.GAPI 45 310 01 00 : Gamma ray
NPHI.V/V : Neutron
~Parameter
BHT.DEGF 141.5 : Temperature
EKB.FT : Not known
~Other
Logged upward.
~A
"""


@pytest.mark.parametrize("where", ["gaps", "everywhere", "three depths"])
def test_a_filled_log_keeps_its_header_and_its_other_curves(borrowed, tmp_path, where):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"DEPTH": 3000 - 0.5 * np.arange(60), "GR": rng.random(60).round(9), "NPHI": rng.random(60).round(4)}
    )
    rows.loc[[0, 1, 30, 31], "NPHI"] = rows.loc[7, "GR"] = np.nan
    (source := tmp_path / "well.las").write_text(
        LAS + rows.drop(40).fillna(-999.25).to_csv(sep=" ", header=False, index=False)
    )
    borrowed(bs.read(source, "nphi")).save(tmp_path / "fit.nc")
    source.unlink()
    fit = bs.load(tmp_path / "fit.nc")
    at = {"gaps": None, "everywhere": np.sort(rows.DEPTH[2:]), "three depths": [2990.0, 2985.0, 2980.25]}[where]
    prediction = fit.predict(at, 20, random_seed=1)
    prediction.save(tmp_path / "filled.las")
    las = lasio.read(tmp_path / "filled.las")
    assert (las.well.WELL.value, las.well.API.value, las.params.BHT.value, las.params.EKB.value) == (
        "No. 7",
        "0042",
        141.5,
        "",
    )
    assert (las.curves[0].mnemonic, las.curves.GR.unit, las.curves.GR.value) == ("DEPTH", "GAPI", "45 310 01 00")
    assert las.other.startswith("Logged upward.")
    found = las.df()
    expected = rows.drop(40).set_index("DEPTH").reindex(found.index)
    np.testing.assert_array_equal(found[["GR", "NPHI_ORIG"]], expected)
    assert list(found.index) == ([2990, 2985, 2980.25] if where == "three depths" else list(rows.DEPTH))
    is_filled = found.FILLED == 1
    assert list(found.index[is_filled]) == ([2985, 2980.25] if where == "three depths" else [2985, 2984.5, 2980])
    np.testing.assert_array_equal(found.NPHI[~is_filled], expected.NPHI[~is_filled])
    assert found.NPHI[2985] == pytest.approx(float(prediction.mean[prediction.mean.DEPTH == 2985][0]), rel=1e-6)
