"""Programs written against a release keep working, and what it saved still opens. `pin.py` made the fixtures."""

import json
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import surface

import bayescale as bs

RELEASE = Path(__file__).parents[1] / "fixtures/release-0.1.0"
PINNED = json.loads((RELEASE / "surface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(released, current):
    """The ways in which a call that suited the released arguments could fail or change under the current ones."""
    found = [f"{row[0]} is gone or changed" for row in released if row not in current]
    before = [name for name, kind, _ in released if kind in POSITIONAL]
    if [name for name, *_ in current[: len(before)]] != before:
        found.append("the positional arguments moved")
    for name, kind, default in current:
        if [name, kind, default] not in released and default is None and not kind.startswith("VAR"):
            found.append(f"{name} is new and required")
    return found


def assert_kept(released, current, path=""):
    """Everything in the released JSON value is in the current one, with numbers equal to rounding."""
    if isinstance(released, dict):
        for key, item in released.items():
            assert_kept(item, current[key], f"{path}/{key}")
    elif isinstance(released, list):
        for index, pair in enumerate(zip(released, current, strict=True)):
            assert_kept(*pair, f"{path}/{index}")
    elif isinstance(released, float):
        assert current == pytest.approx(released, rel=1e-7), path
    else:
        assert current == released, path


def test_the_check_of_signatures_tells_a_break_from_an_addition():
    data = ["data", "POSITIONAL_OR_KEYWORD", None]
    lags = ["lags", "POSITIONAL_OR_KEYWORD", "None"]
    assert not breaks([data, lags], [data, lags, ["tool", "KEYWORD_ONLY", "'auto'"]])
    for current in ([data], [lags, data], [data, lags, ["tool", "KEYWORD_ONLY", None]]):
        assert breaks([data, lags], current)


@pytest.mark.stack
def test_released_calls_still_bind():
    current = surface.signatures()
    found = {name: breaks(released, current[name]) for name, released in PINNED["signatures"].items()}
    assert {name: faults for name, faults in found.items() if faults} == {}
    assert issubclass(bs.InputError, ValueError)


def test_released_commands_keep_their_options():
    assert_kept(PINNED["options"], surface.options())


@pytest.mark.extra
@pytest.mark.parametrize("name", PINNED["runs"])
def test_a_command_keeps_its_keys_attributes_and_files(name, tmp_path):
    current = surface.outcome(name, tmp_path)
    for kind, released in PINNED["runs"][name].items():
        assert set(released) - set(current[kind]) == set(), kind


@pytest.mark.stack
@pytest.mark.parametrize("path", sorted(RELEASE.glob("*.nc")), ids=lambda path: path.stem)
def test_a_released_fit_opens_whole(path, tmp_path):
    released = json.loads(path.with_suffix(".json").read_text())
    del released["plotted"]  # the release drew a rescaled sample variogram, which was a fault
    bs.load(path).save(tmp_path / "again.nc")
    current = surface.contents(bs.load(tmp_path / "again.nc"))
    if released["settings"]["family"] == "stable":  # the release exported G alone, whose kriging errors are wrong
        for contents in (released, current):
            contents["gstools"] = [gamma / contents["gstools"][0] for gamma in contents["gstools"]]
    assert_kept(released, current)
    plt.close("all")


@pytest.mark.parametrize("name", [*surface.STUDIES, "like", "sweep"])
def test_a_released_study_resumes_without_new_work(name, tmp_path):
    class NoWork:
        def submit(self, *arguments):
            pytest.fail("a saved replication was run again")

    folder = shutil.copytree(RELEASE / "studies" / name, tmp_path / name)
    resume = {"executor": NoWork(), "checkpoint": folder}
    if name == "sweep":
        result = bs.sweep_pores(32, [0.04], [0.5], realizations=1, **resume)
    elif name == "like":
        result = bs.calibrate(bs.load(RELEASE / "log-coarsened-field.nc"), **surface.SHORT_STUDY | resume)
    else:
        result = bs.calibrate(**surface.SHORT_STUDY | surface.STUDIES[name] | resume)
    assert len(result.table) > 0
