"""The calibration of `pool` and `fit_windows`, on logs with a tool, noise, filters and rounding.

python tests/benchmarks/comparisons.py pool|windows|power --out FOLDER [--count N] [--seed S]

Each finished log is kept in the folder, so the same command resumes.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayescale as bs
from bayescale.analysis.population import population
from bayescale.analysis.record_likelihood import record_likelihood, sameness_p_value
from bayescale.calibration import realistic
from bayescale.executors import Failure, run_tasks
from bayescale.fitting.results import fitted_of
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import uniform
from bayescale.sampling.theta import SIGNED
from bayescale.theory.variogram_base import as_curve

STEP = 0.1524
H_RANGE = (-0.3, 0.55)
QUIET = {"progressbar": False}


def realistic_log(H, count, rng, acquisition=None):
    rock = as_curve(bs.TPV(1.0, H, STEP / 20, STEP * np.exp(rng.uniform(np.log(200), np.log(2000)))))
    acquisition = acquisition or realistic.random_acquisition("realistic", rng)
    return realistic.realistic_log(rock, STEP, count, "nln", rng.uniform(1.1, 1.7), acquisition, rng)


def kept(function, folder, task):
    path = folder / f"{task[1]:04d}.json"
    if not path.exists():
        path.write_text(json.dumps(function(np.random.default_rng(task))))
    return json.loads(path.read_text())


def well(rng):
    H = rng.uniform(*H_RANGE)
    fit = bs.fit(bs.Field(realistic_log(H, 3000, rng), STEP), draws=200, chains=2, random_seed=rng, **QUIET)
    fitted = fitted_of(fit)
    return {"H": H, "draws": fitted.draws.H.tolist(), "limits": fitted.model.priors["H"].support}


def pooled(wells, size, spread, slope, seed):
    """Each record is the unused well whose true H is nearest to one drawn from the population."""
    rng = np.random.default_rng(seed)
    truths = np.array([one["H"] for one in wells])
    mean = rng.uniform(0.05, 0.2)
    spread = spread or rng.uniform(0, 0.2)
    covariate = np.linspace(-1, 1, size) / np.linspace(-1, 1, size).std()
    chosen = []
    for H in rng.normal(mean + slope * covariate, spread):
        distances = np.abs(truths - H)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    records = [record_likelihood(np.array(wells[k]["draws"]), uniform(*wells[k]["limits"]), SIGNED) for k in chosen]
    sampling = Sampling(300, chains=2, target_accept=0.95)
    table = population("H", records, covariate if slope else None, sampling, int(rng.integers(2**31))).sampled.summary()
    truth = pd.Series({"mean": mean, "spread": spread, "slope": slope})[table.index]
    return ((table.q05 <= truth) & (truth <= table.q95)).to_dict() | {"differ": sameness_p_value(records) < 0.05}


def pool_study(wells, seed, replications=200):
    own = np.mean([np.quantile(one["draws"], 0.05) <= one["H"] <= np.quantile(one["draws"], 0.95) for one in wells])
    print(f"{len(wells)} wells, whose own intervals hold H in {own:.1%}")
    designs = [(4, 0.1, 0), (8, 0.05, 0), (8, 0.15, 0), (20, 0.1, 0), (12, 0.07, 0.08), (8, None, 0)]
    for index, design in enumerate(designs):
        seeds = [(seed, index, k) for k in range(replications)]
        shares = pd.DataFrame(run_tasks(partial(pooled, wells, *design), seeds, None, "Populations")).mean()
        print("records, spread, slope:", design, shares.round(3).to_dict(), flush=True)


def windows_of(values, rng):
    options = {"draws": 200, "chains": 2, "executor": 1, "random_seed": rng}
    result = bs.fit_windows(bs.Field(values, STEP), **options, **QUIET)
    return result.changes.p_value.to_dict() | {"any": float(result.changes.p_value.min())}


def unchanging(rng):
    return windows_of(realistic_log(rng.uniform(*H_RANGE), 6000, rng), rng)


def changing(rng):
    """H goes from 0 to 0.4 half way down, with the same tool and the same median increment."""
    acquisition = realistic.random_acquisition("realistic", rng)
    upper, lower = (realistic_log(H, 3000, rng, acquisition) for H in (0.0, 0.4))
    lower *= np.median(np.abs(upper[8:] - upper[:-8])) / np.median(np.abs(lower[8:] - lower[:-8]))
    return windows_of(np.r_[upper - upper[-1], lower - lower[0]], rng)


if __name__ == "__main__":
    studies = {"pool": well, "windows": unchanging, "power": changing}
    parser = argparse.ArgumentParser()
    parser.add_argument("study", choices=studies)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    tasks = [(given.seed, index) for index in range(given.count)]
    results = run_tasks(partial(kept, studies[given.study], given.out), tasks, None, "Logs")
    done = [result for result in results if not isinstance(result, Failure)]
    print(f"{len(results) - len(done)} failed", *{one.reason for one in results if isinstance(one, Failure)})
    if given.study == "pool":
        pool_study(done, given.seed)
    else:
        print(f"Of {len(done)} logs, a change is found in:", (pd.DataFrame(done) < 0.05).sum().to_dict())
