"""Labels, records, nulls and positions are told from the values, and each guess is announced."""

import numpy as np
import pandas as pd
import pytest
from writers import cells, rows, saved, table

import bayescale as bs

GRID = np.random.default_rng(0).uniform(10, 30, (12, 10)).round(3)
LOG = table(0, 60)[["Depth", "Phi"]]
DAYS = pd.date_range("2011-03-01", periods=90)
RNG = np.random.default_rng(1)
POINTS = pd.DataFrame({"x": RNG.uniform(0, 900, 60), "y": RNG.uniform(0, 900, 60), "k": LOG.Phi})


@pytest.fixture
def read(write):
    return lambda frame, *arguments, **options: bs.read(
        write("t.csv", frame.to_csv(index=False)), *arguments, **options
    )


def counts(data):
    facts = data.describe()
    return facts["n"], facts["missing"], facts["records"], facts["spacing"]


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, [f"V{k}" for k in range(1, 11)]], ids=["pandas", "R"])
@pytest.mark.parametrize("shape", [None, (12, 10)])
def test_a_grids_labels_are_not_data(write, index, names, shape):
    data = bs.read(write("g.csv", pd.DataFrame(GRID, columns=names).to_csv(index=index)), shape=shape)
    np.testing.assert_array_equal(data.values, GRID)


def test_labels_give_the_step(write):
    frame = pd.DataFrame(GRID, 2.5 * np.arange(12), 2.5 * np.arange(10))
    data = bs.read(write("g.xlsx", saved(frame.to_excel)))
    assert data.spacing == 2.5 and np.array_equal(data.values, GRID)


def test_labels_are_found_despite_stray_separators(write):
    lines = pd.DataFrame(GRID, 2.5 * np.arange(12), 2.5 * np.arange(10)).to_csv().splitlines()
    lines.insert(5, "," * 10)
    data = bs.read(write("g.csv", ",\n".join([*lines, ""])))
    assert data.spacing == 2.5 and np.array_equal(data.values, GRID)


@pytest.mark.parametrize("top", ["Well,A-1\nKB,123.4\nDepth,Phi\n", "Depth,Phi\n5s,14n\n", "Depth,Phi\nm,%\n2DP,2DP\n"])
def test_the_names_are_found_among_other_header_rows(write, top):
    data = bs.read(write("t.csv", top + cells(LOG, ",")), "Phi")
    assert counts(data) == (60, 0, 1, 0.25) and any("not used" in note for note in data.notes)


def test_a_bad_first_value_beside_a_date_is_named(write):
    with pytest.raises(bs.InputError, match="head holds the text 'dry' in data row 1"):
        bs.read(write("t.csv", "date,head\n2011-02-28,dry\n" + cells(LOG.assign(Depth=DAYS[:60]), ",")))


def test_an_empty_row_of_a_matrix_is_a_gap(write):
    grid = np.where(np.arange(12)[:, None] == 4, np.nan, GRID)
    np.testing.assert_array_equal(bs.read(write("g.csv", cells(pd.DataFrame(grid), ","))).values, grid)


def test_lines_above_a_matrix_are_announced(write):
    assert "above the matrix" in bs.read(write("g.txt", rows(GRID, "Step: 25 m\n"))).warnings[0]


@pytest.mark.parametrize("name", ["Well_ID", "WellName", "borehole", "hole", "BHID", "UWI"])
def test_wells_whose_rows_alternate_are_two_records(read, name):
    data = read(LOG.assign(**{name: ["A", "B"] * 30}), "Phi")
    assert counts(data) == (60, 0, 2, 0.5)


def test_depths_that_start_again_show_the_records(read):
    frame = pd.concat([LOG.assign(site="north"), LOG.assign(site="south")])
    data = read(frame, "Phi")
    assert counts(data) == (120, 0, 2, 0.25) and "--group" in data.warnings[0]
    assert read(frame, "Phi", group="none").describe()["records"] == 1
    assert counts(read(frame.drop(columns="site"), "Phi")) == (120, 0, 2, 0.25)


def test_invisible_differences_do_not_split_a_well(read):
    assert counts(read(LOG.assign(Well=["W 1"] * 15 + ["W\xa01"] * 15 + ["W 2"] * 30), "Phi"))[2] == 2


@pytest.mark.parametrize("code", [-32767, 9999, -777])
@pytest.mark.parametrize("share", [0.08, 0.4, 0.7])
def test_a_null_code_is_found_however_frequent(read, code, share):
    frame = table(0, 200)
    absent = np.random.default_rng(0).random(200) < share
    data = read(frame.assign(GR=frame.GR.mask(absent, code)), "GR")
    assert data.n == (~absent).sum() and str(code) in data.warnings[0] and "--null" in data.warnings[0]


def test_frequent_zeros_beside_the_rest_are_values():
    assert bs.read(np.maximum(np.random.default_rng(0).standard_normal(300), 0)).n == 300


def test_rows_that_start_with_a_hash(write, read):
    labels = [f"{'#' if k % 4 == 0 else 'S'}{k}" for k in range(60)]
    assert read(pd.DataFrame({"Sample": labels}).join(LOG), "Phi").n == 60
    lines = LOG.to_csv(index=False).splitlines()
    lines[9] = f"#{lines[9]}"
    data = bs.read(write("t.csv", "\n".join(lines)), "Phi")
    assert data.n == 59 and "marked as comments" in data.warnings[0]
    column = [f"{'#' * (k == 9)}0,{k + 10}" for k in range(40)]
    data = bs.read(write("commas.csv", "\n".join(["Phi", *column])))
    assert data.n == 39 and "marked as comments" in data.warnings[0]


def test_a_stray_quotation_mark_cannot_swallow_rows(write):
    text = LOG.assign(note="ok").to_csv(index=False).replace(",ok", ',"5 in', 2)
    with pytest.raises(bs.InputError, match="quotation mark"):
        bs.read(write("t.csv", text), "Phi")


@pytest.mark.parametrize("row_numbers", [False, True])
def test_a_bad_first_cell_is_named(write, row_numbers):
    with pytest.raises(bs.InputError, match=r"Depth holds the text 'about 1000\.0'"):
        bs.read(write("t.csv", LOG.to_csv(index=row_numbers).replace("1000.0", "about 1000.0")), "Phi")


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize("coords", [None, "date"])
def test_dates_are_positions_and_keep_their_gaps(read, spelling, coords):
    data = read(pd.DataFrame({"date": DAYS.delete(slice(30, 60)).strftime(spelling), "head": LOG.Phi}), coords=coords)
    assert counts(data) == (60, 30, 1, 1) and data.length_unit == "days"


def test_day_and_month_that_could_be_either_way_round_stop_the_read(write, cli):
    frame = pd.DataFrame({"date": DAYS[:12].strftime("%d/%m/%Y"), "head": LOG.Phi[:12]})
    path = write("t.csv", frame.to_csv(index=False))
    with pytest.raises(bs.InputError, match="--date-order"):
        bs.read(path)
    assert counts(bs.read(path, date_order="dmy")) == (12, 0, 1, 1)
    assert cli("describe", path, "--date-order", "dmy", "--interval", "2011-03-03:2011-03-10", "--json")["n"] == 8


def test_an_attribute_is_not_a_third_axis(read):
    data = read(POINTS.assign(**{"Well depth": np.random.default_rng(2).uniform(20, 90, 60)}), "k")
    assert data.dim == 2 and "--coords" in data.warnings[0]


def test_other_names_for_coordinates(read):
    data = read(POINTS.rename(columns={"x": "Xloc", "y": "Yloc"}), "k")
    np.testing.assert_allclose(data.coords, POINTS[["x", "y"]])


def test_samples_lie_at_the_midpoints_of_their_intervals(read):
    data = read(pd.DataFrame({"From": LOG.Depth, "To": LOG.Depth + 0.25, "Phi": LOG.Phi}), "Phi")
    np.testing.assert_allclose(data.coords[:, 0], LOG.Depth + 0.125)


def test_a_name_may_hold_a_comma(read):
    data = read(LOG.set_axis(["Depth, m", "Porosity, %"], axis=1), 2, coords="Depth, m")
    assert counts(data) == (60, 0, 1, 0.25) and (data.length_unit, data.unit) == ("m", "%")
