"""Whole default fits at full size, each a process with an empty cache, beside GPBoost and the first release."""

import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measure import header, row, seconds_each, whole_process
from waits import DATA

RELEASE = "1e873c3"
REAL = {
    "oil sands, 5,808 points": ("points/oilsands.dat", "--value", "Bitumen"),
    "Walker Lake, 78,000 cells": ("grids/a_wlrefcleaned.sgems",),
}
COLUMNS = "work", "s", "MB", "beside", "its s", "ratio", "target", "greatest R-hat", "least ESS", "foretold"


@contextmanager
def released_code():
    """A folder to run the first release in."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayescale"], cwd=Path(__file__).parents[2])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def _fit(*arguments, code=None):
    command = [sys.executable, "-P", "-m", "bayescale", "fit", *map(str, arguments), "--seed", "1", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        caches = {"BAYESCALE_CACHE": cache, "NUMBA_CACHE_DIR": cache}
        return whole_process(command, **caches, **({"PYTHONPATH": code} if code else {}))


def _row(work, ours, beside, seconds, target):
    posterior = json.loads(ours.result)["posterior"].values()
    foretold = re.search("should take (.*) on", ours.messages)
    row(
        work,
        f"{ours.seconds:.0f}",
        f"{ours.megabytes:.0f}",
        beside,
        f"{seconds:.1f}",
        f"{ours.seconds / seconds:.2f}",
        target,
        f"{max(one['r_hat'] or 1 for one in posterior):.3f}",
        f"{min(one['ess_bulk'] or np.inf for one in posterior):.0f}",
        foretold[1] if foretold else "",
    )


def _write_points(path, count):
    import bayescale as bs

    count = int(count)
    coords = np.random.default_rng(count).random((count, 2)) * 100
    with warnings.catch_warnings(action="ignore"):
        data = bs.simulate(bs.TPV(1.0, 0.3, 0.05, 20.0, "exponential", 0.1), coords=coords, random_seed=1)
    np.savetxt(path, np.c_[coords, data.values], delimiter=",", header="x,y,k", comments="")


def _written_points(folder, count):
    """By a process of its own, since Linux counts a parent's peak memory in that of its children."""
    path = Path(folder, f"{count}.csv")
    whole_process([sys.executable, __file__, "points", str(path), str(count)])
    return path


def _points():
    fits = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (2000, 20_000):
            path = _written_points(folder, count)
            fits[count] = _fit(path)
            peer = whole_process([sys.executable, __file__, "gpboost", str(path)])
            _row(f"{count:,} points", fits[count], "GPBoost's ML fit", peer.seconds, 0.5)
        stack = whole_process([sys.executable, "-c", "import pymc, arviz, jax, numpyro"])
        _row("the same", fits[20_000], "the stack's import", stack.seconds, 20)
        _row("100,000 points", _fit(_written_points(folder, 100_000)), "20,000 points", fits[20_000].seconds, 6)


def _against_the_release():
    import bayescale as bs

    with released_code() as code:
        log = Path(code, "log.npy")
        np.save(log, bs.simulate(bs.TPV(1.0, 0.3, 1.0, 100.0), 10**6, random_seed=1).values)
        files = {label: (DATA / path, *options) for label, (path, *options) in REAL.items()}
        files["a log of a million values"] = (log,)
        for (label, arguments), target in zip(files.items(), (0.25, 0.5, 0.33), strict=True):
            _row(label, _fit(*arguments), "the release", _fit(*arguments, code=code).seconds, target)


def _pymc_compilation():
    seconds = []
    with released_code() as code:
        for place in ({}, {"PYTHONPATH": code}):
            with tempfile.TemporaryDirectory() as cache:
                run = whole_process(
                    [sys.executable, __file__, "pymc"], PYTENSOR_FLAGS=f"base_compiledir={cache}", **place
                )
            seconds.append(json.loads(run.result))
    targets = {"compiling for the first `pm.sample`": 0.33, "10,000 of its gradients": ""}
    for (work, target), ours, released in zip(targets.items(), *seconds, strict=True):
        row(work, f"{ours:.0f}", "", "the release", f"{released:.1f}", f"{ours / released:.2f}", target, "", "", "")


def full_size():
    header(*COLUMNS)
    _points()
    _against_the_release()
    _pymc_compilation()


def _gpboost(path):
    import gpboost

    table = np.loadtxt(path, delimiter=",", skiprows=1)
    model = gpboost.GPModel(
        gp_coords=table[:, :2], cov_function="matern_estimate_shape", gp_approx="vecchia", num_neighbors=32
    )
    model.fit(y=table[:, 2], X=np.ones((len(table), 1)))


def _pymc():
    """Print the seconds of `pm.sample` that are not sampling, and those of 10,000 gradients."""
    import pymc as pm
    from threadpoolctl import threadpool_limits

    import bayescale as bs

    threadpool_limits(1)
    log = bs.simulate(bs.TPV(1.0, 0.3, 1.0, 100.0), 1000, random_seed=1)
    with pm.Model() as model:
        cutoffs = pm.LogNormal("lambda_l", 0, 0.5), pm.LogNormal("lambda_u", 4.6, 0.5)
        variogram = bs.TPV(pm.LogNormal("A", 0, 1), pm.Uniform("H", 0, 1), *cutoffs, nugget=1e-3)
        bs.SubGaussianField("values", variogram, like=log, observed=log.values)
        started = time.perf_counter()
        drawn = pm.sample(50, tune=50, chains=2, progressbar=False, random_seed=1)
    compiling = time.perf_counter() - started - drawn.posterior.attrs["sampling_time"]
    gradient = model.logp_dlogp_function(ravel_inputs=True)
    gradient.set_extra_values({})
    point = np.hstack(list(model.initial_point().values()))
    gradient(point)
    print([compiling, 10_000 * seconds_each(lambda: gradient(point), budget=2)])


if __name__ == "__main__":
    {"gpboost": _gpboost, "points": _write_points, "pymc": _pymc}[sys.argv[1]](*sys.argv[2:])
