"""Whiten a log or a grid by regression on earlier values, so that no variogram has to fit the finest scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.reshape import reversed_layout, shifted
from bayescale.data.segments import Segment, observed_labels
from bayescale.errors import InputError
from bayescale.likelihood.mean_squares import LocalScales, local_scales, mean_squares
from bayescale.likelihood.memory_filter import Cells
from bayescale.likelihood.segmentation import USUAL_SEGMENT, choose_segments, placed
from bayescale.likelihood.stencil import Stencil
from bayescale.theory.memory import ALPHA_SAMPLES, sample_step

_LEAST_CELLS = 3  # in the longest record, and four times as many in all, for a memory to show
_LEAST_CELL_VALUES = 2  # a mean square of one value says next to nothing
NO_ROOM_FOR_MEMORY = "The log is too short to show a memory in W; leave out lambda_w and its prior."


@dataclass(frozen=True, eq=False)
class Whitened:
    layout: Layout  #: in the direction that the residuals were taken, and with the segments' shifts
    reverse: bool
    segment: Segment
    residuals: np.ndarray  #: one for each observed value; NaN where it has no predecessor

    @cached_property
    def scales(self) -> LocalScales:
        return local_scales(self.layout, self.segment, self.residuals)

    @cached_property
    def cells(self) -> Cells:
        """Of a log."""
        layout = self.layout
        scales = self.scales
        record = np.zeros(len(scales.counted), int)
        record[scales.labels] = observed_labels(layout, None)
        x = np.zeros(len(record))
        dof = np.zeros(len(record))
        x[scales.counted] = scales.x
        dof[scales.counted] = scales.dof
        samples = (self.segment or max(len(one.values) for one in layout.records)) * layout.coarsen
        return Cells(x, dof, np.maximum.accumulate(record), samples, layout.coarsen, sample_step(layout))

    def in_standard_cells(self) -> "Whitened":
        """Each about as long as the mean that α describes, and counted from the start of the log."""
        length = max(round(ALPHA_SAMPLES / self.layout.coarsen), _LEAST_CELL_VALUES)
        return replace(self, layout=shifted(self.layout, [0] * len(self.layout.records)), segment=length)

    @property
    def has_room_for_memory(self) -> bool:
        lengths = [len(record.values) / (self.segment or np.inf) for record in self.layout.records]
        return max(lengths) >= _LEAST_CELLS and sum(lengths) >= 4 * _LEAST_CELLS


def regression_residuals(layout: Layout) -> np.ndarray:
    """Residuals of equal variance, from as many leading features as each value has."""
    values = layout.observed
    stencil = Stencil(layout, int(np.clip(len(values) // 25, 1, 20)), ISOTROPIC, reach=0.125)
    size = len(stencil.near)
    held = np.cumprod(stencil.available, 1, dtype=bool).sum(1)
    while size > 1 and np.count_nonzero(held >= size) < max(12 * size, len(values) / 3 * layout.is_grid):
        size -= 1
    # A grid's border lacks whole sides of the stencil, so its residuals would stay correlated.
    held = np.minimum(held, size) if layout.is_log else size * (held >= size)
    running, tables = stencil.running_sum(values), {}
    for k in np.unique(held[held > 0]):
        rows = np.flatnonzero(held == k)
        parts = np.array_split(rows, len(rows) // 8192 + 1)
        table = np.concatenate([stencil.contrasts(running, part)[:, :k] for part in parts])
        table[:, 1:] = np.diff(table)  # column 0 is the increment, and the rest are its predictors
        tables[k] = rows, table
    residuals = np.full(len(values), np.nan)
    for rows, table in tables.values():
        residuals[rows] = table[:, 0]
    if not np.nansum(residuals**2) > 0:
        raise InputError("No two neighbouring values differ; check the spacing, or use --likelihood field.")

    labels = observed_labels(layout, USUAL_SEGMENT)
    for _ in range(3):
        squares = mean_squares(residuals, labels)[0]
        weights = 1 / (squares + 0.01 * np.quantile(squares, 0.25))[labels]
        gram, count, sd = np.zeros((size, size)), 0, 1.0
        for k in range(size, 0, -1):
            gram = gram[:k, :k]
            if k in tables:
                rows, table = tables[k]
                gram, count = gram + (table.T * weights[rows]) @ table, count + len(rows)
            ridged = gram + np.diag(1e-12 * gram.diagonal() + 1e-12 * gram[0, 0])
            full, less = (np.linalg.solve(ridged[:n, :n], np.eye(n)[0]) for n in (k, max(k - 1, 1)))
            if k in tables:
                residuals[rows] = table @ full / full[0] / sd
            sd *= np.sqrt(full[0] / less[0] * (count - k) / (count - k + 1)) if count > k else 1
    return residuals


def whitened(layout: Layout, segment: Segment, choose: bool) -> Whitened:
    """Whiten in the direction, and if `choose` with the segment length, that fits best.

    Taking the better direction makes the result the same for a record and its reverse.
    """
    options = []
    for reverse in (False, True):
        turned = reversed_layout(layout) if reverse else layout
        residuals = regression_residuals(turned)
        found = choose_segments(turned, residuals) if choose else placed(turned, residuals, segment)
        options.append((found.score, Whitened(found.layout, reverse, found.segment, residuals)))
    return max(options, key=lambda option: option[0])[1]
