"""Rank the families on the same whitened increments."""

from typing import Any, NamedTuple

import numpy as np

from bayescale.fitting.ml import maximum_likelihood
from bayescale.likelihood.mean_squares import SegmentLaw, segment_law
from bayescale.sampling.priors import Prior
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array, pad

_START_ALPHA = 1.6  # typical of real logs


class _MeanSquareModel(NamedTuple):
    """x - ln κ follows the family's law."""

    segments: SegmentLaw
    x: Array

    def __call__(self, theta: Theta) -> Array:
        return self.segments.log_likelihood(self.x - theta.log("kappa"), theta.alpha).sum()


def rank_family(
    family: str, priors: dict[str, Prior], x: np.ndarray, dof: np.ndarray, weight: float
) -> tuple[dict[str, Any], dict[str, float]]:
    """A row of the ML table for the segments' log mean squares, and α and κ at the posterior mode."""
    space = space_of({name: priors[name] for name in ("alpha", "kappa")})
    segments = segment_law(family, dof, weight)
    target = Target(space, _MeanSquareModel(segments, pad(x, len(segments.dof))), compiled=False)
    mode = target.mode([space.start({"alpha": _START_ALPHA, "kappa": np.exp(np.median(x))})])
    estimate = maximum_likelihood(target, mode.u, len(x))
    theta = space.theta(mode.u)
    row = {"family": family, "log_evidence": mode.log_evidence} | estimate.row()
    return row, {"alpha": float(theta.alpha), "kappa": float(theta.kappa)}
