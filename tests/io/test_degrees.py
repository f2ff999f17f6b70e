"""Longitude and latitude become metres. Distances are held to pyproj's geodesics, which use no projection."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy.spatial.distance import pdist
from writers import esri

import bayescale as bs
from bayescale.data.field import as_field
from bayescale.data.reshape import observed_sites

GEOD = pyproj.Geod(ellps="WGS84")
UNIT = np.random.default_rng(0).random((60, 3))
GRID = np.random.default_rng(0).random((12, 16))


def stations(names=("lon", "lat"), west=5.0, south=60.0, size=1.0):
    longitudes = (west + size * UNIT[:, 0] + 180) % 360 - 180
    return pd.DataFrame({names[1]: south + size * UNIT[:, 1], names[0]: longitudes, "k": UNIT[:, 2]})


def assert_true_distances(data, longitudes, latitudes):
    first, second = np.triu_indices(len(longitudes), 1)
    longitudes, latitudes = np.asarray(longitudes), np.asarray(latitudes)
    true = GEOD.inv(longitudes[first], latitudes[first], longitudes[second], latitudes[second])[2]
    np.testing.assert_allclose(pdist(data._layout.records[0].coords), true, rtol=1e-4)
    assert data.length_unit == "m" and not data.warnings


@pytest.mark.parametrize(
    "names",
    [
        ("longitude", "latitude"),
        ("lng", "lat"),
        ("site_lon", "site_lat"),
        ("LONG_DEG", "LAT_DEG"),
        ("decimalLongitude", "decimalLatitude"),
        ("dec_long_va", "dec_lat_va"),
        ("Lon (WGS84)", "Lat (WGS84)"),
        ("x (degrees_east)", "y (degrees_north)"),
    ],
)
def test_degrees_are_known_by_their_usual_names(names):
    table = stations(names)
    data = bs.read(table)
    assert_true_distances(data, table[names[0]], table[names[1]])
    np.testing.assert_array_equal(data.coords, table[list(names)])


@pytest.mark.parametrize(("west", "south"), [(179.5, -17), (-0.5, 51), (-70, -55)])
def test_across_the_date_line_and_greenwich(west, south):
    table = stations(west=west, south=south)
    for longitudes in (table.lon, table.lon % 360):
        assert_true_distances(bs.read(table.assign(lon=longitudes)), table.lon, table.lat)


def test_a_field_and_a_named_system_say_so_too():
    table = stations()
    assert_true_distances(bs.Field(table.k, coords=table[["lat", "lon"]], axes=("lat", "lon")), table.lon, table.lat)
    plain = stations(("x", "y"))
    assert "--crs EPSG:4326" in bs.read(plain).warnings[0]
    assert_true_distances(bs.read(plain, crs=4326), table.lon, table.lat)


def test_minutes_in_a_column_of_their_own_are_added():
    table = stations(west=-6, size=3)
    parts = {f"{name}_deg": np.trunc(table[name]) for name in ("lon", "lat")}
    parts |= {f"{name}_min": 60 * (table[name].abs() % 1) for name in ("lon", "lat")}
    np.testing.assert_allclose(bs.read(pd.DataFrame(parts).assign(k=table.k)).coords, table[["lon", "lat"]])


@pytest.mark.parametrize(
    ("names", "signs"),
    [
        (("Longitude (°W)", "Latitude (°S)"), (-1, -1)),
        (("lon_W", "lat_N"), (-1, 1)),
        (("West longitude", "Latitude (degS)"), (-1, -1)),
        (("x (degrees_west)", "y (degrees_north)"), (-1, 1)),
        (("S_LONG (degs)", "S_LAT (degs)"), (1, 1)),
        (("Longitude (E/W)", "Latitude (N/S)"), (1, 1)),
    ],
)
def test_degrees_west_and_south_are_negative(names, signs):
    table = stations(names, west=70, south=30)
    signed = table[list(names)] * np.array(signs)
    data = bs.read(table)
    np.testing.assert_array_equal(data.coords, signed)
    assert sum("its sign is changed" in note for note in data.notes) == signs.count(-1)
    np.testing.assert_array_equal(bs.read(signed.assign(k=table.k)).coords, signed)


def test_a_grid_in_degrees_west_is_not_mirrored(borrowed):
    array = xr.DataArray(GRID, {"lat": 60 + 0.01 * np.arange(12), "lon": 5 + 0.01 * np.arange(16)}, name="k")
    array.lon.attrs["units"] = "degrees_west"
    places = pd.DataFrame({"lon": [-5.01, -5.14], "lat": [60.0, 60.02]})
    predicted = borrowed(bs.read(array)).predict(places, 2, random_seed=1).mean
    np.testing.assert_allclose(predicted, GRID[[0, 2], [1, 14]])


def test_a_table_in_degrees_west_meets_data_that_were_read_or_made_by_hand(borrowed):
    table = stations(("lon_W", "lat"), west=70)
    by_hand = bs.Field(table.k, coords=table[["lon_W", "lat"]], axes=("lon_W", "lat"))
    for data in (bs.read(table), by_hand):
        predicted = borrowed(data).predict(table[["lat", "lon_W"]][:3], 2, random_seed=1).mean
        np.testing.assert_allclose(predicted, table.k[:3])


def test_true_degrees_are_placed_on_a_grid_with_a_rotated_pole(borrowed):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    array = xr.DataArray(GRID, {"rlat": 0.11 * np.arange(12), "rlon": 0.11 * np.arange(16)}, name="k")
    array.rlat.attrs["standard_name"] = "grid_latitude"
    array.rlon.attrs["standard_name"] = "grid_longitude"
    fit = borrowed(bs.read(array.assign_attrs(grid_mapping="pole").assign_coords(pole=((), 0, pole))))
    # The rotated meridian 0 is the true one opposite the pole, and its equator crosses that 90° from the pole.
    true = pd.DataFrame({"lon": [18.0, 18.0], "lat": [50.75, 50.97]})
    own = pd.DataFrame({"rlon": [0.0, 0.0], "rlat": [0.0, 0.22]})
    for places in (true, own):
        np.testing.assert_allclose(fit.predict(places, 2, random_seed=1).mean, GRID[[0, 2], 0])


def test_lengths_come_before_degrees_and_keep_their_names():
    data = bs.read(stations().assign(Easting=1e3 * UNIT[:, 1], Northing=1e3 * UNIT[:, 0]), "k")
    assert data.axes == ("Easting", "Northing") and not data.crs


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (stations(("lat", "lon"), west=120, south=30), {}, "swapped"),
        (stations().assign(lat=[f"60°{k}'N" for k in range(60)]), {}, "decimal degrees"),
        (stations(), {"crs": "EPSG:32631"}, "is in lengths"),
        (stations(), {"crs": "nowhere"}, "no reference system"),
    ],
)
def test_positions_that_cannot_be_right_are_refused(table, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.read(table, "k", **options)


@pytest.mark.parametrize("kind", ["netCDF", "CF units", "table", "ESRI"])
def test_a_grid_in_degrees_stays_a_grid(write, kind):
    array = xr.DataArray(GRID, {"lat": 60 + 0.01 * np.arange(12), "lon": 5 + 0.01 * np.arange(16)}, name="k")
    if kind == "CF units":
        array = array.rename(lat="j", lon="i")
        array.j.attrs["units"], array.i.attrs["units"] = "degrees_north", "degrees_east"
    source = write("k.nc", bytes(array.to_netcdf(engine="h5netcdf")))
    if kind == "table":
        source = array.to_dataframe().reset_index()
    if kind == "ESRI":
        write("k.prj", pyproj.CRS(4326).to_wkt("WKT1_ESRI"))
        source = write("k.asc", esri(GRID, "xllcenter 5\nyllcenter 60\ncellsize 0.01\n"))
    data = bs.read(source)
    facts = data.describe()
    steps = dict(zip(facts["roles"], facts["spacing"], strict=True))
    assert steps["east"] == pytest.approx(GEOD.inv(5, 60.055, 5.01, 60.055)[2], rel=1e-5)
    assert steps["north"] == pytest.approx(GEOD.inv(5, 60.05, 5, 60.06)[2], rel=1e-5)
    assert data.spacing == pytest.approx(0.01) and data.length_unit == "m" and not data.warnings


def test_a_section_along_a_parallel_is_in_metres():
    along = {"depth": 2.0 * np.arange(12), "lon": 5 + 0.01 * np.arange(16)}
    data = bs.read(xr.DataArray(GRID, along, name="k").assign_coords(lat=60.0))
    assert data.describe()["spacing"] == pytest.approx([2, GEOD.inv(5, 60, 5.01, 60)[2]], rel=1e-5)


def test_a_region_that_is_not_flat_is_announced():
    assert not bs.read(stations(west=88, south=21, size=6)).warnings
    assert "too large" in bs.read(stations(west=-120, south=20, size=45)).warnings[0]
    world = xr.DataArray(GRID, {"lat": np.linspace(-55, 55, 12), "lon": 22.5 * np.arange(16)}, name="k")
    assert "too large" in bs.read(world).warnings[0] and bs.read(world).describe()["missing"] == 0
    mercator = pd.DataFrame({"x": 5e5 + 1e3 * UNIT[:, 0], "y": 8.4e6 + 1e3 * UNIT[:, 1], "k": UNIT[:, 2]})
    assert "2.00 times those on the ground" in bs.read(mercator, crs="EPSG:3857").warnings[0]


def test_a_national_survey_is_a_map(real):
    data = bs.read(real / "sites/bangladesh_arsenic.csv", "As")
    assert data.axes == ("LONG_DEG", "LAT_DEG") and data.length_unit == "m"
    assert data.describe()["extent"][1] == pytest.approx(np.ptp(data._along(1)) * 110_750, rel=2e-3)


@pytest.mark.extra
def test_a_field_that_is_isotropic_on_the_ground_is_fitted_as_such():
    metres = np.random.default_rng(1).random((300, 2)) * 40_000
    values = bs.simulate(bs.Power(1.0, 0.4), coords=metres, random_seed=1).values
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(*np.add(metres, [480e3, 6650e3]).T)
    fits = [
        bs.fit(data, "power", "gaussian", random_seed=1).summary().loc["ratio_1"]
        for data in (bs.read(pd.DataFrame({"lon": lon, "lat": lat, "k": values})), bs.Field(values, coords=metres))
    ]
    assert fits[0].q05 < 1 < fits[0].q95 and fits[0]["median"] == pytest.approx(fits[1]["median"], rel=0.05)


@pytest.mark.parametrize("kind", ["points", "grid"])
def test_a_field_made_from_a_part_of_the_layout_keeps_its_degrees(kind):
    array = xr.DataArray(GRID, {"lat": 60 + 0.01 * np.arange(12), "lon": 5 + 0.01 * np.arange(16)}, name="k")
    data = bs.read(stations(west=179.5)) if kind == "points" else bs.read(array, interval=(60.03, 60.08))
    again = as_field(data._layout, data)
    np.testing.assert_allclose(observed_sites(again._layout)[1], observed_sites(data._layout)[1], atol=1e-4)
    np.testing.assert_allclose(*((again.coords, data.coords) if kind == "points" else (again.origin, (60.03, 5))))
