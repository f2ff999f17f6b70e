"""The posterior density of scattered points. Nothing in it is traced or compiled for their number.

JAX takes u to a table of the variogram, the compiled loop takes that through the points, and NumPy adds the segments'
law. The gradient comes back the same way.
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
from bayescale.theory.arrays import Array

_BATCH = 50  # tables from one call, which together stay in the cache
_MOST_INNOVATIONS = 200_000  # that one pass of the loop finds, so that its arrays stay near ten megabytes


class _Inputs(NamedTuple):
    """All that the density takes from u. Slopes in them have the same form."""

    table: Table
    alpha: Array
    log_memory: Array
    of_mean: Array  #: what a mean's integral adds to the log likelihood
    log_prior: Array


class _Tabulation(NamedTuple):
    space: Space
    parameterization: Parameterization
    extents: Array
    error_lags: Array
    mean_integral: MeanIntegral | None

    def inputs(self, u: Array) -> _Inputs:
        theta, log_prior = self.space(u)
        curve = self.parameterization.curve(theta)
        of_mean = np.float64(0) if self.mean_integral is None else self.mean_integral(curve)
        table = table_of(curve, self.extents, self.error_lags)
        return _Inputs(table, theta.alpha, theta.log("lambda_w"), of_mean, log_prior)


def _of_each(points: Array, tabulation: _Tabulation) -> _Inputs:
    return jax.vmap(tabulation.inputs)(points)


def _with_pullback(u: Array, slopes: _Inputs, tabulation: _Tabulation) -> tuple[_Inputs, Array]:
    """The inputs, and the gradient that these slopes in them give. One program for both is compiled sooner than two."""
    inputs, pull_back = jax.vjp(tabulation.inputs, u)
    return inputs, pull_back(slopes)[0]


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
    def _pull_back(self) -> Callable[..., Any]:
        return compiled(_with_pullback).given(self._tabulation)

    @cached_property
    def _no_slopes(self) -> _Inputs:
        return _Inputs(Table.zeros(len(self._tabulation.extents)), *np.zeros(4))

    def _inputs(self, u: np.ndarray) -> _Inputs:
        inputs, _ = self._pull_back(u, self._no_slopes)
        return jax.tree.map(np.asarray, inputs)

    def _potentials_of(self, inputs: _Inputs) -> np.ndarray:
        """Of stacked inputs."""
        likelihood = self.likelihood.likelihood
        with np.errstate(all="ignore"):
            sums = likelihood.solver.sums(inputs.table, len(likelihood.segments.dof))
            log_likelihoods = likelihood.of_sums(*sums, inputs.alpha, inputs.log_memory) + inputs.of_mean
            return np.asarray(-log_likelihoods - inputs.log_prior)

    def _potential(self, u: np.ndarray) -> Array:
        return self._potentials_of(jax.tree.map(lambda part: part[None], self._inputs(u)))[0]

    def _of_batch(self, points: np.ndarray) -> np.ndarray:
        inputs = jax.tree.map(np.asarray, self._tabulate_each(np.resize(points, (_BATCH, points.shape[1]))))
        return self._potentials_of(jax.tree.map(lambda part: part[: len(points)], inputs))

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        count = len(self.likelihood.likelihood.solver.plan.places)
        size = int(np.clip(_MOST_INNOVATIONS // count, 1, _BATCH))
        return np.concatenate(thread_map(self._of_batch, in_batches(points, size)))

    def _evaluated(self, u: np.ndarray, prior_weight: float) -> tuple[Array, np.ndarray]:
        likelihood = self.likelihood.likelihood
        solver = likelihood.solver
        inputs = self._inputs(u)
        with np.errstate(all="ignore"):
            (squares,), (log_sd,) = solver.sums(inputs.table.stacked, len(likelihood.segments.dof))
            found = likelihood.with_slopes(squares, log_sd, float(inputs.alpha), float(inputs.log_memory))
            value = -found.value - inputs.of_mean - prior_weight * inputs.log_prior
        if not np.isfinite(value):
            return value, np.zeros(len(u))
        of_table = solver.slopes(inputs.table, found.of_squares, -likelihood.direction_weight)
        slopes = _Inputs(of_table, *np.array([found.of_alpha, found.of_log_memory, 1.0, prior_weight]))
        _, gradient = self._pull_back(u, slopes)
        return value, -np.asarray(gradient)
