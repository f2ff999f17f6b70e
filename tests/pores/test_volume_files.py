"""Volumes as text, with a MetaImage header, and as TIFF files that are not what they seem."""

import zipfile
import zlib

import numpy as np
import pytest
import tifffile

import bayescale as bs

#: A slit 20 voxels wide, in a period of 32, whose permeability is 20³ / 12 / 32 voxel².
SLIT = np.broadcast_to((np.abs(np.arange(32) - 15.5) > 10).astype("uint8"), (2, 3, 32))
PERMEABILITY = 20**3 / 12 / 32
HEADER = "ObjectType = Image\nNDims = 3\nDimSize = 32 3 2\nElementSpacing = 2.5 2.5 2.5\n"


@pytest.mark.parametrize(("separator", "encoding"), [("\n", "ascii"), ("\r\n", "utf-8-sig"), (", ", "utf-16")])
def test_text_is_read_as_numbers(cli, tmp_path, separator, encoding):
    (path := tmp_path / "slit.txt").write_bytes((separator.join(map(str, SLIT.ravel())) + "\n").encode(encoding))
    found = cli("flow", path, "--shape", "2,3,32", "--periodic", "--json")
    assert found["permeability"] == pytest.approx(PERMEABILITY, rel=0.01)


def test_raw_voxels_that_are_digits_are_still_raw(tmp_path):
    (path := tmp_path / "slit.raw").write_bytes((SLIT + ord("0")).tobytes())
    assert bs.solve_flow(path, 0, ord("0"), True, shape=SLIT.shape).porosity == 20 / 32


@pytest.mark.parametrize("kind", ["beside", "within", "zipped"])
def test_a_metaimage_gives_its_size_its_type_and_its_voxels(cli, tmp_path, kind):
    path = tmp_path / "slit.mhd"
    path.write_text(f"{HEADER}ElementType = MET_UCHAR\nElementDataFile = slit.raw\n")
    (tmp_path / "slit.raw").write_bytes(SLIT.tobytes())
    if kind == "within":
        header = f"{HEADER}ElementType = MET_SHORT\nElementByteOrderMSB = True\nCompressedData = True\n"
        path.write_bytes(f"{header}ElementDataFile = LOCAL\n".encode() + zlib.compress(SLIT.astype(">i2").tobytes()))
    if kind == "zipped":
        with zipfile.ZipFile(path := tmp_path / "slit.zip", "w") as archive:
            for name in ("slit.mhd", "slit.raw"):
                archive.write(tmp_path / name, f"scan/{name}")
    found = cli("flow", path, "--periodic", "--length-unit", "um", "--json")
    assert found["permeability"] == pytest.approx(PERMEABILITY * 2.5e-6**2, rel=0.01, abs=0)
    assert any("taken to be in mm" in text for text in bs.solve_flow(path, periodic=True).warnings)


def test_a_colour_picture_is_no_volume(cli, tmp_path):
    picture = 255 * (np.random.default_rng(0).random((40, 40, 1)) < 0.5).astype("uint8")
    for colours in ((1, 1, 1), (1, 0, 0)):
        tifffile.imwrite(tmp_path / "slice.tif", picture * np.uint8(colours), photometric="rgb")
        assert "picture, not a volume" in cli("flow", tmp_path / "slice.tif", fails=True)


def test_a_stack_says_which_way_its_axes_run_and_whether_its_voxels_are_cubes(cli, tmp_path):
    def flow(spacing, *options):
        metadata = {"axes": "ZYX", "spacing": spacing, "unit": "um"}
        tifffile.imwrite(tmp_path / "slit.tif", SLIT, imagej=True, resolution=(1 / 3, 1 / 3), metadata=metadata)
        return cli("flow", tmp_path / "slit.tif", "--periodic", "--voxel-size", 3, "--length-unit", "um", *options)

    assert "9 × 3 × 3 um" in " ".join(flow(9, "--json")["warnings"])
    across = flow(3, "--axis", "z", "--json")
    assert across["permeability"] == 0 and "z along each row" in across["notes"][0]
    assert not any("cubes" in text for text in across["warnings"])
