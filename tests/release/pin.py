"""Write down what the installed release promises, and save small results with it.

    python tests/release/pin.py tests/fixtures/release-VERSION

Run it once for each release. What it wrote for an earlier one is never changed.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import surface
import xarray as xr

import bayescale as bs


def small_fits():
    rng = np.random.default_rng(1)
    truth = bs.TPV(1.0, 0.3, 0.5, 30.0)
    longer = bs.simulate(truth, 640, spacing=0.5, family="nln", alpha=1.3, segment=32, random_seed=1)
    log = bs.Field(longer.values[13:], 0.5, name="porosity", unit="%", length_unit="m")
    layered = bs.TPV(1.0, 0.25, 0.3, 20.0, "exponential", nugget=0.2, anisotropy=(0.4,))
    grid = bs.simulate(layered, (32, 24), random_seed=1)
    points = bs.simulate(layered, coords=rng.random((60, 2)) * 20, random_seed=1)
    short = {"draws": 20, "chains": 2, "random_seed": 1}
    blurred = bs.simulate(truth, 800, spacing=0.15, tool=0.6, family="nln", alpha=1.3, lambda_w=20.0, random_seed=1)
    raster = xr.DataArray(grid.values, {"y": 500 - 2.0 * np.arange(32), "x": 100 + 2.0 * np.arange(24)}, name="k")
    stations = pd.DataFrame({"lon": 10 + points.coords[:, 0] / 20, "lat": 60 + points.coords[:, 1] / 20})
    heads = pd.Series(longer.values[:300], pd.date_range("2011-03-01", periods=300), name="head")
    return {
        "log-lags": bs.fit(log, **short),
        "log-field": bs.fit(log, "tpv-gaussian", "nln", "field", **short),
        "log-coarsened-lags": bs.fit(log, "power", "stable", "lags", coarsen=2, priors={"B": "gamma(2, 1)"}, **short),
        "log-coarsened-field": bs.fit(log, "power", "gaussian", "field", coarsen=4, **short),
        "grid": bs.fit(grid, "tpv-exponential", "gaussian", priors={"sill": (1, 30), "lambda_l": 0.3}, **short),
        "points": bs.fit(points, "tpv-exponential", "gaussian", priors={"A": "lognormal(1, 1)"}, **short),
        "log-tool": bs.fit(blurred, "tpv-gaussian", "nln", tool="fitted", **short),
        "raster-rotated": bs.fit(bs.read(raster), "power", "gaussian", anisotropy="rotated", **short),
        "degrees-errors": bs.fit(bs.read(stations.assign(k=points.values), error=0.2), "power", "gaussian", **short),
        "dates": bs.fit(bs.read(heads), "power", "gaussian", **short),
    }


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def main(folder):
    folder.mkdir(parents=True)
    for name, fit in small_fits().items():
        fit.save(folder / f"{name}.nc")
        write_json(folder / f"{name}.json", surface.contents(bs.load(folder / f"{name}.nc")))
    for name, options in surface.STUDIES.items():
        bs.calibrate(**surface.SHORT_STUDY | options, checkpoint=folder / "studies" / name)
    like = bs.load(folder / "log-coarsened-field.nc")
    bs.calibrate(like, **surface.SHORT_STUDY, checkpoint=folder / "studies/like")
    bs.sweep_pores(32, [0.04], [0.5], realizations=1, executor=1, random_seed=1, checkpoint=folder / "studies/sweep")
    runs = {}
    for name in surface.RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            runs[name] = surface.outcome(name, Path(scratch))
    write_json(
        folder / "surface.json", {"signatures": surface.signatures(), "options": surface.options(), "runs": runs}
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
