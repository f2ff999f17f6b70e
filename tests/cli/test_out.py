"""What --out and --force leave in a folder."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayescale as bs
from bayescale.io.files import manifest

pytestmark = pytest.mark.usefixtures("quick")


@pytest.fixture
def predict(cli, root, monkeypatch):
    monkeypatch.setattr("bayescale.cli.output.Output.save_figure", lambda *arguments: None)
    saved = root / "tests/fixtures/release-0.2.0/points.nc"
    return lambda *options, **named: cli("predict", saved, "--grid", "3,2", "--seed", 1, *options, **named)


def files(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


def test_a_suffix_is_a_format_or_is_refused(predict, cli):
    predict("--draws", 2, "--out", "map.tiff")
    assert "cannot write .shp" in predict("--draws", 2, "--out", "map.shp", fails=True)
    assert "cannot write .nc" in cli("simulate", "--out", "field.nc", fails=True)
    assert files(".") == {"map.tiff"} and Path("map.tiff").is_file()
    for folder in ("run.v2", "alpha_1.5", "run.old/"):
        predict("--draws", 2, "--out", folder)
        assert Path(folder, "prediction.nc").is_file()


def test_force_leaves_no_earlier_file_and_removes_none_of_the_users(predict):
    predict("--draws", 12, "--format", "grdecl,asc,nc", "--out", "run")
    mine = {"prediction-notes.csv", "draws/model.grdecl", "draws/99.grdecl", "prediction.nc", "draws/11.asc"}
    for name in mine:
        Path("run", name).write_text("mine, or changed by me")
    found = predict("--draws", 2, "--format", "grdecl", "--out", "run", "--force", "--json")
    predict("--draws", 2, "--format", "grdecl", "--out", "fresh")
    assert files("run") == files("fresh") | mine
    assert "not of this run" in found["warnings"][-1]


def test_force_spares_other_results_and_the_commands_own_input(predict, cli):
    Path("at.csv").write_text("x,y\n1.5,2\n3,4\n")
    borrowed = bs.fit(bs.Field(np.random.default_rng(0).random((6, 5))))
    borrowed.save("fit.nc")
    cli("validate", "fit.nc", "--folds", 1, "--size", 4, "--draws", 20, "--out", "run")
    before = files("run")
    cli("predict", "fit.nc", "--at", "at.csv", "--draws", 2, "--out", "run")
    cli("predict", "fit.nc", "--at", "run/prediction.csv", "--draws", 2, "--format", "nc", "--out", "run", "--force")
    assert files("run") == before | {"prediction.csv", "prediction.nc", "prediction.json"}


def test_a_manifest_removes_nothing_outside_its_folder(predict):
    predict("--draws", 2, "--out", "run")
    Path("precious.txt").write_text("mine")
    listed = {"predict": {"../precious.txt": manifest._digest(Path("precious.txt"))}}
    Path("run", manifest.NAME).write_text(json.dumps(listed))
    predict("--draws", 2, "--out", "run", "--force")
    assert Path("precious.txt").exists()


def test_too_many_files_of_draws_are_refused_before_any_is_named(predict):
    assert "100,000,000 files" in predict("--draws", 10**8, "--format", "grdecl", "--out", "run", fails=True)
    assert not files(".")


def test_a_prediction_names_no_option_that_only_a_fit_has(predict):
    doubts = [row["text"] for row in predict("--draws", 2, "--json")["findings"] if row["code"] == "unconverged"]
    assert doubts and all("--" not in text and "bayescale fit" in text for text in doubts)


@pytest.mark.extra
def test_a_forced_report_drops_the_figures_that_it_no_longer_has(root):
    log, points = (bs.load(root / f"tests/fixtures/release-0.2.0/{name}.nc") for name in ("log-tool", "points"))
    bs.write_report(log, "report")
    bs.write_report(points, "report", force=True)
    bs.write_report(points, "fresh")
    assert files("report") == files("fresh")
