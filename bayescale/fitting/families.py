"""Rank the families on the same whitened increments."""

from typing import Any, NamedTuple

import numpy as np

from bayescale.fitting.ml import estimate_at
from bayescale.likelihood.spread import Spread, spread_of
from bayescale.sampling.priors import Prior
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.theory.arrays import Array, namespace, pad


class SpreadModel(NamedTuple):
    """y is (ln α, ln κ), and x - ln κ follows the family's law."""

    spread: Spread
    x: Array

    def __call__(self, y: Array) -> Array:
        return self.spread.log_likelihood(self.x - y[1], namespace(y).exp(y[0])).sum()


def rank_family(
    family: str, priors: dict[str, Prior], x: np.ndarray, dof: np.ndarray, weight: float
) -> tuple[dict[str, Any], dict[str, float]]:
    """A row of the ML table for the segments' log mean squares, and α and κ at the posterior mode."""
    space = space_of({name: priors[name] for name in ("alpha", "kappa")})
    spread = spread_of(family, dof, weight)
    target = Target(space, SpreadModel(spread, pad(x, len(spread.dof))), compiled=False)
    mode = target.mode([space.coordinates(np.array([np.log(1.6), np.median(x)]))])
    best, free = target.mode([mode.u], prior_weight=0.0), target.free

    def named(u: np.ndarray, indices: Any = free) -> dict[str, float]:
        return {("alpha", "kappa")[k]: float(np.exp(space.values(u)[0][k])) for k in indices}

    estimate = estimate_at(named, best.u, free, best.hessian[np.ix_(free, free)], nll=2 * best.value, n=len(x))
    return {"family": family, "log_evidence": mode.log_evidence} | estimate.row(), named(mode.u, (0, 1))
