import gc
import gzip

import lasio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import GRIDS, LOGS, las_text, saved, table

import bayescale as bs
from bayescale.data import limits
from bayescale.io.files.output import replacing, write_csv

# Each reading of a MATLAB 5 file starts a process.
EVERY = [pytest.param(name, marks=[pytest.mark.extra] * (name == "five.mat")) for name in (*LOGS, *GRIDS)]


@pytest.mark.parametrize("name", LOGS)
@settings(max_examples=6)
@given(seed=st.integers(0, 999))
def test_logs_round_trip(write, name, seed):
    frame = table(seed)
    data = bs.read(write(name, LOGS[name](frame)), "PHI")
    np.testing.assert_allclose(data.values[np.argsort(data.coords[:, 0])], frame.Phi, rtol=1e-12)
    assert data.spacing == 0.25 and not data.warnings


@pytest.mark.parametrize("name", GRIDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 999))
def test_grids_round_trip(write, name, seed):
    grid = np.random.default_rng(seed).standard_normal((9, 12))
    data = bs.read(write(name, GRIDS[name](grid)))
    np.testing.assert_allclose(data._layout.records[0].values, grid, rtol=1e-14)


@pytest.mark.parametrize("name", EVERY)
@given(where=st.floats(0, 1), junk=st.binary(max_size=12), truncate=st.booleans())
def test_damaged_files_give_the_one_error_or_sound_values(write, name, where, junk, truncate):
    content = LOGS[name](table(0)) if name in LOGS else GRIDS[name](np.random.default_rng(0).random((9, 12)))
    cut = int(where * len(content))
    damaged = content[:cut] if truncate else content[:cut] + junk + content[cut + len(junk) :]
    try:
        data = bs.read(write(name, damaged), "Phi" if name in LOGS else None)
    except bs.InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < data.n <= (40 if name in LOGS else 108) and not np.isinf(data.values).any()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_netcdf_root_gives_the_one_error_and_no_traceback(write):
    content = GRIDS["grid.nc"](np.random.default_rng(0).random((9, 12)))
    cut = content.index(b"OHDR") + 8
    with pytest.raises(bs.InputError, match="copy it again"):
        bs.read(write("grid.nc", content[:cut] + b"junk" + content[cut + 4 :]))
    gc.collect()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_netcdf_file_can_be_copied_again_while_its_error_is_held(write):
    content = GRIDS["grid.nc"](np.random.default_rng(0).random((9, 12)))
    cut = content.rindex(b"OHDR") + 8
    with pytest.raises(bs.InputError, match="copy it again") as held:  # as a notebook holds its last error
        bs.read(write("again.nc", content[:cut] + b"junk" + content[cut + 4 :]))
    grid = np.random.default_rng(1).random((19, 12))
    np.testing.assert_array_equal(bs.read(write("again.nc", GRIDS["grid.nc"](grid))).values, grid)
    del held
    gc.collect()


@pytest.mark.parametrize("name", ["esri.asc", "surfer.grd", "grid.grdecl", "lzw.tif", "five.mat", "seven.mat"])
def test_a_grid_that_is_cut_short_is_refused(write, name):
    content = GRIDS[name](np.random.default_rng(0).random((9, 12)))
    with pytest.raises(bs.InputError, match="again"):
        bs.read(write(name, content[: len(content) * 3 // 4]))


def test_python_objects():
    frame = table(0)
    series = frame.set_index("Depth").Phi
    for source, value in (
        (frame, "phi"),
        (series, None),
        (series.to_xarray(), None),
        (lasio.read(las_text(frame)), "PHI"),
    ):
        data = bs.read(source, value)
        assert data.spacing == 0.25 and np.allclose(data.values, frame.Phi)
    assert bs.read(np.ma.masked_greater(frame.Phi.to_numpy(), 0.3)).n == (frame.Phi <= 0.3).sum()


def test_gaps_groups_intervals_and_units(write):
    frame = pd.concat([table(0).drop(range(10, 15)).assign(hole="A"), table(1).assign(hole="B")])
    path = write("wells.csv", frame.rename(columns={"Depth": "Depth (ft)", "Phi": "Phi [%]"}).to_csv(index=False))
    facts = bs.read(path, "phi", group="hole", interval=(1001, 1009)).describe()
    assert [facts[key] for key in ("n", "missing", "records", "unit", "length_unit")] == [61, 5, 2, "%", "ft"]


@pytest.mark.parametrize("code", [-999, -999.25, -9999, -99999, 1e30])
def test_undeclared_nulls(code):
    values = np.r_[table(0).Phi, code, code]
    guessed = bs.read(values)
    assert guessed.n == 40 and guessed.warnings[0].startswith("2 value(s)")
    assert bs.read(values, null=[]).n == 42


def test_a_valid_value_that_looks_like_a_null_is_kept():
    assert bs.read(np.r_[np.linspace(-1500, 300, 50) + 0.1, -999]).n == 51


def test_filled_runs_are_reported_with_their_depths():
    frame = table(0, 300)
    frame.loc[50:80, "Phi"], frame.loc[200:230, "Phi"] = 0.2, np.linspace(0.1, 0.3, 31).round(5)
    constant, straight = bs.read(frame, "phi").warnings
    assert "constant" in constant and "1012.5 to 1020" in constant and "1050 to 1057.5" in straight


def test_limits_and_text_cells(write):
    data = bs.read(write("cells.csv", "depth,k\n1,0.5\n2,NA\n3,<0.01\n4,0.7\n5,0.2\n"))
    assert data.n == 4 and data.censored.tolist() == [0, 0, -1, 0, 0]
    with pytest.raises(bs.InputError, match=r"'abc' in data row 2"):
        bs.read(write("cells.csv", "depth,k\n1,0.5\n2,abc\n3,0.1\n4,0.7\n"), "k")
    with pytest.raises(bs.InputError, match=r"'about 1' in data row 1"):
        bs.read(write("cells.csv", "depth,k,gr\nabout 1,0.5,7\n2,0.3,8\n3,0.1,9\n4,0.7,9\n"), "k")
    with pytest.raises(bs.InputError, match="--decimal"):
        bs.read(write("cells.csv", "depth\tk\n1\t1,234\n2\t2,345\n3\t7,100\n"), "k")
    with pytest.raises(bs.InputError, match="no logarithm"):
        bs.read(np.array([1.0, -2.0, 3.0]), transform="log")


def test_sizes_past_the_limits_are_refused_before_allocating(write, monkeypatch):
    header = saved(
        np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with pytest.raises(bs.InputError, match="past the limit"):
        bs.read(write("huge.npy", header))
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with pytest.raises(bs.InputError, match="unpacked"):
        bs.read(write("packed.gz", gzip.compress(b"1\n" * 100_000)))


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "result.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_names_cannot_become_formulas(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=SUM(A1)": ["@cmd", "+1", "plain"], "x": [-1.5, 2, 3]}))
    assert (tmp_path / "t.csv").read_text().split() == ["'=SUM(A1),x", "'@cmd,-1.5", "'+1,2.0", "plain,3.0"]


@pytest.mark.parametrize("name", [*LOGS, *GRIDS])
def test_a_format_is_known_by_its_content(write, name):
    content = LOGS[name](table(0)) if name in LOGS else GRIDS[name](np.random.default_rng(0).random((9, 12)))
    value = "Phi" if name in LOGS else None
    np.testing.assert_array_equal(
        bs.read(write("no-suffix", content), value).values, bs.read(write(name, content), value).values
    )
