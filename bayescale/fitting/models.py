"""Each likelihood as a function of the named parameters, and the posterior density that it makes."""

from typing import NamedTuple

import jax
import numpy as np

from bayescale.fitting.parameterization import Parameterization
from bayescale.likelihood.block_solver import BlockSolver, Table, table_of
from bayescale.likelihood.emulator import Emulator
from bayescale.likelihood.field import FieldLikelihood
from bayescale.likelihood.lags import LagLikelihood
from bayescale.likelihood.mean_squares import SegmentLaw
from bayescale.sampling.compiling import compiled
from bayescale.sampling.space import Space
from bayescale.sampling.target import Likelihood, Target, potential
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array


class LagModel(NamedTuple):
    parameterization: Parameterization
    likelihood: LagLikelihood

    def __call__(self, theta: Theta) -> Array:
        curve = self.parameterization.curve(theta)
        return self.likelihood(curve, theta.alpha, theta.tau, theta.log("kappa"), theta.log("lambda_w"))


class FieldModel(NamedTuple):
    parameterization: Parameterization
    likelihood: FieldLikelihood | Emulator

    def __call__(self, theta: Theta) -> Array:
        return self.likelihood(self.parameterization.curve(theta), theta.alpha, theta.log("lambda_w"))


class _Tangent(NamedTuple):
    """A likelihood that is linear in the variogram's table and in α. One small program serves data of any size."""

    parameterization: Parameterization
    extents: Array
    error_lags: Array
    of_table: Table
    of_alpha: Array

    def __call__(self, theta: Theta) -> Array:
        table = table_of(self.parameterization.curve(theta), self.extents, self.error_lags)
        of_variogram = sum((part * slope).sum() for part, slope in zip(table, self.of_table, strict=True))
        return of_variogram + self.of_alpha * theta.alpha


_gradient = jax.grad(potential)


class BlockTarget(Target):
    """For scattered points. Their compiled loop gives the slopes in the table, and JAX takes those on to u."""

    is_costly = True

    def _traceable(self) -> FieldModel:
        return FieldModel(self.likelihood.parameterization, self.likelihood.likelihood.traceable())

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
            table = solver.plan.table(parameterization.curve(theta))
            sums = solver.sums(table, len(likelihood.segments.dof))
            value, of_squares, of_alpha = likelihood.with_slopes(*sums, float(theta.alpha))
        if not np.isfinite(value):
            return value, np.zeros(len(u))
        of_table = solver.slopes(table, of_squares, -likelihood.direction_weight)
        tangent = _Tangent(
            parameterization, solver.plan.extents, solver.plan.error_lags, of_table, np.float64(of_alpha)
        )
        gradient = compiled(_gradient)(u, self.space, tangent, np.float64(prior_weight))
        return -value - prior_weight * log_prior, np.asarray(gradient)


def target_for(space: Space, model: Likelihood) -> Target:
    solver = getattr(model.likelihood, "solver", None)
    return BlockTarget(space, model) if isinstance(solver, BlockSolver) else Target(space, model)
