"""The posterior density of scattered points. Nothing in it is traced or compiled for their number.

JAX takes u to a table of the variogram, the compiled loop takes that through the points, and NumPy adds the segments'
law. The loop also gives the slopes in the table, and the table's Jacobian carries them back to u.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from bayescale.likelihood.block_table import Table, table_of
from bayescale.likelihood.field import MeanIntegral
from bayescale.model.parameterization import Parameterization
from bayescale.runtime import thread_map
from bayescale.sampling.compiling import compiled
from bayescale.sampling.space import Space
from bayescale.sampling.target import Target, in_batches
from bayescale.theory.arrays import Array, namespace

_BATCH = 50  # tables from one call, which together stay in the cache
_MOST_INNOVATIONS = 200_000  # that one pass of the loop finds, so that its arrays stay near ten megabytes
_NUMBERS = 6  # single ones among the inputs, which are packed ahead of the arrays


class _Inputs(NamedTuple):
    """All that the density takes from u. Slopes in them have the same form."""

    table: Table
    alpha: Array
    log_memory: Array
    of_mean: Array  #: what a mean's integral adds to the log likelihood
    log_prior: Array

    @property
    def packed(self) -> Array:
        """As one vector, since each array that leaves a compiled program costs as much as a small table does."""
        xp = namespace(self)
        log_gamma, nugget, matrix, log_level = self.table
        numbers = xp.stack([nugget, log_level, self.alpha, self.log_memory, self.of_mean, self.log_prior])
        return xp.concatenate([numbers, matrix.ravel(), log_gamma])


def _unpacked(packed: np.ndarray, dim: int) -> _Inputs:
    """From a vector, or from one in each row."""
    nugget, log_level, *others = packed[..., :_NUMBERS].T
    matrix = packed[..., _NUMBERS : _NUMBERS + dim**2].reshape(*packed.shape[:-1], dim, dim)
    log_gamma = packed[..., _NUMBERS + dim**2 :]
    return _Inputs(Table(log_gamma, nugget, matrix, log_level), *others)


class _Tabulation(NamedTuple):
    space: Space
    parameterization: Parameterization
    extents: Array
    error_lags: Array
    mean_integral: MeanIntegral | None

    def inputs(self, u: Array) -> Array:
        """Packed."""
        theta, log_prior = self.space(u)
        curve = self.parameterization.curve(theta)
        of_mean = np.float64(0) if self.mean_integral is None else self.mean_integral(curve)
        table = table_of(curve, self.extents, self.error_lags)
        return _Inputs(table, theta.alpha, theta.log("lambda_w"), of_mean, log_prior).packed


def _of_each(points: Array, tabulation: _Tabulation) -> Array:
    return jax.vmap(tabulation.inputs)(points)


def _with_jacobian(u: Array, tabulation: _Tabulation) -> Array:
    """The inputs in the first row, and in each other one their slopes in a coordinate of u."""
    inputs, slopes_along = jax.linearize(tabulation.inputs, u)
    return jax.numpy.vstack([inputs, jax.vmap(slopes_along)(np.eye(len(u)))])


class BlockTarget(Target):
    is_costly = True

    @cached_property
    def _tabulation(self) -> _Tabulation:
        parameterization, likelihood = self.likelihood
        plan = likelihood.solver.plan
        return _Tabulation(self.space, parameterization, plan.extents, plan.error_lags, likelihood.of_mean)

    @cached_property
    def _tabulate_each(self) -> Callable[..., Any]:
        return compiled(_of_each).given(self._tabulation)

    @cached_property
    def _linearize(self) -> Callable[..., Any]:
        return compiled(_with_jacobian).given(self._tabulation)

    def _potentials_of(self, packed: np.ndarray) -> np.ndarray:
        """Of the inputs in each row."""
        likelihood = self.likelihood.likelihood
        inputs = _unpacked(packed, len(self._tabulation.extents))
        with np.errstate(all="ignore"):
            sums = likelihood.solver.sums(inputs.table, len(likelihood.segments.dof))
            log_likelihoods = likelihood.of_sums(*sums, inputs.alpha, inputs.log_memory) + inputs.of_mean
            return np.asarray(-log_likelihoods - inputs.log_prior)

    def _potential(self, u: np.ndarray) -> Array:
        return self._potentials_of(np.asarray(self._linearize(u))[:1])[0]

    def _of_batch(self, points: np.ndarray) -> np.ndarray:
        packed = np.asarray(self._tabulate_each(np.resize(points, (_BATCH, points.shape[1]))))
        return self._potentials_of(packed[: len(points)])

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        count = len(self.likelihood.likelihood.solver.plan.places)
        size = int(np.clip(_MOST_INNOVATIONS // count, 1, _BATCH))
        return np.concatenate(thread_map(self._of_batch, in_batches(points, size)))

    def _evaluated(self, u: np.ndarray, prior_weight: float) -> tuple[Array, np.ndarray]:
        likelihood = self.likelihood.likelihood
        solver = likelihood.solver
        rows = np.asarray(self._linearize(u))
        inputs = _unpacked(rows[0], len(self._tabulation.extents))
        with np.errstate(all="ignore"):
            (squares,), (log_sd,) = solver.sums(inputs.table.stacked, len(likelihood.segments.dof))
            found = likelihood.with_slopes(squares, log_sd, float(inputs.alpha), float(inputs.log_memory))
            value = -found.value - inputs.of_mean - prior_weight * inputs.log_prior
            if not np.isfinite(value):
                return value, np.zeros(len(u))
            of_table = solver.slopes(inputs.table, found.of_squares, -likelihood.direction_weight)
            slopes = _Inputs(of_table, found.of_alpha, found.of_log_memory, 1.0, prior_weight)
            return value, -rows[1:] @ slopes.packed
