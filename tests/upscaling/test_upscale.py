from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from flow_oracles import by_modflow, face_flows

import bayescale as bs

QUIET = {"progressbar": False}
K = np.random.default_rng(1).lognormal(0, 1.5, (11, 8))


def spe10(real, layer):
    return np.loadtxt(real / f"grids/spe10_layer{layer}.csv.gz", delimiter=",")[:, 0].reshape(220, 60)


@pytest.mark.parametrize("layer", [1, 85])
def test_the_spe10_layers_match_modflow(real, mf6, tmp_path, layer):
    k = spe10(real, layer)
    widths = [np.ones(1), np.full(220, 10.0), np.full(60, 20.0)]
    expected = [by_modflow(tmp_path, k[None], widths, axis) for axis in (1, 2)]
    np.testing.assert_allclose(bs.upscale(bs.Field(k, (10, 20)), **QUIET).k.squeeze(), expected, rtol=1e-5)


def test_a_volume_of_uneven_cells_matches_modflow(mf6, tmp_path):
    rng = np.random.default_rng(2)
    k = rng.lognormal(0, 2, (6, 9, 12))
    widths = [scale * rng.lognormal(0, 0.7, count) for scale, count in zip((0.2, 3, 5), k.shape, strict=True)]
    found = bs.upscale(k, (6, 9, 7), widths=widths, **QUIET).k
    for number, part in enumerate((slice(7), slice(7, None))):
        expected = [by_modflow(tmp_path, k[..., part], [*widths[:2], widths[2][part]], axis) for axis in range(3)]
        np.testing.assert_allclose(found[:, 0, 0, number], expected, rtol=1e-5)
    assert found.z[1] == pytest.approx(widths[2][:7].sum() + widths[2][7:].sum() / 2)


def test_each_block_is_in_its_place_and_the_last_are_smaller():
    result = bs.upscale(bs.Field(K, origin=(100, 0), descending=(0,), axes=("y", "x"), unit="mD"), (4, 3), **QUIET)
    assert result.k.dims == ("axis", "y", "x") and result.k.axis.values.tolist() == ["y", "x"]
    assert result.k.y.values.tolist() == [108.5, 104.5, 101.0] and result.k.x.values.tolist() == [1, 4, 6.5]
    for row, column in np.ndindex(3, 3):
        block = K[4 * row : 4 * row + 4, 3 * column : 3 * column + 3]
        expected = [face_flows(one)[0][0].mean() for one in (block, block.T)]
        np.testing.assert_allclose(result.k[:, row, column], expected)
    assert "along y and x is smaller" in result.notes[0] and result.k.units == "mD"


def test_logarithms_a_table_and_a_labelled_array_give_what_the_array_does():
    expected = bs.upscale(bs.Field(K, (2, 1)), 4, **QUIET).k
    logarithms = bs.upscale(bs.Field(np.log(K), (2, 1), name="ln K", unit="ln m/s"), 4, **QUIET).k
    table = bs.Field(K.ravel()[::-1], coords=(np.argwhere(K) * [2, 1])[::-1])
    xr.testing.assert_allclose(logarithms, expected)
    xr.testing.assert_allclose(bs.upscale(table, 4, **QUIET).k, expected)
    labelled = xr.DataArray(K, {"x": 2.0 * np.arange(11), "y": np.arange(8.0)})
    xr.testing.assert_allclose(bs.upscale(labelled, 4, **QUIET).k, expected)
    assert logarithms.attrs == {"long_name": "K", "units": "m/s"}


def test_several_fields_give_the_same_on_any_executor(threaded):
    fields = bs.Field([K, 2 * K, K**2], groups=["a", "b", "c"])
    found = bs.upscale(fields, (4, 3)).k
    np.testing.assert_allclose(found.sel(record="c"), bs.upscale(K**2, (4, 3)).k)
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(bs.upscale(fields, (4, 3), executor=pool).k, found)


def test_the_sizes_run_from_one_cell_to_the_whole_grid():
    result = bs.upscale(K, (4, 4), **QUIET)
    along_x = result.by_size.query("axis == 'x'")
    assert along_x.side_y.tolist() == [1, 2, 4, 8, 8] and along_x.cells.tolist() == [88, 24, 6, 2, 1]
    assert along_x.k.iloc[2] == pytest.approx(np.exp(np.average(np.log(result.k[0]).mean("y"), weights=[4, 4, 3])))
    assert along_x.iloc[0][["k", "variance"]].tolist() == pytest.approx([np.exp(np.log(K).mean()), np.log(K).var()])
    assert along_x.iloc[-1][["k", "variance"]].tolist() == pytest.approx([face_flows(K)[0][0].mean(), 0])
    assert [len(bs.plot(result, kind).lines) for kind in ("size", "variance")] == [4, 2]


def test_a_block_with_a_gap_is_left_empty_and_said_to_be():
    result = bs.upscale(np.where(K[5, 5] == K, np.nan, K), 4, **QUIET)
    assert np.argwhere(np.isnan(result.k.values)).tolist() == [[0, 1, 1], [1, 1, 1]]
    assert result.warnings[0].startswith("1 of 6 blocks")


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (np.where(K > 5, 0, K), {}, "0 or less"),
        (np.log(K), {}, 'begin their name with "ln "'),
        (replace(bs.Field(1000 * K), name="ln K"), {}, "too great to be a logarithm"),
        (np.where(K > 5, np.nan, K), {}, "Every block has a cell with no value"),
        (bs.Field(K[:, 0], coords=K[:, 1:3]), {}, "Scattered points"),
        (K, {"block": (4, 9)}, "larger than the grid"),
        (K, {"block": (2, 2, 2)}, "one for each axis"),
        (K, {"block": 2.5}, "whole number"),
        (K, {"widths": [np.ones(3), 1]}, "11, 8 of them"),
        (K, {"widths": [1, -1]}, "above 0"),
    ],
)
def test_bad_input_is_refused(given, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.upscale(given, **options, **QUIET)


def test_the_command_counts_its_block_along_x_and_y(cli, tmp_path):
    header = "ncols 8\nnrows 11\nxllcorner 0\nyllcorner 0\ncellsize 2"
    np.savetxt(tmp_path / "k.asc", K, header=header, comments="")
    facts = cli("upscale", tmp_path / "k.asc", "--block", "8,1", "--json", "--out", tmp_path / "out")
    with xr.open_dataset(tmp_path / "out/upscaled.nc") as saved:
        np.testing.assert_allclose(saved.k.sel(axis="x").sortby("y", ascending=False).squeeze(), 1 / (1 / K).mean(1))
        np.testing.assert_allclose(facts["k"], saved.k)
    assert len(pd.read_csv(tmp_path / "out/upscaled-cells.csv")) == 22 and (tmp_path / "out/upscaled.png").exists()
