import gc
import hashlib
import importlib
import json
import os
import pickle
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

import bayescale as bs
from bayescale.cli.main import run
from bayescale.runtime import working
from bayescale.saving.storage import read_fit

ROOT = Path(__file__).parents[1]

os.environ.setdefault("MPLBACKEND", "agg")
# The workers already fill the cores, and BLAS threads that wait for one spin on it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So that glibc keeps the memory of large temporary arrays in the workers, and does not ask for it again each time.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 * 2**20))
# Importing and tracing make millions of objects that stay, and the collector would walk them all again and again.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def _keep_to_one_core(worker, workers):
    """Where the workers fill the cores, a fit's threads would only fight over them. `threaded` brings those back."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) == workers:
        os.sched_setaffinity(0, {cores[worker]})


def pytest_configure(config):
    """The suite leaves the user's compilation cache alone, and its workers share one of their own."""
    if worker := getattr(config, "workerinput", None):
        _keep_to_one_core(int(worker["workerid"].removeprefix("gw")), worker["workercount"])
    elif config.getoption("numprocesses", None):
        # ArviZ 0.23 stamps its first import of the day through one temporary file, for which workers would race.
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")
    if "BAYESCALE_CACHE" not in os.environ:
        os.environ["BAYESCALE_CACHE"] = folder = tempfile.mkdtemp(prefix="bayescale-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def _interpreted_graphs(request):
    """Compiling PyTensor graphs would take most of the suite's time, so only the tests that are about it do."""
    if "pytensor" in sys.modules and not request.node.get_closest_marker("compiled"):
        with sys.modules["pytensor"].config.change_flags(mode="FAST_COMPILE", cxx=""):
            yield
    else:
        yield


@pytest.fixture
def threaded():
    """Chains and simulations run in threads, as they do for users."""
    with working(progressbar=False, threads=2):
        yield


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """Make a result once for all the workers and passes that have one cache, one environment and the same code."""
    digest = hashlib.sha256(sys.prefix.encode())
    for folder in (Path(bs.__file__).parent, ROOT / "tests"):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    folder = Path(os.environ["BAYESCALE_CACHE"] or tmp_path_factory.mktemp("cache")) / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)

    def result(name, make):
        with FileLock(folder / f"{name}.lock"):
            if not (folder / name).exists():
                (folder / name).write_bytes(pickle.dumps(make()))
        return pickle.loads((folder / name).read_bytes())

    return result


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
def mf6():
    """The real MODFLOW 6. `.ci/run` installs it, and says so, so that its tests cannot be skipped there."""
    if shutil.which("mf6") is None:
        (pytest.fail if os.environ.get("BAYESCALE_TEST_MF6") else pytest.skip)("put MODFLOW 6 (mf6) on the PATH")


@pytest.fixture(scope="session")
def log():
    """A normal-lognormal log with H = 0.3, λl = 0.5, λu = 50 and α = 1.6."""
    variogram = bs.TPV(1.0, 0.3, 0.5, 50.0)
    return bs.simulate(variogram, 4096, spacing=0.5, family="nln", alpha=1.6, segment=32, random_seed=0)


@pytest.fixture(scope="session")
def fitted(log, shared):
    return shared("fitted", lambda: bs.fit(log, random_seed=0, progressbar=False))


@pytest.fixture(scope="session")
def borrowed():
    """A fit of any data with the posterior of a saved one, for tests of where values go and not of what they are."""
    groups, _, record = read_fit(ROOT / "tests/fixtures/release-0.2.0/points.nc")

    def fit(data, **options):
        return bs.Fit(groups, data, record | {"warnings": list(data.warnings)})

    return fit


@pytest.fixture
def quick(borrowed, monkeypatch, tmp_path):
    """Commands borrow their posterior, and run in a folder of their own."""
    monkeypatch.setattr(bs, "fit", borrowed)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def codes():
    """Those of a result's findings, or of its JSON's: all, or those about one parameter."""

    def found(result, parameter=None):
        rows = result["findings"] if isinstance(result, dict) else map(vars, result.findings)
        return [row["code"] for row in rows if parameter in (None, row["parameter"])]

    return found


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
