import json
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

import bayescale as bs
from bayescale.cli.main import run

# The suite leaves the user's compilation cache alone, and its workers share one of their own.
os.environ.setdefault("BAYESCALE_CACHE", tempfile.mkdtemp(prefix="bayescale-tests-"))
os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _interpreted_graphs(request):
    """Compiling PyTensor graphs would take most of the suite's time, so only the extra tests do."""
    if "pytensor" in sys.modules and not request.node.get_closest_marker("extra"):
        with sys.modules["pytensor"].config.change_flags(mode="FAST_COMPILE"):
            yield
    else:
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real():
    folder = Path(os.environ.get("BAYESCALE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("set BAYESCALE_TEST_DATA to the folder of real files")
    return folder


@pytest.fixture(scope="session")
def log():
    """A normal-lognormal log with H = 0.3, λl = 0.5, λu = 50 and α = 1.6."""
    variogram = bs.TPV(1.0, 0.3, 0.5, 50.0)
    return bs.simulate(variogram, 4096, spacing=0.5, family="nln", alpha=1.6, segment=32, random_seed=0)


@pytest.fixture(scope="session")
def fitted(log):
    return bs.fit(log, random_seed=0, progressbar=False)


@pytest.fixture
def cli(capsys):
    """Run the command line. Gives the parsed JSON, the text, or with `fails` the one line of the error."""

    def call(*arguments, fails=False):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert status == (2 if fails else 0), err
        if fails:
            assert err.splitlines()[-1].startswith("Error: ") and "Traceback" not in err
            return err.splitlines()[-1]
        return json.loads(out) if "--json" in arguments else out

    return call
