"""Draws of the cells' averages. The points within the cells are drawn a pass at a time, and are not kept."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescale.errors import InputError, whole
from bayescale.executors import Failure, run_tasks
from bayescale.model.fitted import Fitted
from bayescale.prediction.cells.averages import ARITHMETIC, Averager, not_positive
from bayescale.prediction.cells.geometry import Cells
from bayescale.prediction.cells.quadrature import quadrature
from bayescale.prediction.mean_at_targets import MeanInCells
from bayescale.prediction.predictor import Advance, Passes, Predictor
from bayescale.prediction.targets import sites_at
from bayescale.runtime import progress

_TASKS_ON_A_CLUSTER = 8  # each repeats the ordering of the points, so more would gain little


class Job(NamedTuple):
    """All that fixes the draws but for their number, in a form that can be sent to another machine."""

    fitted: Fitted
    cells: Cells
    records: np.ndarray  #: of each cell
    average: str
    flow_axes: Sequence[int | None]
    rock: bool
    seed: int
    mean: MeanInCells | None

    def rows(self, which: np.ndarray) -> "Job":
        mean = self.mean and self.mean.rows(which)
        return self._replace(cells=self.cells.rows(which), records=self.records[which], mean=mean)

    @property
    def are_logarithms(self) -> bool:
        return self.fitted.prepared.transform == "log"

    def extents(self) -> np.ndarray:
        """The sides of the cells' boxes, in the variogram's metric."""
        frame = self.fitted.model.curve(self.fitted.draws.median()).frame
        return np.asarray(np.linalg.norm(frame.isotropic(self.cells.edges(self.fitted.data._reference)), axis=2))


class CellDrawer:
    """With about so many `points` in each cell. The averages are on the scale that was fitted."""

    def __init__(self, job: Job, points: np.ndarray) -> None:
        self._job = job
        self._points = quadrature(job.cells, job.extents(), points)

    @cached_property
    def predictor(self) -> Predictor:
        fitted = self._job.fitted
        owners = self._points.owners
        samples = fitted.prepared.samples
        sites = sites_at(fitted.data, samples, self._job.records[owners], self._points.positions)
        bases = None
        if self._job.mean is not None and (terms := fitted.mean_terms) is not None:
            bases = terms.basis, self._job.mean.rows(owners).basis_at(terms, sites)
        return Predictor(fitted, samples, sites, self._job.seed, bases)

    def draw(self, passes: Passes, out: np.ndarray | dict[int, np.ndarray], advance: Advance) -> None:
        """Each of the passes' draws goes into `out` under its number, shaped (flow axes or 1, cells)."""
        job = self._job
        edges = job.cells.edges(job.fitted.data._reference)
        averager = Averager(job.average, job.flow_axes, self._points, edges, self.predictor.curve, job.rock)

        def take(numbers: range, values: np.ndarray) -> None:
            if not (job.are_logarithms or job.average == ARITHMETIC or values.min() > 0):
                raise not_positive(job.fitted.data.name, job.average, "Some drawn values")
            averages = averager.of_logarithms(values) if job.are_logarithms else averager.of_values(values)
            for number, draw in zip(numbers, averages, strict=True):
                out[number] = draw

        self.predictor.draw(passes, job.rock, take, advance)


def _share_of_draws(task: tuple[Job, np.ndarray, int, slice]) -> Mapping[int, np.ndarray]:
    job, points, draws, share = task
    drawer = CellDrawer(job, points)
    passes = drawer.predictor.passes(draws, job.rock)
    found: dict[int, np.ndarray] = {}
    drawer.draw(passes._replace(numbers=passes.numbers[share]), found, lambda _: None)
    return found


def fill_cells(job: Job, points: np.ndarray, out: np.ndarray, executor: Any) -> None:
    """Draw into `out` (draws, flow axes or 1, cells). The result does not depend on the executor."""
    if executor is None:
        with progress("Drawing", 1) as advance:
            drawer = CellDrawer(job, points)
            drawer.draw(drawer.predictor.passes(len(out), job.rock), out, advance)
        return
    is_cluster = hasattr(executor, "submit")
    count = _TASKS_ON_A_CLUSTER if is_cluster else whole("The number of workers", executor)
    tasks = [(job, points, len(out), slice(first, None, count)) for first in range(min(count, len(out)))]
    for found in run_tasks(_share_of_draws, tasks, executor, "Drawing"):
        if isinstance(found, Failure):
            raise InputError(found.reason)
        for number, draw in found.items():
            out[number] = draw
