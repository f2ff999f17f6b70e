"""Cut fine grids into blocks, and solve the flow through each."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayescale.darcy.blocks import flow_conductivities, needs_multigrid
from bayescale.errors import InputError
from bayescale.executors import Failure, run_tasks
from bayescale.runtime import cores, progress, thread_map

_TASK_CELLS = 500_000  # about a tenth of a second, in narrow blocks
_WORTH_PROCESSES = 1_000_000  # cells under multigrid, which holds the interpreter lock: several times their start


class _Task(NamedTuple):
    k: np.ndarray  #: (fields, *cells), a whole number of blocks along each axis
    widths: list[np.ndarray]
    block: tuple[int, ...]


def _solved(task: _Task) -> np.ndarray:
    """Shaped (axes, fields, *blocks). A block that lacks a value is NaN."""
    fields, *shape = task.k.shape
    dim = len(shape)
    counts = [size // side for size, side in zip(shape, task.block, strict=True)]
    cut = task.k.reshape(fields, *np.ravel([counts, task.block], "F"))
    blocks = cut.transpose(0, *range(1, 2 * dim, 2), *range(2, 2 * dim + 1, 2)).reshape(-1, *task.block)
    is_whole = ~np.isnan(blocks).any(tuple(range(1, dim + 1)))
    _, *places = np.unravel_index(np.flatnonzero(is_whole), (fields, *counts))
    widths = [one.reshape(count, -1)[place] for one, count, place in zip(task.widths, counts, places, strict=True)]
    found = np.full((dim, len(blocks)), np.nan)
    found[:, is_whole] = flow_conductivities(blocks[is_whole].astype(float), widths)
    return found.reshape(dim, fields, *counts)


def _runs(size: int, side: int, longest: int) -> list[tuple[slice, slice, int]]:
    """Along one axis, runs of up to `longest` equal blocks: their cells, their numbers, and their side."""
    whole = size // side
    runs = []
    for first in range(0, whole, longest):
        last = min(first + longest, whole)
        runs.append((slice(first * side, last * side), slice(first, last), side))
    if size % side:
        runs.append((slice(whole * side, size), slice(whole, whole + 1), size % side))
    return runs


def _results(tasks: list[_Task], executor: Any) -> list[np.ndarray]:
    under_multigrid = sum(task.k.size for task in tasks if needs_multigrid(task.block))
    if executor is None and (under_multigrid < _WORTH_PROCESSES or len(tasks) == 1):
        with progress("Solving the flow", len(tasks)) as advance:

            def counted(task: _Task) -> np.ndarray:
                found = _solved(task)
                advance(1)
                return found

            return thread_map(counted, tasks)
    results = run_tasks(_solved, tasks, executor, "Solving the flow")
    for result in results:
        if isinstance(result, Failure):
            raise InputError(result.reason)
    return results


def coarse_conductivities(k: np.ndarray, widths: list[np.ndarray], block: Sequence[int], executor: Any) -> np.ndarray:
    """Of fields (fields, *cells), shaped (axes, fields, *blocks). The last block along an axis may be smaller."""
    sides = (1, *block)  # the fields are cut as one more axis
    counts = [math.ceil(size / side) for size, side in zip(k.shape, sides, strict=True)]
    room = max(min(_TASK_CELLS, k.size // (2 * cores())) // math.prod(block), 1)  # blocks, in one task
    along_axes: list[list[tuple[slice, slice, int]]] = []
    for size, side, count in reversed(list(zip(k.shape, sides, counts, strict=True))):
        along_axes.insert(0, _runs(size, side, room))
        room = max(room // count, 1)
    tasks = []
    places = []
    for runs in product(*along_axes):
        cells, numbers, own_sides = zip(*runs, strict=True)
        tasks.append(_Task(k[cells], [one[part] for one, part in zip(widths, cells[1:], strict=True)], own_sides[1:]))
        places.append((slice(None), *numbers))
    found = np.empty((len(block), *counts))
    for place, result in zip(places, _results(tasks, executor), strict=True):
        found[place] = result
    return found
