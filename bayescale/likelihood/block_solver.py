"""Innovations of scattered points: blocks of points, each given its earlier neighbours (Vecchia)."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.neighbours import MEMBERS, blocks
from bayescale.likelihood.block_graph import BlockGraph, block_graph
from bayescale.likelihood.block_kernel import ERROR_VARIANCE, VALUE, whiten_blocks
from bayescale.likelihood.block_table import Table, table_of
from bayescale.runtime import thread_map
from bayescale.theory.arrays import NUMPY, Array, namespace, pad
from bayescale.theory.kriging import distance_span
from bayescale.theory.tool import SampleCurve, rock_of

_DENSE = 128  # points up to which the exact density is no dearer than the blocks
_SHARE_OF_WORK = 1_000_000  # pairs in one thread's task: some milliseconds, which repay its start
_NO_SLOPES = np.zeros((0, 2))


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

    @property
    def pairs(self) -> int:
        count, slots = self.slots.shape
        return int(count * slots * (slots - 1) // 2)

    @cached_property
    def shares(self) -> list[np.ndarray]:
        """Of the blocks, each for one task of a thread."""
        return np.array_split(self.slots, math.ceil(self.pairs / _SHARE_OF_WORK))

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
    def work(self) -> int:
        return 5 * self.plan.pairs

    @cached_property
    def graph(self) -> BlockGraph:
        plan = self.plan
        errors = plan.error_variances, plan.error_lags
        return block_graph(plan.slots, plan.first_member, plan.places, plan.span, self._values, self._labels, *errors)

    def _run(self, tables: Table, weights: np.ndarray) -> tuple[np.ndarray, list[Array]]:
        """What `whiten_blocks` finds, for stacked tables. The work is cut the same way for any number of threads."""
        plan = self.plan
        is_sound = np.isfinite(tables.matrix).all((1, 2))  # the loop does not check its bounds
        data = np.zeros((len(is_sound), len(plan.places), ERROR_VARIANCE + 1))
        data[..., : len(plan.extents)] = plan.places @ np.where(is_sound[:, None, None], tables.matrix, 0.0)
        data[..., VALUE] = self._values * np.exp(-tables.log_level[:, None] / 2)
        data[..., ERROR_VARIANCE] = plan.error_variances
        found = np.zeros((*data.shape[:2], 2))

        def part(slots: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
            return whiten_blocks(slots, plan.first_member, data, tables, found, weights)

        slopes = [sum(kind) for kind in zip(*thread_map(part, plan.shares), strict=True)]
        found[..., 1] += tables.log_level[:, None] / 2 * plan.predicted
        found[~is_sound] = np.nan
        return found, slopes

    def innovations(self, table: Table) -> np.ndarray:
        """Two rows: the standardised innovation of each value, and the log of its standard deviation."""
        return np.asarray(self._run(table.stacked, _NO_SLOPES)[0][0].T)

    def sums(self, tables: Table, segments: int) -> tuple[np.ndarray, np.ndarray]:
        """As `whiten`, with a row for each of the stacked tables."""
        found = self._run(tables, _NO_SLOPES)[0]
        shape = len(found), segments
        cells = (segments * np.arange(len(found))[:, None] + self._labels).ravel()
        squares = np.bincount(cells, found[..., 0].ravel() ** 2, math.prod(shape))
        log_sd = np.bincount(cells, found[..., 1].ravel(), math.prod(shape))
        return squares.reshape(shape), log_sd.reshape(shape)

    def slopes(self, table: Table, of_squares: np.ndarray, of_log_sd: float) -> Table:
        """In each entry of the table, of the `sums` with these weights."""
        weights = np.full((len(self._labels), 2), of_log_sd)
        weights[:, 0] = of_squares[self._labels]
        (found,), (of_log_gamma, of_nugget, strain) = self._run(table.stacked, weights)
        of_log_level = of_log_sd * self.plan.predicted.sum() / 2 - weights[:, 0] @ found[:, 0] ** 2
        dim = len(table.matrix)
        return Table(of_log_gamma, of_nugget, np.linalg.solve(table.matrix.T, strain[:dim, :dim]), of_log_level)

    def whiten(self, curve: SampleCurve, segments: int) -> tuple[Array, Array]:
        if namespace(curve, self._values) is NUMPY:
            (squares,), (log_sd,) = self.sums(self.plan.table(curve).stacked, segments)
            return squares, log_sd
        return self.graph.whiten(rock_of(curve), segments)
