"""Wells that share a formation: each has its own H and α, drawn from common distributions."""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from threadpoolctl import threadpool_limits

import bayescale as bs

TRUTH = {"typical_H": 0.3, "typical_alpha": 1.5}


def simulated() -> tuple[list[bs.Field]]:
    settings = [(0.25, 1.4), (0.3, 1.5), (0.35, 1.6)]
    wells = [
        bs.simulate(bs.Power(1.0, H), 640, spacing=0.15, family="nln", alpha=alpha, segment=32, random_seed=seed)
        for seed, (H, alpha) in enumerate(settings)
    ]
    return (wells,)


def partially_pooled(name: str, low: float, high: float, count: int) -> TensorVariable:
    """One value for each well, between `low` and `high`, around a typical one."""
    centre = pm.Normal(f"{name}_centre", 0, 1.5)
    spread = pm.LogNormal(f"{name}_spread", np.log(0.3), 0.5)
    pm.Deterministic(f"typical_{name}", low + (high - low) * pm.math.sigmoid(centre))
    own = pm.Normal(f"{name}_logit", centre, spread, shape=count)
    return pm.Deterministic(name, low + (high - low) * pm.math.sigmoid(own))


def build(wells: list[bs.Field]) -> pm.Model:
    with pm.Model() as model:
        H = partially_pooled("H", 0, 1, len(wells))
        alpha = partially_pooled("alpha", 0.5, 2, len(wells))
        # γ at one step is far better known than B, so sample that.
        gamma_step = pm.LogNormal("gamma_step", 0, 2, shape=len(wells))
        for k, well in enumerate(wells):
            variogram = bs.Power(gamma_step[k] / well.spacing ** (2 * H[k]), H[k])
            observed = well.values[~np.isnan(well.values)]
            bs.SubGaussianField(
                f"well_{k}", variogram, well, family="nln", alpha=alpha[k], segment=32, observed=observed
            )
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()), threadpool_limits(1):  # BLAS threads only slow such small matrices
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.95, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
