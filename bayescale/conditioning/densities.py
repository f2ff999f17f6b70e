"""The posterior density that a likelihood makes, and its mode."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from bayescale.likelihood.block_solver import BlockSolver, Table, table_of
from bayescale.likelihood.field import MeanIntegral
from bayescale.likelihood.mean_squares import SegmentLaw
from bayescale.model.model import Model
from bayescale.model.parameterization import Parameterization
from bayescale.model.prepared import FieldDensity
from bayescale.sampling.compiling import compiled
from bayescale.sampling.priors import Prior
from bayescale.sampling.space import Space
from bayescale.sampling.target import Likelihood, Mode, Target, posterior_mode, potential
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array
from bayescale.theory.tool import SampleCurve


class _Tangent(NamedTuple):
    """A likelihood that is linear in the variogram's table and in α. One small program serves data of any size."""

    parameterization: Parameterization
    extents: Array
    error_lags: Array
    of_table: Table
    of_alpha: Array
    of_mean: MeanIntegral | None

    def __call__(self, theta: Theta) -> Array:
        curve = self.parameterization.curve(theta)
        table = table_of(curve, self.extents, self.error_lags)
        of_variogram = sum((part * slope).sum() for part, slope in zip(table, self.of_table, strict=True))
        return of_variogram + self.of_alpha * theta.alpha + (0.0 if self.of_mean is None else self.of_mean(curve))


_gradient = jax.grad(potential)


class BlockTarget(Target):
    """For scattered points. Their compiled loop gives the slopes in the table, and JAX takes those on to u."""

    is_costly = True

    def _traceable(self) -> FieldDensity:
        return FieldDensity(self.likelihood.parameterization, self.likelihood.likelihood.traceable())

    def _potential(self, u: np.ndarray) -> Array:
        with np.errstate(all="ignore"):
            return potential(u, self.space, self.likelihood, 1.0)

    def _evaluated(self, u: np.ndarray, prior_weight: float) -> tuple[Array, np.ndarray]:
        parameterization, likelihood = self.likelihood
        if not isinstance(likelihood.segments, SegmentLaw):
            return super()._evaluated(u, prior_weight)
        solver = likelihood.solver
        with np.errstate(all="ignore"):
            theta, log_prior = self.space(u)
            curve = parameterization.curve(theta)
            table = solver.plan.table(curve)
            sums = solver.sums(table, len(likelihood.segments.dof))
            value, of_squares, of_alpha = likelihood.with_slopes(*sums, float(theta.alpha))
            value += 0.0 if likelihood.of_mean is None else likelihood.of_mean(curve)
        if not np.isfinite(value):
            return value, np.zeros(len(u))
        of_table = solver.slopes(table, of_squares, -likelihood.direction_weight)
        slopes = of_table, np.float64(of_alpha), likelihood.of_mean
        tangent = _Tangent(parameterization, solver.plan.extents, solver.plan.error_lags, *slopes)
        gradient = compiled(_gradient)(u, self.space, tangent, np.float64(prior_weight))
        return -value - prior_weight * log_prior, np.asarray(gradient)


def target_for(space: Space, density: Likelihood) -> Target:
    solver = getattr(density.likelihood, "solver", None)
    return BlockTarget(space, density) if isinstance(solver, BlockSolver) else Target(space, density)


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
