"""Porosity that falls with depth and with shale content, with a tfBm residual.

The field's density is that of differences, so there is no intercept. Because the residual has long
memory, the trend is far less certain than ordinary regression would say.
"""

from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

import bayescale as bs

TRUTH = {"per_100_m": -2.0, "per_shale": -8.0, "H": 0.25}


def simulated() -> tuple[bs.Field, np.ndarray, np.ndarray]:
    depth = 0.5 * np.arange(600)
    shale = 0.3 + 0.2 * np.sin(depth / 3)
    residual = bs.simulate(bs.TPV(0.5, TRUTH["H"], 0.0, 20.0), len(depth), spacing=0.5, random_seed=1)
    porosity = 25 + TRUTH["per_100_m"] * depth / 100 + TRUTH["per_shale"] * shale + residual.values
    return replace(residual, values=porosity, name="porosity", unit="%"), depth, shale


def build(log: bs.Field, depth: np.ndarray, shale: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        mean = pm.Normal("per_100_m", 0, 5) * depth / 100 + pm.Normal("per_shale", 0, 20) * shale
        variogram = bs.TPV(
            A=pm.LogNormal("A", 0, 2),
            H=pm.Uniform("H", 0, 1),
            lambda_l=0.0,
            lambda_u=pm.LogNormal("lambda_u", np.log(30), 1),
        )
        bs.SubGaussianField("porosity", variogram, log, mean=mean, observed=log.values)
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()), threadpool_limits(1):  # BLAS threads only slow such small matrices
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.9, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
