"""H against the measurement support: does a larger tip see a different exponent, or only a higher cutoff?

Each instrument's lower cutoff is the share μ of its support, as in Siena and others (2012). H may drift
with the logarithm of the support; a drift near 0 says that one hierarchy of modes explains them all.
"""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

import bayescale as bs

TRUTH = {"H": 0.25, "drift": 0.0, "mu": 0.5}
SUPPORTS = np.array([0.5, 1.5, 4.5])


def simulated() -> tuple[np.ndarray, list[bs.Field]]:
    transects = [
        bs.simulate(bs.TPV(1.0, TRUTH["H"], TRUTH["mu"] * support, 200.0, "exponential"), 3000, random_seed=seed)
        for seed, support in enumerate(SUPPORTS)
    ]
    return SUPPORTS, transects


def build(supports: np.ndarray, transects: list[bs.Field]) -> pm.Model:
    relative = np.log(supports) - np.log(supports).mean()
    with pm.Model() as model:
        A = pm.LogNormal("A", 0, 1)
        H = pm.Uniform("H", 0.05, 0.45)
        drift = pm.Normal("drift", 0, 0.3)
        mu = pm.LogNormal("mu", np.log(0.3), 1)
        lambda_u = pm.LogNormal("lambda_u", np.log(200), 0.7)
        exponents = pm.Deterministic("H_by_support", 0.5 * pm.math.sigmoid(pm.math.logit(2 * H) + drift * relative))
        for k, transect in enumerate(transects):
            variogram = bs.TPV(A, exponents[k], mu * supports[k], lambda_u, "exponential")
            bs.SubGaussianField(f"transect_{k}", variogram, transect, observed=transect.values)
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()), threadpool_limits(1):  # BLAS threads only slow such small matrices
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.9, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
