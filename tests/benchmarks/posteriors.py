"""One side of the posterior benchmark. The dense side never starts JAX, which is not safe in PyMC's forked chains."""

import json
import sys
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayescale as bs


def ours(values):
    return bs.fit(bs.Field(values), "power", "gaussian", "field", draws=1000, random_seed=1).idata


def dense(values):
    """As many tuning steps as draws, like PyMC's default, but a fifth as many of each."""
    size = len(values) - 1
    with pm.Model():
        power = pm.LogNormal("B", 0, 3) * np.arange(1.0, size + 1) ** (2 * pm.Uniform("H", 0, 1))
        between = pt.concatenate([np.zeros(1), power])[np.abs(np.arange(size)[:, None] - np.arange(size))]
        pm.MvNormal("y", 0, power[:, None] + power - between, observed=values[1:] - values[0])
        return pm.sample(200, tune=200, chains=2, cores=2, random_seed=1, progressbar=False)


if __name__ == "__main__":
    started = time.perf_counter()
    H = {"ours": ours, "dense": dense}[sys.argv[1]](np.load(sys.argv[2])).posterior["H"].to_numpy()
    print(json.dumps([time.perf_counter() - started, float(az.ess(H)), H.mean(), H.std()]))
