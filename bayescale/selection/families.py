"""Rank the families on the same whitened increments."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.likelihood.mean_squares import LocalScales, SegmentLaw, condensed
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.model.model import Model
from bayescale.sampling.priors import Prior, fixed
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Mode, Target
from bayescale.sampling.theta import Theta
from bayescale.selection.ml import maximum_likelihood
from bayescale.theory.arrays import Array

_START_ALPHA = 1.6  # typical of real logs


class _MeanSquareModel(NamedTuple):
    """x - ln κ follows the family's law."""

    segments: SegmentLaw | MemoryLaw
    x: Array

    def __call__(self, theta: Theta) -> Array:
        return self.segments.log_likelihood(self.x - theta.log("kappa"), theta.alpha, theta.log("lambda_w")).sum()


class FamilyFit(NamedTuple):
    """Of the segments' log mean squares."""

    target: Target
    mode: Mode

    @property
    def at_mode(self) -> dict[str, float]:
        """α, κ and λw."""
        theta = self.target.space.theta(self.mode.u)
        return {name: float(theta[name]) for name in self.target.space.names}


def fit_family(
    family: str, priors: dict[str, Prior], memory: MemoryLaw | None, x: np.ndarray, dof: np.ndarray, weight: float = 1.0
) -> FamilyFit:
    space = space_of({
        "alpha": priors.get("alpha", fixed(2)),
        "kappa": priors["kappa"],
        "lambda_w": priors["lambda_w"] if memory is not None else fixed(0),
    })  # fmt: skip
    if memory is None:
        model = _MeanSquareModel(*condensed(family, x, dof, weight))
    else:
        model = _MeanSquareModel(memory, x.mean(keepdims=True))
    target = Target(space, model, compiled=False)
    return FamilyFit(target, target.mode([space.start({"alpha": _START_ALPHA, "kappa": np.exp(np.median(x))})]))


class Ranking(NamedTuple):
    table: pd.DataFrame
    modes: dict[str, dict[str, float]]  #: by family: α, κ and λw
    best: str


def rank_families(models: dict[str, list[Model]], scales: LocalScales, memory_laws: dict[str, MemoryLaw]) -> Ranking:
    weight = 1.0 if memory_laws else scales.weight  # a memory is itself the model of the segments' dependence
    rows: dict[str, dict[str, Any]] = {}
    modes = {}
    for family, (model, *_) in models.items():
        segments = memory_laws.get(family), scales.x, scales.dof, weight
        found = fit_family(family, model.priors, *segments)
        estimate = maximum_likelihood(found.target, found.mode.u, len(scales.x))
        rows[family] = {"family": family, "log_evidence": found.mode.log_evidence} | estimate.row()
        modes[family] = found.at_mode
    best = max(rows, key=lambda family: rows[family]["log_evidence"])
    return Ranking(pd.DataFrame(list(rows.values())), modes, best)
