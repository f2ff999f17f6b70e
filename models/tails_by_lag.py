"""Generalized Pareto tails of the increments, with one shape and a scale that follows a variogram.

One jump makes peaks at every lag, and runs of peaks at long lags. So that the likelihood may treat the
peaks as independent, each lag here has its own stretch of the record, and its increments do not overlap.
`bs.extremes` keeps every peak, and weights the likelihood instead.
"""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm

import bayescale as bs

TRUTH = {"H": 1 / 1.5, "shape": 1 / 1.5}
LAGS = np.array([1, 2, 4, 8, 16])


def simulated() -> tuple[bs.Field]:
    """A Lévy flight with α = 1.5: the tails have shape 1/α, and the scale grows as s^(1/α)."""
    steps = pm.draw(bs.Stable.dist(1.5, 1.0, size=3000 * int(LAGS.sum())), random_seed=1)
    return (bs.Field(steps.cumsum()),)


def peaks(values: np.ndarray, quantile: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The lag of each peak, and its excess over that lag's threshold."""
    stretches = np.split(values, len(values) * LAGS.cumsum()[:-1] // LAGS.sum())
    lags, excesses = [], []
    for lag, stretch in zip(LAGS, stretches, strict=True):
        sizes = np.abs(np.diff(stretch[::lag]))
        excess = sizes - np.quantile(sizes, quantile)
        excesses.append(excess[excess > 0])
        lags.append(np.full(len(excesses[-1]), lag))
    return np.concatenate(lags), np.concatenate(excesses)


def build(log: bs.Field) -> pm.Model:
    lags, excesses = peaks(log.values)
    with pm.Model() as model:
        variogram = bs.Power(pm.LogNormal("B", 0, 3), pm.Uniform("H", 0, 1))
        # A shape above 0 keeps every excess inside the support.
        shape = pm.HalfNormal("shape", 1)
        bs.GeneralizedPareto("excess", shape, pm.math.sqrt(variogram(lags)), observed=excesses)
    return model


def main(draws: int = 1000) -> Any:  # ArviZ's container, whose class depends on its version
    with build(*simulated()):
        return pm.sample(draws, tune=draws, chains=2, target_accept=0.9, nuts_sampler="numpyro", random_seed=1)


if __name__ == "__main__":
    print(az.summary(main(), var_names=list(TRUTH)).to_string(), f"\nThe data were simulated with {TRUTH}.")
