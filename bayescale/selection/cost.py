"""What a long fit will cost, said before it starts. A small piece of its work is timed on this machine."""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy import fft

from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout, Record
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS, affordable_neighbours
from bayescale.runtime import cores, duration_text, is_watched
from bayescale.selection.request import Request
from bayescale.theory.variogram_base import as_curve
from bayescale.theory.variograms import Power

#: Below these sizes, a fit's time depends more on its chains than on its data.
_MANY_POINTS = 1500
_MANY_CELLS = 200_000
_PROBE_POINTS = 1000
_PROBE_CELLS = 2**18
# Roughly the work of a whole fit, in units of the probe's work on all the data.
_EVALUATIONS = 4500
_TRANSFORMS = 4000
# Compiling and the chains' own steps keep to one core, and take about as long as so many more values would.
_FIXED_POINTS = 6000
_FIXED_CELLS = 470_000
_ROTATED_FACTOR = 1.5
_VOLUME_FACTOR = 2.0  # its points have one more ratio, and a grid's simulations are padded along one more axis
_MORE_NEIGHBOURS_FACTOR = 2.5  # if the data turn out to need them
_RANGE = (0.7, 2.0)  # chains that must be lengthened take the upper end


def _seconds(work: Callable[[], object]) -> float:
    """The least of a few tries, since the first may compile."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _seconds_a_point() -> float:
    rng = np.random.default_rng(0)
    probe = Layout((Record("", rng.random(_PROBE_POINTS), rng.random((_PROBE_POINTS, 2))),))
    plan = BlockPlan(probe, ISOTROPIC, NEIGHBOURS[0])
    curve = as_curve(Power(1.0, 0.3))
    return _EVALUATIONS * _seconds(lambda: plan.residuals(probe.observed, curve)) / _PROBE_POINTS


def _seconds_a_cell() -> float:
    probe = np.ones(_PROBE_CELLS)
    return _TRANSFORMS * _seconds(lambda: fft.rfft(probe)) / _PROBE_CELLS


def announce_cost(layout: Layout, request: Request, likelihood: str) -> None:
    """On standard error, whether or not that is a terminal."""
    count = len(layout.observed)
    in_blocks = likelihood == "field" and (layout.is_points or layout.has_errors)
    factor = _ROTATED_FACTOR if request.rotated else 1
    factor *= _VOLUME_FACTOR if layout.dim == 3 else 1
    size = count if in_blocks else sum(record.values.size for record in layout.records)  # empty cells are simulated too
    if not is_watched() or size * factor < (_MANY_POINTS if in_blocks else _MANY_CELLS):
        return
    seconds_each = _seconds_a_point() if in_blocks else _seconds_a_cell()
    fixed = seconds_each * (_FIXED_POINTS if in_blocks else _FIXED_CELLS)
    least = seconds_each * size / cores()
    most = least * (_MORE_NEIGHBOURS_FACTOR if in_blocks and affordable_neighbours(layout) else 1)
    low, high = (duration_text((fixed + work) * factor * end) for work, end in zip((least, most), _RANGE, strict=True))
    remedy = " Naming the --variogram and the --family shortens it." * ("auto" in (request.variogram, request.family))
    print(
        f"Fitting {count:,} values should take {low} to {high} on {cores()} core(s).{remedy}",
        file=sys.stderr,
        flush=True,
    )
