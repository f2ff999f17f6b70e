import numpy as np
import pytest

import bayescale as bs


@pytest.mark.parametrize(
    ("name", "options", "n", "dim", "spacing"),
    [
        ("logs/42303347740000.las", {"value": "NPHI"}, 12_041, 1, 0.5),
        ("logs/7264_l0701_1971_comp.las", {"value": "NPHI"}, 3245, 1, 0.1),
        ("logs/15-9-19_SR_COMP.LAS", {"value": "NEU"}, 7096, 1, 0.1524),
        ("logs/P-135_out.LAS", {"value": "NPHI_SAN"}, 4710, 1, 0.1524),
        ("logs/F03-02.las", {"value": "NPHI"}, 3328, 1, 0.1524),
        ("logs/Wellington_KGS-1-32-wDST2_LASv2.las", {"value": "NPHI"}, 9269, 1, 0.5),
        ("logs/Wellington_KGS-1-32-wDST2_LASv3.las", {"value": "NPHI"}, 9269, 1, 0.5),
        ("logs/force2020_data_unsupervised_learning.csv", {"value": "nphi"}, 14_032, 1, 0.152),
        ("points/Borden_K_values.csv", {"transform": "log"}, 1188, 3, None),
        ("points/Dammam_T_values.csv", {}, 211, 2, None),
        ("points/15_9-19A-CORE.csv", {"value": "CKHG"}, 557, 1, None),
        ("points/oilsands.dat", {"value": "Bitumen"}, 5808, 3, None),
        ("points/oilsands.dat", {"value": "Chlorides"}, 5808 - 2248, 3, None),
        ("grids/herten_transmissivity.gz", {"spacing": 0.05}, 64_000, 2, 0.05),
        ("grids/a_wlrefcleaned.sgems", {}, 78_000, 2, 1),
        ("grids/true.dat", {"shape": (50, 50), "value": 1}, 2500, 2, 1),
        ("series/NileMin.txt", {}, 663, 1, 1),
        ("series/rain.txt", {}, 17_531, 1, 1),
    ],
)
def test_counts_and_geometry(real, name, options, n, dim, spacing):
    data = bs.read(real / name, **options)
    assert (data.n, data.dim, data.spacing) == (n, dim, spacing and pytest.approx(spacing, rel=1e-3))


def test_grids_keep_their_orientation(real):
    np.testing.assert_array_equal(
        bs.read(real / "grids/herten_transmissivity.gz").values, np.loadtxt(real / "grids/herten_transmissivity.gz")
    )
    assert bs.read(real / "grids/a_wlrefcleaned.sgems").values.shape == (260, 300)


def test_both_wellington_files_agree(real):
    two, three = (bs.read(path, "NPHI") for path in sorted(real.glob("logs/Wellington*")))
    np.testing.assert_array_equal(two.values, three.values)


def test_undeclared_nulls_and_spikes_are_reported(real, cli):
    facts = cli("describe", real / "logs/F03-02.las", "--value", "NPHI", "--json")
    assert facts["n"] == 3328 and any("-9999" in text for text in facts["warnings"])
    assert any("146" in text for text in bs.read(real / "logs/15-9-19_SR_COMP.LAS", "NEU").warnings)
    assert any("--transform log" in text for text in bs.read(real / "points/15_9-19A-CORE.csv", "CKHG").warnings)


def test_the_texas_log_keeps_its_zero_increments(real):
    assert np.mean(np.diff(bs.read(real / "logs/42303347740000.las", "NPHI").values[-12_000:]) == 0) == pytest.approx(
        0.05, abs=0.01
    )


def test_an_unknown_curve_lists_the_known_ones(real, cli):
    assert "NPHI_SAN" in cli("describe", real / "logs/P-135_out.LAS", "--value", "NPHI", fails=True)
