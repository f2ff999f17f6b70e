"""The cache of compiled loops, as a new process meets it."""

import importlib
import os
import subprocess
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


FILTER = """
import numpy as np
from bayescale.likelihood.memory_filter import Cells
from bayescale.likelihood.memory_law import tabulated_law
cells = Cells(np.random.default_rng(0).normal(size=60), np.full(60, 16.0), np.zeros(60, int), 16, 1, 1.0)
print(tabulated_law(cells, "nln").coefficients.tobytes().hex())
"""


@pytest.mark.extra
def test_a_loop_from_the_disk_gives_the_same_bits_as_when_it_was_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (subprocess.check_output([sys.executable, "-c", FILTER], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert compiled == loaded
