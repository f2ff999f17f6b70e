"""Programs written against a release keep working, and what it saved still opens. `pin.py` made the fixtures."""

import json
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import surface

import bayescale as bs

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*"))
PINNED = [json.loads((release / "surface.json").read_text()) for release in RELEASES]
FIRST = RELEASES[0]
# A later release's copy of a fit that the first has too is opened among the slower tests.
FITS = [
    pytest.param(
        path,
        id=f"{release.name}/{path.stem}",
        marks=[pytest.mark.extra] * (release != FIRST and (FIRST / path.name).exists()),
    )
    for release in RELEASES
    for path in sorted(release.glob("*.nc"))
]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
#: Released defaults that now leave a choice to the data. The released value keeps its meaning where it is given.
LEFT_TO_THE_DATA = {("anisotropy", "True"): "'auto'"}


def breaks(released, current):
    """The ways in which a call that suited the released arguments could fail or change under the current ones."""
    released = [[name, kind, LEFT_TO_THE_DATA.get((name, default), default)] for name, kind, default in released]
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


def assert_calls_bind(released, current):
    found = {name: breaks(arguments, current[name]) for name, arguments in released.items()}
    assert {name: faults for name, faults in found.items() if faults} == {}


@pytest.mark.stack
def test_released_calls_still_bind():
    for pinned in PINNED:
        assert_calls_bind(pinned["signatures"], surface.signatures())
    assert issubclass(bs.InputError, ValueError)


def test_released_commands_keep_their_options():
    for pinned in PINNED:
        assert_kept(pinned["options"], surface.options())


@pytest.mark.extra
@pytest.mark.parametrize("name", PINNED[-1]["runs"])
def test_a_command_keeps_its_keys_attributes_and_files(name, tmp_path):
    current = surface.outcome(name, tmp_path)
    for released in (pinned["runs"].get(name, {}) for pinned in PINNED):
        for kind in released:
            assert set(released[kind]) - set(current[kind]) == set(), kind
        assert_calls_bind(released.get("methods", {}), current["methods"])


@pytest.mark.stack
@pytest.mark.parametrize("path", FITS)
def test_a_released_fit_opens_whole(path, tmp_path):
    released = json.loads(path.with_suffix(".json").read_text())
    if path.parent == FIRST:  # it drew a rescaled sample variogram, which was a fault
        del released["plotted"]
    bs.load(path).save(tmp_path / "again.nc")
    current = surface.contents(bs.load(tmp_path / "again.nc"))
    if path.parent == FIRST and released["settings"]["family"] == "stable":  # it exported G alone, another fault
        for contents in (released, current):
            contents["gstools"] = [gamma / contents["gstools"][0] for gamma in contents["gstools"]]
    assert_kept(released, current)
    plt.close("all")


@pytest.mark.parametrize("name", [*surface.STUDIES, "like", "sweep"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_released_study_resumes_without_new_work(release, name, tmp_path):
    class NoWork:
        def submit(self, *arguments):
            pytest.fail("a saved replication was run again")

    folder = shutil.copytree(release / "studies" / name, tmp_path / name)
    resume = {"executor": NoWork(), "checkpoint": folder}
    if name == "sweep":
        result = bs.sweep_pores(32, [0.04], [0.5], realizations=1, **resume)
    elif name == "like":
        result = bs.calibrate(bs.load(release / "log-coarsened-field.nc"), **surface.SHORT_STUDY | resume)
    else:
        result = bs.calibrate(**surface.SHORT_STUDY | surface.STUDIES[name] | resume)
    assert len(result.table) > 0
