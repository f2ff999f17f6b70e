"""The posterior density that a likelihood makes, and its mode."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayescale.conditioning.block_target import BlockTarget
from bayescale.likelihood.block_solver import BlockSolver
from bayescale.likelihood.field import FieldLikelihood
from bayescale.model.model import Model
from bayescale.sampling.priors import Prior
from bayescale.sampling.space import Space
from bayescale.sampling.target import Likelihood, Mode, Target, posterior_mode
from bayescale.sampling.theta import Theta
from bayescale.theory.tool import SampleCurve


class _LatticeTarget(Target):
    """A batch of its points would not fit in memory. The gradient's program serves, so that no other is compiled."""

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        return np.array([self(u)[0] for u in points])


def target_for(space: Space, density: Likelihood) -> Target:
    if not isinstance(density.likelihood, FieldLikelihood):
        return Target(space, density)
    in_blocks = isinstance(density.likelihood.solver, BlockSolver)
    return BlockTarget(space, density) if in_blocks else _LatticeTarget(space, density)


@dataclass(frozen=True, eq=False)
class Laplace:
    """A model's posterior density, with its mode and the normal approximation there."""

    model: Model
    target: Target
    mode: Mode

    @property
    def theta(self) -> Theta:
        """The parameters at the mode."""
        return self.target.space.theta(self.mode.u)

    @property
    def curve(self) -> SampleCurve:
        return self.model.curve(self.theta)

    def h_interval(self) -> tuple[float, float, float]:
        """The median and the 90% limits of H."""
        return self.mode.interval(self.target.space, "H")


def laplace(
    model: Model, density: Likelihood, starts: Iterable[np.ndarray], hessian: np.ndarray | None = None
) -> Laplace:
    """The model in the result has the range of any angle about the mode."""

    def space_for(priors: dict[str, Prior]) -> Space:
        return model.with_priors(priors).space

    priors, target, mode = posterior_mode(model.priors, space_for, density, starts, target_for, hessian)
    return Laplace(model.with_priors(priors), target, mode)


def laplace_near(model: Model, density: Likelihood, near: Laplace) -> Laplace:
    """From the mode of a model with the same variogram. No search is made if that is this very mode."""
    if model.priors == near.model.priors and density.likelihood is near.target.likelihood.likelihood:
        return Laplace(model, near.target, near.mode)
    is_free = np.outer(model.space.free, model.space.free)
    hessian = np.where(is_free, near.mode.hessian, np.eye(len(is_free)))
    start = near.mode.u if model.priors == near.model.priors else model.space.coordinates(near.theta)
    return laplace(model, density, [start], hessian)
