"""Innovations of scattered points: blocks of points, each given its earlier neighbours (Vecchia)."""

import copy
import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.neighbours import MEMBERS, blocks
from bayescale.likelihood.block_graph import BlockGraph, block_graph, log_level_of
from bayescale.likelihood.block_kernel import DOUBLINGS, ERROR_VARIANCE, PIECE_BITS, VALUE, whiten_blocks
from bayescale.runtime import thread_map
from bayescale.theory.arrays import NUMPY, Array, differentiation_matrix, lagrange_weights, namespace, pad
from bayescale.theory.kriging import distance_span
from bayescale.theory.tool import SampleCurve, rock_of

_DENSE = 128  # points up to which the exact density is no dearer than the blocks
_SHARE_OF_WORK = 1_000_000  # pairs in one thread's task: some milliseconds, which repay its start
_PIECES = 2**PIECE_BITS
#: The squared distances at which the pieces meet.
_KNOTS = np.r_[(2.0 ** np.arange(-DOUBLINGS, 0)[:, None] * (1 + np.arange(_PIECES) / _PIECES)).ravel(), 1.0]
# γ is evaluated at three squares to a doubling, and ln γ is carried to the knots by polynomials, to about 1e-9.
_LOG_STEP = math.log(2) / 3
_LOG_SQUARES = _LOG_STEP * np.arange(-3 * DOUBLINGS - 4, 5)
_NEAREST, _WEIGHTS = lagrange_weights((np.log(_KNOTS) - _LOG_SQUARES[0]) / _LOG_STEP, len(_LOG_SQUARES), 8)
_SLOPE_WEIGHTS = _WEIGHTS @ differentiation_matrix(8) / (_LOG_STEP * _KNOTS[:, None])


class Table(NamedTuple):
    """A variogram as the compiled loop takes it."""

    cubics: Array  #: (pieces, power)
    matrix: Array  #: takes positions to isotropic coordinates in which no distance reaches 1
    log_level: Array  #: of the variogram, which the cubics have been divided by


def _hermite_cubics(gamma: Array, slopes: Array) -> Array:
    """Their slopes agree at the knots. In a borehole, thousands of pairs cross a knot together as a ratio changes, so
    the least kink would be a jump in the likelihood's gradient, and would spoil its Hessian.
    """
    rise = gamma[1:] - gamma[:-1]
    first = slopes[:-1] * np.diff(_KNOTS)
    last = slopes[1:] * np.diff(_KNOTS)
    return namespace(gamma).stack([gamma[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise], -1)


def table_of(curve: SampleCurve, extents: Array, error_lags: Array = None) -> Table:
    xp = namespace(curve, extents)
    log_level = log_level_of(curve, error_lags)
    matrix = curve.frame.matrix(len(extents))
    log_diameter = xp.log(((extents @ xp.abs(matrix)) ** 2).sum()) / 2
    # A power of two, so that the pieces stay where they are under a small change of the anisotropy.
    unit = xp.constant(xp.exp(math.log(2) * xp.floor(log_diameter / math.log(2) + 1.01)))
    log_gamma = xp.log(curve(unit * np.exp(_LOG_SQUARES / 2)))[_NEAREST]
    gamma = xp.exp((log_gamma * _WEIGHTS).sum(1))
    cubics = _hermite_cubics(gamma, gamma * (log_gamma * _SLOPE_WEIGHTS).sum(1))
    at_one_place = rock_of(curve).nugget * np.eye(4)[:1]
    return Table(xp.concatenate([at_one_place, cubics]) / xp.exp(log_level), matrix / unit, log_level)


def _slots(coords: np.ndarray, frame: Frame, neighbours: int) -> np.ndarray:
    head, rest = blocks(coords, frame, neighbours + 1, neighbours)
    rows = [
        np.r_[pad(head[:start], neighbours, -1), pad(head[start : start + MEMBERS], MEMBERS, -1)]
        for start in range(1, len(head), MEMBERS)
    ]
    return np.vstack([*rows, rest.points])


def _slots_in_order(count: int, neighbours: int) -> np.ndarray:
    """Of values along a line: each block leans on those just before it, and on a few ever farther back."""
    near = neighbours * 2 // 3
    far = near + np.geomspace(1, max(count // 4, 1), neighbours - near).round().astype(int)
    back = np.unique(np.r_[np.arange(1, near + 1), far])
    slots = np.arange(1, count, MEMBERS)[:, None] + np.r_[pad(-back, neighbours, -count), np.arange(MEMBERS)]
    return np.where((slots >= 0) & (slots < count), slots, -1)


class BlockPlan:
    """Small records are one dense block each. A log's values, as points, may be taken `in_order`, as its W acts."""

    def __init__(self, layout: Layout, frame: Frame, neighbours: int, in_order: bool = False) -> None:
        places = [np.asarray(record.coords) for record in layout.records]
        self._places_by_record = [coords - coords.min(0) for coords in places]
        longest = max(len(coords) for coords in places)
        is_dense = longest <= max(_DENSE, 3 * neighbours) and not in_order
        start = 0
        rows = []
        for coords in self._places_by_record:
            if is_dense:
                own = pad(blocks(coords, frame, longest, 1)[0], longest, -1)[None]
            elif in_order:
                own = _slots_in_order(len(coords), neighbours)
            else:
                own = _slots(coords, frame, neighbours)
            rows.append(np.where(own < 0, -1, own + start))
            start += len(coords)
        self.slots = np.vstack(rows)
        self.first_member = 1 if is_dense else neighbours
        self.places = np.concatenate(self._places_by_record)
        self.extents = self.places.max(0)
        self.error_variances = layout.error_variances
        self.error_lags: np.ndarray | None = None  #: if given, those variances are in units of γ at these lags
        self.predicted = np.isin(np.arange(start), self.slots[:, self.first_member :])

    @cached_property
    def span(self) -> np.ndarray:
        spans = np.array([distance_span(coords) for coords in self._places_by_record])
        return np.array([spans[:, 0].min(), spans[:, 1].max()])

    def with_errors(self, variances: np.ndarray, lags: np.ndarray | None) -> Self:
        changed = copy.copy(self)
        changed.error_variances = variances
        changed.error_lags = lags
        return changed

    def table(self, curve: SampleCurve) -> Table:
        return table_of(curve, self.extents, self.error_lags)

    def bind(self, values: Array, labels: np.ndarray) -> "BlockSolver":
        return BlockSolver(self, values, labels)

    def innovations(self, columns: np.ndarray, curve: SampleCurve) -> np.ndarray:
        """Standardised, of each column of values."""
        table = self.table(curve)
        labels = np.zeros(len(columns), int)
        return np.column_stack([self.bind(column, labels).innovations(table)[0] for column in columns.T])

    def residuals(self, values: np.ndarray, curve: SampleCurve) -> np.ndarray:
        """One standardised innovation for each value; NaN for the first of each record."""
        return np.where(self.predicted, self.innovations(values[:, None], curve)[:, 0], np.nan)


class BlockSolver:
    """Plain numbers go through the compiled loop, and traced ones through `graph`."""

    def __init__(self, plan: BlockPlan, values: Array, labels: np.ndarray) -> None:
        self.plan = plan
        self._values = values
        self._labels = labels

    @property
    def _pairs(self) -> int:
        count, slots = self.plan.slots.shape
        return int(count * slots * (slots - 1) // 2)

    @property
    def work(self) -> int:
        return 50 * self._pairs

    @cached_property
    def graph(self) -> BlockGraph:
        plan = self.plan
        errors = plan.error_variances, plan.error_lags
        return block_graph(plan.slots, plan.first_member, plan.places, plan.span, self._values, self._labels, *errors)

    def _run(self, table: Table, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What `whiten_blocks` finds. The work is cut the same way for any number of threads."""
        plan = self.plan
        data = np.zeros((len(plan.places), ERROR_VARIANCE + 1))
        data[:, : len(plan.extents)] = plan.places @ table.matrix
        data[:, VALUE] = self._values * np.exp(-table.log_level / 2)
        data[:, ERROR_VARIANCE] = plan.error_variances
        found = np.zeros((len(data), 2))
        if not np.isfinite(table.matrix).all():  # the loop does not check its bounds
            return found * np.nan, np.zeros_like(table.cubics), np.zeros((3, 3))

        def part(slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return whiten_blocks(slots, plan.first_member, data, table.cubics, found, weights)

        parts = thread_map(part, np.array_split(plan.slots, math.ceil(self._pairs / _SHARE_OF_WORK)))
        of_cubics, strain = (np.sum(slopes, 0) for slopes in zip(*parts, strict=True))
        found[plan.predicted, 1] += table.log_level / 2
        return found, of_cubics, strain

    def innovations(self, table: Table) -> np.ndarray:
        """Two rows: the standardised innovation of each value, and the log of its standard deviation."""
        return self._run(table, np.zeros((0, 2)))[0].T

    def sums(self, table: Table, segments: int) -> tuple[np.ndarray, np.ndarray]:
        """As `whiten`."""
        innovations, log_sd = self.innovations(table)
        return np.bincount(self._labels, innovations**2, segments), np.bincount(self._labels, log_sd, segments)

    def slopes(self, table: Table, of_squares: np.ndarray, of_log_sd: float) -> Table:
        """In each entry of the table, of the `sums` with these weights."""
        weights = np.c_[of_squares[self._labels], np.full(len(self._labels), of_log_sd)]
        found, of_cubics, strain = self._run(table, weights)
        of_log_level = of_log_sd * self.plan.predicted.sum() / 2 - weights[:, 0] @ found[:, 0] ** 2
        dim = len(table.matrix)
        return Table(of_cubics, np.linalg.solve(table.matrix.T, strain[:dim, :dim]), of_log_level)

    def whiten(self, curve: SampleCurve, segments: int) -> tuple[Array, Array]:
        if namespace(curve, self._values) is NUMPY:
            return self.sums(self.plan.table(curve), segments)
        return self.graph.whiten(rock_of(curve), segments)
