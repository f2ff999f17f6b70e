"""The wait that users feel, beside a peer or the stack's import. Run as a script, it is one measured process."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import header, row, whole_process

DATA = Path(os.environ.get("BAYESCALE_TEST_DATA", Path(__file__).parents[3] / "shared/data"))
TEXAS = DATA / "logs/42303347740000.las"
SECOND_LOG = DATA / "logs/Wellington_KGS-1-32-wDST2_LASv2.las"
#: The file, its column and its transform.
SMALL = {
    "Wolfcamp heads": ("sites/wolfcamp.csv", "head", None),
    "Meuse zinc": ("formats/meuse.txt", "zinc", "log"),
    "SIC 2004 dose rates": ("contests/sic2004_train.csv", "dayx", None),
    "Dammam transmissivity": ("points/Dammam_T_values.csv", None, "log"),
    "Jura cadmium": ("contests/jura_train.csv", "Cd", "log"),
}
REPEATS = 3
SEEDS = 10


def stack_import():
    return whole_process([sys.executable, "-c", "import pymc, arviz, jax, numpyro"]).seconds


def caches_in(folder):
    return {"BAYESCALE_CACHE": folder, "NUMBA_CACHE_DIR": folder}


def _command(*arguments):
    return [sys.executable, "-P", "-m", "bayescale", *map(str, arguments), "--seed", "1"]


def _script(*arguments, **environment):
    """Its last line of output, which is JSON."""
    run = whole_process([sys.executable, __file__, *map(str, arguments)], **environment)
    return json.loads(run.result.splitlines()[-1])


def _in_turn(ours, theirs):
    """The median seconds of each."""
    return np.median([(ours(), theirs()) for _ in range(REPEATS)], 0)


def _small_row(label, folder):
    path, value, transform = SMALL[label]
    command = _command(
        "fit", DATA / path, *["--value", value] * bool(value), *["--transform", transform] * bool(transform)
    )
    caches = caches_in(folder)
    cold = whole_process(command, **caches).seconds
    table = Path(folder, "points.npy")
    found = _script("seeds", label, table, **caches)
    peer = [sys.executable, __file__, "gpboost", str(table)]
    warm, gpboost = _in_turn(lambda: whole_process(command, **caches).seconds, lambda: whole_process(peer).seconds)
    seconds = found["seconds"]
    ratios = warm / gpboost, cold / gpboost
    times = f"{gpboost:.1f}", f"{warm:.1f}", f"{ratios[0]:.1f}", f"{cold:.1f}", f"{ratios[1]:.1f}"
    row(
        label,
        found["points"],
        *times,
        f"{np.median(seconds):.1f}",
        f"{max(seconds) / np.median(seconds):.1f}",
        found["unconverged"],
    )


def small_data():
    columns = "GPBoost, s", "warm, s", "ratio (2)", "empty cache, s", "ratio (5)", "in Python, s", "slowest seed (2)"
    header("data", "points", *columns, "unconverged")
    for label in SMALL:
        with tempfile.TemporaryDirectory() as folder:
            _small_row(label, folder)


def a_log():
    header("work", "s", "the import's s", "ratio", "target")
    with tempfile.TemporaryDirectory() as folder:
        caches = caches_in(folder)
        command = _command("fit", TEXAS, "--value", "NPHI")
        cold = whole_process(command, **caches).seconds
        warm, stack = _in_turn(lambda: whole_process(command, **caches).seconds, stack_import)
        reporting = _command("report", TEXAS, "--value", "NPHI", "--fit-only", "--out", Path(folder, "first"))
        whole_process(reporting, **caches)  # so that the report too finds a warm cache
        found = _script("notebook", folder, **caches)
    rows = {
        "the Texas log, as a process with an empty cache": (cold, ""),
        "the same, with a warm cache": (warm, 1.5),
        "a second log of another length, in the same process": (found["second"], 0.7),
        "a report, once fitted": (found["report"], 1),
    }
    for work, (seconds, target) in rows.items():
        row(work, f"{seconds:.1f}", f"{stack:.1f}", f"{seconds / stack:.1f}", target)


def _timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _seeds(label, table):
    """Also write the points, for the peer."""
    import bayescale as bs

    path, value, transform = SMALL[label]
    data = bs.read(DATA / path, value, transform=transform)
    np.save(table, np.c_[data.coords, data.values])
    bs.fit(data, random_seed=1, progressbar=False)  # loads the programs
    runs = [_timed(lambda seed=seed: bs.fit(data, random_seed=seed, progressbar=False)) for seed in range(SEEDS)]
    codes = [{finding.code for finding in fit.findings} for _, fit in runs]
    unconverged = sum(bool(found & {"unconverged", "few_draws", "divergent"}) for found in codes)
    return {"points": data.n, "seconds": [seconds for seconds, _ in runs], "unconverged": unconverged}


def _gpboost(table):
    import gpboost

    points = np.load(table)
    model = gpboost.GPModel(gp_coords=points[:, :-1], cov_function="matern_estimate_shape")
    model.fit(y=points[:, -1], X=np.ones((len(points), 1)))


def _notebook(folder):
    """The cache has seen only the first log."""
    import bayescale as bs

    first = bs.fit(bs.read(TEXAS, "NPHI"), random_seed=1, progressbar=False)
    second, _ = _timed(lambda: bs.fit(bs.read(SECOND_LOG, "NPHI"), random_seed=1, progressbar=False))
    report, _ = _timed(lambda: bs.write_report(first, Path(folder, "report")))
    return {"second": second, "report": report}


if __name__ == "__main__":
    print(json.dumps({"seeds": _seeds, "gpboost": _gpboost, "notebook": _notebook}[sys.argv[1]](*sys.argv[2:])))
