"""Whole default fits at full size, each a process with an empty cache, beside GPBoost or the stack's import."""

import json
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from measure import header, row, seconds_each, whole_process
from waits import DATA, caches_in, stack_import

REAL = {
    "Volve core plugs, 557 depths": "points/15_9-19A-CORE.csv --value CKHG --transform log",
    "Borden conductivity, 1,188 points in a volume": "points/Borden_K_values.csv --transform log",
    "oil sands bitumen, 5,808 points in boreholes": "points/oilsands.dat --value Bitumen",
    "Walker Lake, 78,000 cells": "grids/a_wlrefcleaned.sgems",
}
COLUMNS = "work", "s", "MB", "beside", "its s", "ratio", "target", "greatest R-hat", "least ESS", "foretold"


def _fit(*arguments):
    command = [sys.executable, "-P", "-m", "bayescale", "fit", *map(str, arguments), "--seed", "1", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        return whole_process(command, **caches_in(cache))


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


def _beside_the_import(work, *arguments):
    _row(work, _fit(*arguments), "the import", stack_import(), "")


def _points(folder):
    path = _written_points(folder, 2000)
    ours = _fit(path)
    peer = whole_process([sys.executable, __file__, "gpboost", str(path)])
    _row("2,000 points", ours, "GPBoost's ML fit", peer.seconds, 0.5)
    for count in (20_000, 100_000):
        _beside_the_import(f"{count:,} points", _written_points(folder, count))


def _write_lattices(folder):
    from flow import ketton_octants

    import bayescale as bs

    np.save(Path(folder, "log.npy"), bs.simulate(bs.TPV(1.0, 0.3, 1.0, 100.0), 10**6, random_seed=1).values)
    np.save(Path(folder, "velocity.npy"), bs.solve_flow(ketton_octants()[0], progressbar=False).velocity("x").values)


def _lattices(folder):
    whole_process([sys.executable, __file__, "lattices", folder])
    _beside_the_import("a log of a million values", Path(folder, "log.npy"))
    _beside_the_import("the velocity in 128³ voxels of Ketton limestone", Path(folder, "velocity.npy"))


def _in_pymc():
    with tempfile.TemporaryDirectory() as cache:
        run = whole_process([sys.executable, __file__, "pymc"], PYTENSOR_FLAGS=f"base_compiledir={cache}")
    stack = stack_import()
    works = "compiling for the first `pm.sample`", "10,000 of its gradients"
    for work, seconds in zip(works, json.loads(run.result), strict=True):
        row(work, f"{seconds:.0f}", "", "the import", f"{stack:.1f}", f"{seconds / stack:.2f}", "", "", "", "")


def full_size():
    header(*COLUMNS)
    for work, line in REAL.items():
        path, *options = line.split()
        _beside_the_import(work, DATA / path, *options)
    with tempfile.TemporaryDirectory() as folder:
        _points(folder)
        _lattices(folder)
    _in_pymc()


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
    {"gpboost": _gpboost, "points": _write_points, "lattices": _write_lattices, "pymc": _pymc}[sys.argv[1]](
        *sys.argv[2:]
    )
