"""Grids lie where GDAL and xtgeo put them, and a deck is read as a simulator reads it."""

import numpy as np
import pytest
import rasterio
import xtgeo
from rasterio import Affine
from writers import esri

import bayescale as bs
from bayescale.data.reshape import observed_sites

GRID = np.random.default_rng(0).uniform(10, 30, (6, 8)).round(3)
PORO = np.random.default_rng(1).uniform(0.1, 0.4, (4, 3, 2)).round(3)
HEAD = "SPECGRID\n4 3 2 1 F /\nDX\n24*10 /\nDY\n24*10 /\nDZ\n24*1 /\n"


def keyword(name, values):
    return f"{name}\n{' '.join(map(str, values.ravel('F')))} /\n"


def places(data):
    """East, north and any depth of each value, by the value."""
    positions = observed_sites(data._layout)[1]
    roles = data.describe()["roles"]
    columns = [positions[:, roles.index(role)] for role in ("east", "north", "down") if role in roles]
    if data._reference.turn:
        columns[:2] = data._reference.turn.to_map(*columns[:2])
    return np.column_stack(columns)[np.argsort(data._layout.observed)]


def geotiff(path, transform, bands=(GRID,), crs="EPSG:32631", **options):
    with rasterio.open(path, "w", "GTiff", 8, 6, len(bands), crs, transform, bands[0].dtype, **options) as raster:
        raster.write(np.array(bands))
    return path


@pytest.mark.parametrize("angle", [0, 30, -110, 90, 180])
@pytest.mark.parametrize("rows", [-5, 5], ids=["north first", "south first"])
def test_a_geotiff_lies_where_gdal_puts_it(tmp_path, angle, rows):
    transform = Affine.translation(5e5, 6e6) * Affine.rotation(angle) * Affine.scale(10, rows)
    data = bs.read(geotiff(tmp_path / "map.tif", transform))
    expected = np.column_stack(rasterio.transform.xy(transform, *np.indices(GRID.shape).reshape(2, -1)))
    np.testing.assert_allclose(places(data), expected[np.argsort(GRID.ravel())], atol=1e-6, rtol=0)
    assert (data.crs, data.length_unit, data.warnings) == ("EPSG:32631", "m", ())
    assert ("x" in data.axes) == (angle % 90 == 0) and np.array_equal(data.values, GRID)


def test_a_geotiffs_unit_comes_from_its_system_and_a_shear_is_announced(tmp_path):
    feet = geotiff(tmp_path / "feet.tif", Affine(10, 0, 6.4e6, 0, -10, 1.8e6), crs="EPSG:2229")
    assert bs.read(feet).length_unit == "ft"
    assert "sheared" in bs.read(geotiff(tmp_path / "shear.tif", Affine(10, 4, 5e5, 0, -10, 6e6))).warnings[0]


@pytest.mark.parametrize("value", [None, 1])
def test_an_alpha_band_hides_cells(tmp_path, value):
    alpha = np.where(np.arange(8) < 3, 0, 255) * np.ones((6, 1))
    bands = [(GRID * (alpha > 0)).astype("uint8"), alpha.astype("uint8")]
    path = geotiff(tmp_path / "map.tif", Affine(10, 0, 5e5, 0, -10, 6e6), bands, alpha="yes")
    np.testing.assert_array_equal(bs.read(path, value).values, np.where(alpha, np.floor(GRID), np.nan))


def test_text_after_an_esri_grid_is_not_data(write):
    data = bs.read(write("map.asc", esri(GRID) + b"PROJECTION\nUTM 31\nNOTES\n"))
    np.testing.assert_array_equal(data.values, GRID[::-1])
    with pytest.raises(bs.InputError, match="PROJECTION"):
        bs.read(write("map.asc", esri(GRID).rsplit(b"\n", 2)[0] + b"\nPROJECTION\n"))


@pytest.mark.parametrize("shape", [None, (6, 8)])
@pytest.mark.parametrize(
    ("control", "factor"),
    [
        ("", 1),
        ("INTERNAL 2.0 (3E13.6) -1\n", 2),
        ("INTERNAL FACTOR 0.5\n", 0.5),
        ("        11       0.1(3E13.6)                    -1 #hk\n", 0.1),
        ("# layer 1\n\n", 1),
        ("8 6\n", 1),
    ],
)
def test_a_wrapped_modflow_array(write, shape, control, factor):
    signed = GRID - 20
    lines = ["".join(f"{value:13.6E}" for value in row[k : k + 3]) for row in signed for k in (0, 3, 6)]
    data = bs.read(write("k.ref", control + "\n".join(lines)), shape=shape)
    np.testing.assert_allclose(data.values, factor * signed, rtol=1e-6)


@pytest.mark.parametrize(
    ("control", "cell", "values"),
    [
        ("INTERNAL 1 (3I1) -1\n", "{:1.0f}", np.floor(GRID) % 7),
        ("        11         1(3I2)                       -1\n", "{:2.0f}", np.floor(GRID)),
        ("INTERNAL 1.0 (3F5.1) -1\n", "{:5.1f}", 4.5 * np.floor(GRID)),
        ("INTERNAL 1.0 (1P3E10.4) -1\n", "{:10.4E}", np.floor(GRID)),
        ("INTERNAL 1.0 (3F4.0) -1\n", "{:.3f} ", np.floor(GRID) / 8),
        ("INTERNAL 1 (FREE) -1\n", "{:.0f},", np.floor(GRID)),
        ("", "{:.2f}, ", np.floor(GRID) / 4),
    ],
    ids=["digits", "zones", "full fields", "exponents", "format not kept", "commas", "commas alone"],
)
def test_a_wrapped_array_whose_numbers_have_no_spaces_between_them(write, control, cell, values):
    lines = ["".join(map(cell.format, row[k : k + 3])) for row in values for k in (0, 3, 6)]
    data = bs.read(write("zones.ref", control + "\n".join(lines)), shape=None if control else (6, 8))
    np.testing.assert_array_equal(data.values, values)


def test_a_matrix_with_gaps_in_every_other_row_is_no_wrapped_array(write):
    values = GRID.copy()
    values[1::2, 3] = np.nan
    text = "\n".join(",".join(map(str, row)) for row in values).replace("nan", "")
    np.testing.assert_array_equal(bs.read(write("k.csv", text), shape=(6, 8)).values, values)


def test_a_wrapped_array_with_its_sizes_swapped_or_a_line_lost_is_announced(write):
    lines = [" ".join(map(str, row[k : k + 3])) for row in GRID for k in (0, 3, 6)]
    assert "rows first" in bs.read(write("k.ref", "\n".join(lines)), shape=(8, 6)).warnings[0]
    with pytest.raises(bs.InputError, match="cut short"):
        bs.read(write("k.ref", "\n".join(lines[:-1])), shape=(6, 8))


@pytest.mark.parametrize(
    "text",
    [
        HEAD + keyword("poro", PORO),
        HEAD.lower() + keyword("Poro", PORO),
        HEAD + keyword("PORO", PORO) + "SKIP\n" + keyword("PORO", 5 + PORO) + "ENDSKIP\n",
        HEAD + keyword("PORO", PORO) + "END\n" + keyword("PORO", 5 + PORO),
        HEAD + keyword("PORO", PORO * [0, 1]) + "BOX\n1 4 1 3 1 1 /\n" + keyword("PORO", PORO[..., 0]) + "ENDBOX\n",
        HEAD + "".join(f"BOX\n{i + 1} {i + 2} 1 3 1 2 /\n" + keyword("PORO", PORO[i : i + 2]) for i in (0, 2)),
    ],
    ids=["lower case", "all lower", "SKIP", "END", "BOX", "only boxes"],
)
def test_a_deck_is_applied_in_order(write, text):
    data = bs.read(write("deck", text))
    np.testing.assert_array_equal(data.values, PORO)
    assert data.spacing == (10, 10, 1) and not data.warnings


@pytest.mark.parametrize("unit", ["GRIDUNIT\n'FEET' /\n", "GRIDUNIT\n  FEET  /\n", "FIELD\n"])
def test_a_decks_unit_and_depth(write, unit):
    data = bs.read(write("deck", unit + HEAD + "TOPS\n12*8000 /\n" + keyword("PORO", PORO)))
    assert (data.length_unit, data.origin, data.describe()["roles"][2]) == ("ft", (5, 5, 8000.5), "down")


def test_what_a_deck_leaves_to_another_file_is_named(write):
    with pytest.raises(bs.InputError, match="INCLUDE"):
        bs.read(write("deck", HEAD + "INCLUDE\n'poro.inc' /\n"))


@pytest.mark.parametrize("rotation", [0, 25])
@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("map_axes", ["", "MAPAXES\n1000 2100 1000 2000 1100 2000 /\n"], ids=["plain", "MAPAXES"])
def test_a_corner_point_grid_lies_where_xtgeo_puts_it(tmp_path, rotation, flip, map_axes):
    box = xtgeo.create_box_grid((4, 3, 2), (460e3, 5930e3, 1700), False, (50, 40, 2), rotation, flip)
    box.to_file(path := tmp_path / "box.grdecl", "grdecl")
    path.write_text(map_axes + path.read_text() + keyword("PORO", distinct := np.arange(24.0).reshape(4, 3, 2)))
    expected = np.column_stack([along.values.ravel() for along in box.get_xyz()])
    data = bs.read(path, "PORO")
    np.testing.assert_allclose(places(data), expected + np.array([1000, 2000, 0]) * bool(map_axes), atol=0.3, rtol=0)
    assert np.array_equal(data.values, distinct) and not data.warnings


def test_a_gslib_section_is_upright(write):
    data = bs.read(write("k.dat", "k\n1 6 1 8 0.5 3 -8 1 1 2\nk\n" + "\n".join(map(str, GRID.ravel("F")))))
    assert (data.axes, data.describe()["roles"], data.origin) == (("x", "z"), ["east", "up"], (0.5, -8))
