import subprocess
import sys

import numpy as np
import pytest

import bayescale as bs


@pytest.fixture
def simulated(cli, tmp_path):
    cli(
        "simulate",
        "--variogram",
        "power",
        "--H",
        0.3,
        "--shape",
        2000,
        "--spacing",
        0.5,
        "--seed",
        1,
        "--out",
        tmp_path,
    )
    return tmp_path / "simulated.csv"


def test_help_loads_nothing_heavy():
    code = (
        "import sys, bayescale.cli.main as m; m.run(['fit', '--help']); print({'pymc', 'jax', 'pandas'} & "
        "set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Usage" in out and out.endswith("set()\n")


def test_the_public_names_exist_and_the_stub_lists_them(root):
    stub = (root / "bayescale/__init__.pyi").read_text()
    assert all(getattr(bs, name).__doc__ and f" as {name}" in stub for name in bs.__all__)


@pytest.mark.stack
def test_simulate_fit_and_report(cli, simulated, tmp_path):
    assert cli("describe", simulated, "--json").items() >= {"n": 2000, "dim": 1, "spacing": 0.5, "warnings": []}.items()
    arguments = (
        "fit",
        simulated,
        "--variogram",
        "power",
        "--prior",
        "H=beta(2,2)",
        "--seed",
        1,
        "--out",
        tmp_path / "run",
    )
    found = cli(*arguments, "--json")
    assert found["model"]["family"] == "gaussian" and found["priors"]["H"] == "beta(2, 2)" and found["draws"] >= 1400
    assert set(found["posterior"]["H"]) == {"median", "q05", "q95", "ess_bulk", "r_hat", "at_least", "at_most"}
    assert found["posterior"]["H"]["median"] == pytest.approx(0.3, abs=0.05)
    assert {"variogram", "family", "nll", "kic", "log_evidence", "estimates"} <= set(found["ml"][0])
    assert {"fit.nc", "fit.png", "fit.json", "fit-posterior.csv"} <= {
        path.name for path in (tmp_path / "run").iterdir()
    }
    assert "--force" in cli(*arguments, fails=True)
    assert "report.html" in cli("report", tmp_path / "run/fit.nc", "--fit-only", "--out", tmp_path / "run")


@pytest.mark.extra
@pytest.mark.stack
def test_one_bad_file_does_not_sink_the_rest(cli, simulated, tmp_path):
    (bad := tmp_path / "flat.csv").write_text("value\n" + "1.5\n" * 200)
    arguments = (
        "fit",
        simulated,
        bad,
        "--variogram",
        "power",
        "--family",
        "gaussian",
        "--draws",
        50,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    assert "1 of 2 files" in cli(*arguments, fails=True)
    written = (tmp_path / "simulated/fit.nc").stat().st_mtime_ns
    bad.write_bytes(simulated.read_bytes())
    assert len(cli(*arguments, "--resume", "--json")["fits"]) == 2
    assert (tmp_path / "simulated/fit.nc").stat().st_mtime_ns == written


def test_scaling_json(cli, simulated):
    found = cli("scaling", simulated, "--orders", "1,2", "--lags", "0.5:20", "--seed", 1, "--json")
    assert found["orders"] == [1, 2] and found["range"] == [0.5, 20]
    for method in ("moments", "ess", "gess"):
        assert found["xi"][method] == pytest.approx([0.3, 0.6], abs=0.08)


def test_pores_writes_profiles_that_can_be_read(cli, tmp_path):
    found = cli(
        "pores", "--size", 64, "--kernel-width", 0.04, "--threshold", 0.45, "--seed", 1, "--json", "--out", tmp_path
    )
    assert found["porosity"] == pytest.approx(np.load(tmp_path / "volume.npy").mean()) and set(found["H"]) == {
        "porosity",
        "ssa",
    }
    assert bs.read(tmp_path / "profile-ssa-z.csv").values.mean() == pytest.approx(found["ssa"], rel=0.02)


def test_an_unwritable_place_is_found_before_the_work(cli, simulated, monkeypatch):
    monkeypatch.setattr(bs, "fit", lambda *_, **__: pytest.fail("the fit began"))
    assert "cannot be written" in cli("fit", simulated, "--out", simulated / "inside-a-file", fails=True)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["fit", "missing.las"], "not found"),
        (["fit", "FILE", "--lags", "5"], "MIN:MAX"),
        (["fit", "FILE", "--family", "cauchy"], "gaussian, nln, stable"),
        (["fit", "FILE", "--prior", "H"], "H=0.3"),
        (["fit", "FILE", "--draws", "many"], "--help"),
        (["fit", "FILE", "--transform", "log"], "no logarithm"),
        (["describe", "FILE", "--value", "NPHI"], "depth, value"),
        (["pores"], "--kernel-width"),
        (["calibrate", "--replications", "0"], "at least 1"),
        (["unknown"], "--help"),
    ],
)
def test_bad_input_is_one_line_and_status_two(cli, simulated, arguments, said):
    assert said in cli(*[simulated if a == "FILE" else a for a in arguments], fails=True)
