"""The density of a sub-Gaussian field, with W integrated out, as a product of conditionals."""

import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import gammaln

from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.lattice_solver import LatticePlan
from bayescale.likelihood.spread import Spread, spread_of
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.curve import Curve

NEIGHBOURS = (32, 48, 64, 96, 128, 192)


class Solver(Protocol):
    @property
    def work(self) -> int:
        """Roughly how many multiplications' time `whiten` takes."""

    def whiten(self, curve: Curve, segments: int) -> tuple[Array, Array]:
        """By segment: the sum of squared standardised innovations, and of their log standard deviations."""


class Plan(Protocol):
    predicted: np.ndarray  #: which observed values have a conditional density; a record's first has none

    def bind(self, values: Array, labels: np.ndarray) -> Solver: ...


def plan_for(layout: Layout, ratios: np.ndarray, neighbours: int | None = None) -> Plan:
    """The fastest solver for these locations. `ratios` only guide the choice of neighbours."""
    neighbours = neighbours or NEIGHBOURS[0]
    if not layout.is_points:
        plan = LatticePlan(layout, ratios, neighbours)
        if plan.fits or not layout.measurement.is_point_support:  # only a lattice can average γ
            return plan
    return BlockPlan(as_points(layout), ratios, neighbours)


def enough_neighbours(layout: Layout, curve: Curve, ratios: np.ndarray) -> tuple[int, float]:
    """The fewest neighbours that serve this variogram, and the nats a value that more would still gain.

    The divergence from the exact density is the excess of the conditionals' log standard deviations.
    Smooth fields with a little noise need the most; large data sets are held to what is affordable.
    """
    size = len(layout.observed)
    if layout.is_log:
        return NEIGHBOURS[0], 0.0

    @cache
    def log_sd(neighbours: int) -> float:
        solver = plan_for(layout, ratios, neighbours).bind(layout.observed, np.zeros(size, int))
        return float(solver.whiten(curve, 1)[1][0]) / size

    most = 192 if size <= 2500 else 64 if size <= (10_000 if layout.is_points else 100_000) else 0
    chosen, gain = NEIGHBOURS[0], 0.0
    for chosen in (count for count in NEIGHBOURS if count <= most):
        if (gain := log_sd(chosen) - log_sd(min(2 * chosen, 256))) < 0.0037:
            break
    return chosen, gain


class FieldLikelihood(NamedTuple):
    solver: Solver
    spread: Spread
    constant: Array
    trust: Array  #: the weight of the directions; below 1 where a few segments dwarf the rest

    def _segments(self, curve: Curve) -> tuple[Array, Array]:
        xp, dof = namespace(self, curve), self.spread.dof
        squares, log_sd = self.solver.whiten(curve, len(dof))
        # The floor keeps a run of equal values finite.
        return xp.log(xp.where(dof > 0, squares / xp.maximum(dof, 1.0), 1.0) + 1e-12), log_sd

    def log_mean_squares(self, curve: Curve) -> np.ndarray:
        return np.where(self.spread.dof > 0, self._segments(curve)[0], np.nan)

    def by_segment(self, curve: Curve, alpha: Array) -> Array:
        """The density of each segment's length, times that of its direction, which is uniform."""
        x, log_sd = self._segments(curve)
        return self.spread.log_likelihood(x, alpha) + self.trust * (self.constant - x * self.spread.dof / 2 - log_sd)

    def __call__(self, curve: Curve, alpha: Array, tau: Array = None, log_kappa: Array = None) -> Array:
        return self.by_segment(curve, alpha).sum()


def field_likelihood(
    plan: Plan, values: Array, labels: np.ndarray, family: str, weight: float = 1.0, trust: float = 1.0
) -> FieldLikelihood:
    spread = spread_of(family, np.bincount(labels[plan.predicted], minlength=labels.max() + 1), weight)
    half = np.maximum(spread.dof, 1) / 2
    constant = (gammaln(half) - half * np.log(2 * math.pi * half)) * (spread.dof > 0)
    return FieldLikelihood(plan.bind(values, labels), spread, constant, trust)
