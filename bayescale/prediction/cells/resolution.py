"""How many points to draw within each cell.

A few cells are drawn first on ever finer lattices, all in one field. The coarsest lattice is taken whose averages
differ from those of the finest by little, beside their own spread. Cells of very different sizes are tried apart.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescale.findings import Finding
from bayescale.prediction.cells.averages import ARITHMETIC
from bayescale.prediction.cells.draws import CellDrawer, Job
from bayescale.prediction.predictor import Passes
from bayescale.runtime import progress

_TRIED = 2.0 ** np.arange(8)  # points in a cell
_FINEST = 4 * _TRIED[-1]
_MOST_IN_A_CELL = 4096
#: Points, unless the cells are so many that each would have under `_FEWEST_ALLOWED`. More points need more passes too,
#: so the time grows as their square.
_MOST_IN_ALL = 1_000_000
_FEWEST_ALLOWED = 4
_TRIAL_CELLS = 24
_LEAST_TRIAL_CELLS = 8  # of one class of size
_TRIAL_PASSES = Passes(draws=48, total=4, numbers=range(4))
_CLASSES = 4
_LEAST_CLASS_WIDTH = math.log(4)  # in ln volume
_TOLERATED_VARIANCE = 0.1  # of an average's own, which widens its interval by 5%
_TOLERATED_SHIFT = 0.05  # of its standard deviation
_NEGLIGIBLE_VARIANCE = 1e-3  # of the data's; an average that is known better than that need not be resolved better
_NOTABLE_EXCESS = 2.0  # times the tolerance: the trial's own chance stays within that


class Resolution(NamedTuple):
    points: np.ndarray  #: in each cell, about
    note: str
    findings: list[Finding]


def _size_classes(extents: np.ndarray) -> np.ndarray:
    log_volumes = np.log(extents).sum(1)
    width = max(_LEAST_CLASS_WIDTH, 1.001 * np.ptp(log_volumes) / _CLASSES)  # 1.001: so that the greatest is within
    return np.unique((log_volumes - log_volumes.min()) // width, return_inverse=True)[1]


def _trial_averages(job: Job, cells: np.ndarray) -> tuple[np.ndarray, float]:
    """Shaped (draws, flow axes or 1, lattices, cells), on a scale where errors add; and the data's variance there."""
    lattices = np.r_[_TRIED, _FINEST]
    drawer = CellDrawer(job.rows(np.tile(cells, len(lattices))), np.repeat(lattices, len(cells)))
    found = np.empty((_TRIAL_PASSES.draws, max(len(job.flow_axes), 1), len(lattices) * len(cells)))
    with progress("Choosing the points within the cells", 1) as advance:
        drawer.draw(_TRIAL_PASSES, found, advance)
    averages = found.reshape(*found.shape[:2], len(lattices), len(cells))
    data = job.fitted.prepared.samples.observed
    if job.are_logarithms or job.average == ARITHMETIC:
        return averages, float(data.var())
    return np.log(averages), float(np.log(data).var())


def _excesses(averages: np.ndarray, of_data: float) -> np.ndarray:
    """For each lattice that is tried, its error over what is tolerated, in the worst direction of flow."""
    finest = averages[:, :, -1:]
    spread = np.sqrt(finest.var(0) + _NEGLIGIBLE_VARIANCE * of_data)
    errors = (averages[:, :, :-1] - finest) / spread
    shifts = errors.mean(3)
    clear_shift = np.abs(shifts.mean(0)) - 2 * shifts.std(0) / math.sqrt(len(shifts))
    return np.asarray(np.maximum((errors**2).mean((0, 3)) / _TOLERATED_VARIANCE, clear_shift / _TOLERATED_SHIFT).max(0))


def _needed(excesses: np.ndarray) -> float:
    """Beyond the lattices that were tried, the error falls at least as one over the number of points."""
    last_to_fail = np.flatnonzero(excesses > 1).max(initial=-1)
    return float(_TRIED[last_to_fail + 1] if last_to_fail + 1 < len(_TRIED) else _TRIED[-1] * excesses[-1])


def resolution_for(job: Job) -> Resolution:
    classes = _size_classes(job.extents())
    rng = np.random.default_rng([job.seed, 30])
    each = max(_TRIAL_CELLS // (classes.max() + 1), _LEAST_TRIAL_CELLS)
    tried = np.concatenate([rng.permutation(np.flatnonzero(classes == one))[:each] for one in np.unique(classes)])
    averages, of_data = _trial_averages(job, tried)
    by_class = [_needed(_excesses(averages[..., classes[tried] == one], of_data)) for one in np.unique(classes)]
    needed = np.array(by_class)[classes]
    points = np.minimum(needed, _MOST_IN_A_CELL)
    allowed = max(_MOST_IN_ALL, _FEWEST_ALLOWED * len(points))
    points = np.maximum(points * min(allowed / points.sum(), 1), 1)

    counts = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (points.min(), points.max())))
    note = f"The field is drawn at about {counts} point(s) in each cell."
    shortfall = float((needed / points).max())
    if shortfall <= _NOTABLE_EXCESS:
        return Resolution(points, note, [])
    widening = math.sqrt(1 + _TOLERATED_VARIANCE * shortfall) - 1
    text = (
        f"The cells need up to {shortfall:.0f} times as many points as can be drawn, so their intervals may be "
        f"{widening:.0%} too wide, and neighbours differ too much. Predict fewer cells at a time, or smaller ones."
    )
    return Resolution(points, note, [Finding("coarse_cells", text)])
