"""Two scaling regimes, as two TPVs that meet at a cross-over length: H within layers, and H between them.

The sum of two variograms is a variogram, so this is a model of the field and not only of its
structure function. `bs.fit_regimes` is the quick, descriptive counterpart.
"""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from threadpoolctl import threadpool_limits

import bayescale as bs

TRUTH = {"H_within": 0.7, "H_between": 0.15, "crossover": 5.0}
RECORDS, LENGTH, LONGEST = 60, 48, 200.0
Value = float | TensorVariable


def regimes(level: Value, H_within: Value, H_between: Value, crossover: Value) -> tuple[bs.TPV, bs.TPV]:
    """The modes' variance per unit of ln λ is `level` at the cross-over, from either side."""
    within = bs.TPV(level / crossover ** (2 * H_within), H_within, 0.0, crossover)
    between = bs.TPV(level / crossover ** (2 * H_between), H_between, crossover, LONGEST)
    return within, between


def simulated() -> tuple[np.ndarray]:
    parts = [
        bs.simulate(part, LENGTH, realizations=RECORDS, random_seed=k)
        for k, part in enumerate(regimes(1.0, *TRUTH.values()))
    ]
    return (sum(part.values for part in parts).reshape(RECORDS, LENGTH),)


def build(values: np.ndarray) -> pm.Model:
    increments = np.diff(values)
    steps = np.arange(increments.shape[1])
    apart = np.abs(steps[:, None] - steps)
    with pm.Model() as model:
        within, between = regimes(
            level=pm.LogNormal("level", 0, 1),
            H_within=pm.Uniform("H_within", 0.02, 0.98),
            H_between=pm.Uniform("H_between", 0.02, 0.98),
            crossover=pm.Uniform("crossover", 2, 20),
        )
        lags = np.arange(values.shape[1])
        gamma = within(lags) + between(lags)
        # The covariance of increments is the second difference of the variogram.
        covariance = gamma[apart + 1] - 2 * gamma[apart] + gamma[np.abs(apart - 1)]
        pm.MvNormal("increments", 0, covariance, observed=increments)
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()), threadpool_limits(1):  # BLAS threads only slow such small matrices
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.9, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
