"""What a format's header declares is honoured."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from writers import GRIDS, esri, gef, geotiff, las_head, las_set, las_text, rows, saved, surfer, table

import bayescale as bs
from bayescale.io.volumes import read_volume

GRID = np.random.default_rng(0).uniform(10, 30, (12, 10)).round(3)
LOG = table(0, 60)


def with_holes(code):
    grid = GRID.copy()
    grid[3, :4] = code
    return grid


def assert_map(data, grid, spacing, origin):
    record = data._layout.records[0]
    np.testing.assert_allclose(record.values, grid, rtol=1e-6)
    assert data.axes == ("y", "x") and data.spacing == spacing and record.origin[:2] == origin
    assert not data.warnings


@pytest.mark.parametrize(
    ("header", "spacing", "origin"),
    [
        ("xllcorner 100\nyllcorner 200\ncellsize 25\n", 25, (212.5, 112.5)),
        ("XLLCENTER 100\nYLLCENTER 200\nCELLSIZE 25\n", 25, (200, 100)),
        ("xllcorner 100\nyllcorner 200\ndx 2\ndy 4\n", (4, 2), (202, 101)),
    ],
)
@pytest.mark.parametrize("code", [-32767, 0])
def test_esri(write, header, spacing, origin, code):
    data = bs.read(write("map", esri(with_holes(code), f"{header}NODATA_value {code}\n")))
    assert_map(data, with_holes(np.nan), spacing, origin)


def test_surfer(write):
    assert_map(bs.read(write("map", surfer(with_holes(1.70141e38)))), with_holes(np.nan), 25, (200, 100))


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}, {"compression": "zlib", "tile": (16, 16)}])
def test_geotiff(write, options):
    metres = (34735, "H", 8, (1, 1, 0, 1, 3076, 0, 1, 9001))
    content = geotiff(with_holes(-1).astype("float32"), (42113, "s", 0, "-1"), metres, **options)
    data = bs.read(write("map", content))
    assert_map(data, with_holes(np.nan), 25, (212.5, 112.5))
    assert data.length_unit == "m"


def test_a_tiffs_mask_marks_missing_cells(tmp_path):
    with tifffile.TiffWriter(tmp_path / "map.tif") as writer:
        writer.write(GRID, metadata=None)
        writer.write(np.isfinite(with_holes(np.nan)), subfiletype=4, photometric="mask", metadata=None)
    np.testing.assert_array_equal(bs.read(tmp_path / "map.tif").values, with_holes(np.nan))


def test_a_band_is_chosen(write):
    path = write("map", saved(tifffile.imwrite, np.stack([GRID, 2 * GRID]), planarconfig="separate"))
    np.testing.assert_array_equal(bs.read(path, 2).values, 2 * GRID)
    with pytest.raises(bs.InputError, match="--value one of: 1, 2"):
        bs.read(path)


@pytest.mark.parametrize("compression", ["tiff_lzw", "group4"])
def test_compressed_stacks(tmp_path, compression):
    from PIL import Image

    volume = np.random.default_rng(0).random((5, 16, 24)) < 0.3
    first, *rest = map(Image.fromarray, volume)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=rest, compression=compression)
    np.testing.assert_array_equal(read_volume(tmp_path / "stack.tif", None, []).labels, volume)


def test_grdecl(write):
    path = write("k", rows(GRID.ravel("F").reshape(-1, 8), "-- no size\nPERMX\n") + b" / of PERMX\n")
    np.testing.assert_array_equal(bs.read(path, shape=(12, 10)).values, GRID)
    with pytest.raises(bs.InputError, match=r"GRDECL.*--shape"):
        bs.read(path)
    text = "DIMENS\n3 2 1 /\nDX\n6*5 /\nDY\n6*2 /\nACTNUM\n5*1 0 /\n"
    text += "PORO\n2*0.1 0.2 -- first row\n0.3 1* 0.5/\nNTG\n6*1 /\n"
    data = bs.read(write("k", text + "MULTIPLY\n PORO 2 /\n/\n"), "poro")
    np.testing.assert_array_equal(data.values, [[0.1, 0.3], [0.1, np.nan], [0.2, np.nan]])
    assert data.spacing == (5, 2) and "MULTIPLY" in data.warnings[0]
    with pytest.raises(bs.InputError, match="past the limit"):
        bs.read(write("k", "PORO\n99999999999*0.2 /\n"), shape=(2, 2))


def test_a_column_under_a_name_in_capitals_is_no_grdecl(write):
    assert bs.read(write("k.csv", rows(LOG.Phi, "PORO\n"))).n == 60


def test_matlab_vectors_are_columns_and_x_and_y_are_axes(write):
    log = bs.read(
        write("log", saved(scipy.io.savemat, {"well": {name: LOG[name].to_numpy() for name in LOG}})), "well.phi"
    )
    assert log.spacing == 0.25 and np.array_equal(log.values, LOG.Phi)
    content = saved(scipy.io.savemat, {"k": GRID, "x": 5 + 2.0 * np.arange(10), "y": 3.0 * np.arange(12)})
    assert_map(bs.read(write("map", content)), GRID, (3, 2), (0, 5))


def test_gef(write):
    frame = LOG.assign(**{f"extra{k}": LOG.GR + k for k in range(5)})
    frame.loc[:7, "Phi"] = 0.999
    path = write("cone", gef(frame, "#COLUMNVOID= 2, 0.999\n#LASTSCAN= 70\n"))
    for options in ({}, {"coords": "1"}):
        data = bs.read(path, 2, **options)
        assert data.n == 52 and np.nanmean(data.values) == pytest.approx(LOG.Phi[8:].mean())
        assert data.spacing == 0.25 and "LASTSCAN" in data.warnings[0]
    with pytest.raises(bs.InputError, match="--value one of: Phi, GR"):
        bs.read(path)


def test_las_nulls_and_units(write):
    frame = LOG.astype({"GR": object}).assign(Depth=-1004.25 + 0.25 * np.arange(60))  # one depth is the null code
    frame.loc[[5, 6], "GR"] = "-1.#IND", "1.#QNAN"
    path = write("log", las_head("2.0") + las_set(frame, unit=".1IN"))
    assert bs.read(path, "Phi").n == 60
    facts = bs.read(path, "GR").describe()
    assert [facts[key] for key in ("n", "missing", "length_unit")] == [58, 2, ".1IN"]


@pytest.mark.parametrize(
    "sets",
    [
        las_set(LOG, "Core"),
        las_set(LOG[["Depth", "GR"]][:5]) + las_set(LOG),
        las_set(LOG[:30]) + las_set(LOG[["Depth", "GR", "Phi"]][30:]),
        las_set(LOG.assign(Rock="fine sand, grey"), "Log"),
        las_set(LOG).replace("~A", "~ASCII_LOG_DATA").replace("~C", "~ C"),
    ],
    ids=["core only", "second set", "two runs", "quoted text", "other titles"],
)
def test_las_data_sets(write, sets):
    data = bs.read(write("log", las_head() + sets), "PHI")
    np.testing.assert_array_equal(data.values, LOG.Phi)
    assert data.describe()["records"] == 1 and not data.warnings


def test_las_runs_that_overlap_stay_apart(write):
    path = write("log", las_head() + las_set(LOG[:40]) + las_set(LOG[25:]))
    both = bs.read(path, "Phi")
    assert (both.n, both.describe()["records"]) == (75, 2) and "--sheet" in both.warnings[0]
    assert bs.read(path, "Phi", sheet="A[2]").n == 35
    with pytest.raises(bs.InputError, match=r"ft.*--sheet"):
        bs.read(write("log", las_head() + las_set(LOG[:30]) + las_set(LOG[30:], unit="ft")), "Phi")


def test_a_las_file_that_ends_before_its_stop_says_so(write):
    text = "\n".join(las_text(LOG).splitlines()[:-10])
    assert "cut short" in bs.read(write("log", text), "Phi").warnings[0]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'"GROUP","SCPT"\n"HEADING","SCPT_DPTH","SCPT_RES"\n"DATA","0.02","3.1"\n', "AGS"),
        (b"   1V1.00RECORD 8192Default Storage Set\0\0", "DLIS"),
        (b'<?xml version="1.0"?>\n<cpt><v>1,2,3</v></cpt>', "XML"),
        (b"LASF\0\0\1\2", "LiDAR"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\0\0", "xls"),
        (b"DSRB\4\0\0\0", "Surfer"),
        (gzip.compress(GRIDS["grid.npy"](GRID)), "gzipped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_a_way_in(write, content, name):
    with pytest.raises(bs.InputError, match=f"{name}.*not read; (convert|export|save|unpack)") as error:
        bs.read(write("file", content), "k")
    assert "damaged" not in str(error.value)


def test_public_originals(real):
    def facts(name, *arguments, **options):
        data = bs.read(real / "formats" / name, *arguments, **options)
        return data, (data.n, data.dim, pytest.approx(np.nanmean(data.values), rel=3e-6))

    cone, found = facts("example.gef", 2)
    assert found == (1183, 1, 17.5965) and cone.spacing == 0.02
    permx, found = facts("PERM_SPE10MODEL1.INC", "PERMX", shape=(100, 20))
    assert found == (2000, 2, 162.897) and permx.values[1, 0] == 84.4631
    dem, found = facts("test3_dem.asc")
    assert found == (114_582, 2, 23.5355) and dem.values.shape == (340, 339) and round(dem.spacing, 4) == 22.3797
    assert facts("meuse.txt", "zinc")[1] == (155, 2, 469.716)
    heads, found = facts("head_nb1.csv")
    dates = pd.read_csv(real / "formats" / "head_nb1.csv", parse_dates=["date"]).date
    assert found == (644, 1, 27.9001) and np.array_equal(heads.coords[:, 0], (dates - dates[0]).dt.days)
    for sheet, bottoms in (("Core[1]", [550.6, 554.9, 595.0]), ("Core[2]", [660.6, 664.9, 695.0])):
        assert facts("sample_las3.0_spec.las", "COREB", sheet=sheet)[0].values.tolist() == bottoms
    assert facts("sample_las3.0_spec.las", "COREB")[0].n == 6
