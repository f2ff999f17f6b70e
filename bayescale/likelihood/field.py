"""The density of a sub-Gaussian field, with W integrated out, as a product of conditionals."""

import math
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import gammaln

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points
from bayescale.likelihood.block_solver import BlockPlan, BlockSolver
from bayescale.likelihood.lattice_solver import LatticePlan
from bayescale.likelihood.mean_squares import SegmentLaw, counted_segments, segment_law
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.curve import Curve
from bayescale.theory.tool import SampleCurve

#: The counts that are tried, from the default up.
NEIGHBOURS = (32, 48, 64, 96, 128, 192)
_MOST_NEIGHBOURS = 256  # the count that the last is judged against
#: The divergence from the exact density that is tolerated, in nats a value.
TOLERATED_DIVERGENCE = 0.005
_NEGLIGIBLE_GAIN = 0.0037  # from doubling the neighbours, which finds about three quarters of the divergence
_STEP = 1e-5  # for central differences
_LEAST_MEAN_SQUARE = 1e-12  # keeps a run of equal values finite


class Solver(Protocol):
    @property
    def work(self) -> int:
        """Roughly how many multiplications' time `whiten` takes."""

    def whiten(self, curve: Any, segments: int) -> tuple[Array, Array]:
        """By segment: the sum of squared standardised innovations, and of their log standard deviations."""


class Plan(Protocol):
    predicted: np.ndarray  #: which observed values have a conditional density; a record's first has none

    def bind(self, values: Array, labels: np.ndarray) -> Solver: ...


def plan_for(layout: Layout, frame: Frame, neighbours: int | None = None) -> Plan:
    """The fastest solver for these locations. The `frame` only guides the choice of neighbours."""
    neighbours = neighbours or NEIGHBOURS[0]
    if not layout.is_points and not layout.has_errors:  # a lattice's values share their weights
        plan = LatticePlan(layout, frame, neighbours)
        if plan.fits or not layout.is_point_support:  # only a lattice can average γ
            return plan
    return BlockPlan(as_points(layout), frame, neighbours)


def affordable_neighbours(layout: Layout) -> int:
    """The cost grows as the cube of the count, and a grid's cells share their kriging weights."""
    size = len(layout.observed)
    if size <= 2500:
        return NEIGHBOURS[-1]
    return 64 if size <= (10_000 if layout.is_points else 100_000) else 0


def enough_neighbours(layout: Layout, curve: Curve, frame: Frame) -> tuple[int, float]:
    """The fewest neighbours that serve this variogram, and the nats a value that more would still gain.

    The divergence from the exact density is the excess of the conditionals' log standard deviations.
    Smooth fields with a little noise need the most; large data sets are held to what is affordable.
    """
    size = len(layout.observed)

    @cache
    def log_sd(neighbours: int) -> float:
        solver = plan_for(layout, frame, neighbours).bind(layout.observed, np.zeros(size, int))
        _, (total,) = solver.whiten(curve, 1)
        return float(total) / size

    most = affordable_neighbours(layout)
    chosen = NEIGHBOURS[0]
    gain = 0.0
    for chosen in (count for count in NEIGHBOURS if count <= most):
        gain = log_sd(chosen) - log_sd(min(2 * chosen, _MOST_NEIGHBOURS))
        if gain < _NEGLIGIBLE_GAIN:
            break
    return chosen, gain


class MeanIntegral(NamedTuple):
    """What integrating out a mean's coefficients adds to the residual's log likelihood, kriged from known values."""

    lags: Array
    metric: Array  #: takes ln γ at those to the coordinates of the kriging
    sites: Array
    weights: Array
    constant: Array
    level_slope: Array  #: in the mean of ln γ
    stretch: Array  #: of the residual

    def __call__(self, curve: SampleCurve) -> Array:
        log_gamma = namespace(self, curve).log(curve.along(self.lags))
        squares = ((log_gamma @ self.metric - self.sites) ** 2).sum(1)
        return self.constant + self.level_slope * log_gamma.mean() + (self.weights / (1 + squares)).sum()


class FieldLikelihood(NamedTuple):
    """A segment's innovations have a length, which speaks of W, and a direction, which speaks of the variogram."""

    solver: Solver
    segments: SegmentLaw | MemoryLaw
    constant: Array
    direction_weight: Array  #: below 1 where a few segments dwarf the rest
    pattern: Array = None  #: as in `Weights`
    of_mean: MeanIntegral | None = None

    def traceable(self) -> "FieldLikelihood":
        """As arrays alone, which JAX needs."""
        return self._replace(solver=self.solver.graph) if isinstance(self.solver, BlockSolver) else self

    def _log_mean_squares(self, squares: Array) -> Array:
        xp = namespace(self, squares)
        dof = self.segments.dof
        mean_squares = xp.where(dof > 0, squares / xp.maximum(dof, 1.0), 1.0)
        return xp.log(mean_squares + _LEAST_MEAN_SQUARE)

    def _whitened(self, curve: SampleCurve) -> tuple[Array, Array]:
        """By segment: the log mean square of the innovations, and the sum of their log standard deviations."""
        squares, log_sd = self.solver.whiten(curve, len(self.segments.dof))
        return self._log_mean_squares(squares), log_sd

    def log_mean_squares(self, curve: SampleCurve) -> np.ndarray:
        x, _ = self._whitened(curve)
        return np.where(self.segments.dof > 0, x, np.nan)

    def _at_level_of(self, x: Array) -> Array:
        """The pattern, moved to the mean of x."""
        dof = self.segments.dof
        return self.pattern + (dof * (x - self.pattern)).sum(-1, keepdims=True) / dof.sum()

    def _of_lengths(self, x: Array, alpha: Array, log_memory: Array = None) -> Array:
        """What they say of the variogram's shape has the directions' weight, so that the estimate stays as it was."""
        density = self.segments.log_likelihood(x, alpha, log_memory)
        if self.pattern is None:
            return density
        of_level = self.segments.log_likelihood(self._at_level_of(x), alpha, log_memory)
        return self.direction_weight * density + (1 - self.direction_weight) * of_level

    def _of_directions(self, x: Array, log_sd: Array) -> Array:
        return self.direction_weight * (self.constant - x * self.segments.dof / 2 - log_sd)

    def directions_by_segment(self, curve: SampleCurve) -> Array:
        return self._of_directions(*self._whitened(curve))

    def by_segment(self, curve: SampleCurve, alpha: Array, log_memory: Array = None) -> Array:
        """The density of each segment's length, times that of its direction, which is uniform."""
        x, log_sd = self._whitened(curve)
        return self._of_lengths(x, alpha, log_memory) + self._of_directions(x, log_sd)

    def __call__(self, curve: SampleCurve, alpha: Array, log_memory: Array = None) -> Array:
        total = self.by_segment(curve, alpha, log_memory).sum()
        return total if self.of_mean is None else total + self.of_mean(curve)

    def of_sums(self, squares: np.ndarray, log_sd: np.ndarray, alpha: np.ndarray, log_memory: np.ndarray) -> np.ndarray:
        """From what the solver found, less any mean's part. Each argument has a row for each set of parameters."""
        x = self._log_mean_squares(squares)
        by_segment = self._of_lengths(x, alpha[:, None], log_memory[:, None]) + self._of_directions(x, log_sd)
        return np.asarray(by_segment.sum(1))

    def with_slopes(self, squares: np.ndarray, log_sd: np.ndarray, alpha: float, log_memory: float) -> "Slopes":
        """As `of_sums`, for one set of parameters."""
        dof = self.segments.dof
        x = self._log_mean_squares(squares)
        # Near 2, a stable law changes as ln(2 - α).
        steps = _STEP * np.array([1.0, max(2 - alpha, _STEP), 1.0])
        shifts = np.vstack([np.zeros(3), np.diag(steps), -np.diag(steps)]).T[..., None]

        def of_lengths(x: np.ndarray) -> np.ndarray:
            """Four rows, by segment: the value, and its slopes in x, α and ln λw."""
            values = self.segments.log_likelihood(x + shifts[0], alpha + shifts[1], log_memory + shifts[2])
            return np.vstack([values[0], (values[1:4] - values[4:]) / (2 * steps[:, None])])

        rows = of_lengths(x)
        if self.pattern is not None:
            of_level = of_lengths(self._at_level_of(x))
            of_level[1] = of_level[1].sum() * dof / dof.sum()
            rows = self.direction_weight * rows + (1 - self.direction_weight) * of_level
        value, _, of_alpha, of_log_memory = rows.sum(1)
        of_x = rows[1] - self.direction_weight * dof / 2
        value += self._of_directions(x, log_sd).sum()
        return Slopes(value, of_x * np.exp(-x) / np.maximum(dof, 1), of_alpha, of_log_memory)


class Slopes(NamedTuple):
    value: float
    of_squares: np.ndarray
    of_alpha: float
    of_log_memory: float


class Weights(NamedTuple):
    """The powers to which the two factors of a `FieldLikelihood` are raised."""

    lengths: float = 1.0
    directions: float = 1.0
    pattern: np.ndarray | None = None  #: with weighted directions, the segments' log mean squares at the mode


UNWEIGHTED = Weights()


def field_likelihood(
    plan: Plan,
    values: Array,
    labels: np.ndarray,
    family: str,
    weights: Weights = UNWEIGHTED,
    memory: MemoryLaw | None = None,
) -> FieldLikelihood:
    """`labels` has the segment of each value."""
    dof = np.bincount(labels[plan.predicted], minlength=labels.max() + 1)
    padded = not isinstance(plan, BlockPlan)  # whose loop is not compiled for any one size
    segments: SegmentLaw | MemoryLaw = segment_law("gaussian" if memory else family, dof, weights.lengths, padded)
    if memory is not None:
        segments = memory._replace(dof=segments.dof, weight=counted_segments(segments.dof).astype(float))
    half = np.maximum(segments.dof, 1) / 2
    constant = (gammaln(half) - half * np.log(2 * math.pi * half)) * (segments.dof > 0)
    pattern = None if weights.pattern is None else weights.pattern[: len(segments.dof)]  # a saved one may be padded
    return FieldLikelihood(plan.bind(values, labels), segments, constant, weights.directions, pattern)
