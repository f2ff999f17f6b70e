"""The cache of compiled loops, as a new process meets it."""

import importlib
import sys

import pytest

from bayescale.kernels import jit

HELPER = "from bayescale.kernels.jit import inner\n@inner\ndef step(x):\n    return x + {}\n"
LOOP = (
    "from bayescale.kernels.jit import jitted\nfrom loops.helper import step\n"
    "@jitted\ndef run(x):\n    return step(x)\n"
)


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "loops").mkdir()
    (folder / "helper.py").write_text(HELPER.format(1))
    (folder / "loop.py").write_text(LOOP)
    monkeypatch.syspath_prepend(tmp_path)
    return folder


def imported_afresh():
    for name in ("loops", "loops.helper", "loops.loop"):
        sys.modules.pop(name, None)
    jit._source.cache_clear()
    return importlib.import_module("loops.loop").run


def test_a_change_to_a_helper_in_another_file_is_noticed(package):
    assert imported_afresh()(0) == 1
    assert (run := imported_afresh())(0) == 1 and run.stats.cache_hits
    (package / "helper.py").write_text(HELPER.format(20))
    assert imported_afresh()(0) == 20


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_file_is_written_again(package, suffix):
    imported_afresh()(0)
    (damaged,) = package.rglob(f"*.{suffix}")
    damaged.write_bytes(b"")
    assert imported_afresh()(0) == 1
    assert (run := imported_afresh())(0) == 1 and run.stats.cache_hits
