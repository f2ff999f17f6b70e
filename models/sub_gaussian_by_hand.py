"""A sub-Gaussian tfBm written out: each realization is √W times a Gaussian field with a TPV.

Nothing is integrated out or approximated, so this suits a few short records. `bs.SubGaussianField` is
the fast form of the same model.
"""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

import bayescale as bs

TRUTH = {"H": 0.3, "alpha": 1.5}
RECORDS, LENGTH = 30, 24


def simulated() -> tuple[np.ndarray]:
    variogram = bs.TPV(1.0, TRUTH["H"], 0.2, 40.0, "exponential")
    data = bs.simulate(variogram, LENGTH, family="nln", alpha=TRUTH["alpha"], realizations=RECORDS, random_seed=1)
    return (data.values.reshape(RECORDS, LENGTH),)


def build(values: np.ndarray) -> pm.Model:
    records, length = values.shape
    apart = np.abs(np.arange(length)[:, None] - np.arange(length))
    with pm.Model() as model:
        H = pm.Uniform("H", 0.02, 0.48)
        A = pm.LogNormal("A", 0, 1)
        lambda_u = pm.LogNormal("lambda_u", np.log(30), 0.7)
        alpha = pm.Uniform("alpha", 0.5, 1.95)
        covariance = bs.TPV(A, H, 0.2, lambda_u, "exponential").covariance(np.arange(length))[apart]

        # The lognormal subordinator: √W = exp(V).
        V = pm.Normal("V", 0, 2 - alpha, shape=records)

        # G = values / √W is Gaussian, and the second term is the Jacobian of that division.
        G = values * pm.math.exp(-V)[:, None]
        pm.Potential("values", pm.logp(pm.MvNormal.dist(0, covariance), G) - length * V)
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()), threadpool_limits(1):  # BLAS threads only slow such small matrices
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.9, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
