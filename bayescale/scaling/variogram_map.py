"""The sample semivariance at every lag in a plane."""

from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.scaling.design import offset_difference

_CELLS = 12  # to each side of the centre
_LEAST_CELLS = 4
_PAIRS_PER_CELL = 400  # pairs of scattered points, near or far, that it takes to fill one cell
_MOST_POINTS = 2500  # of all records; their pairs fill every cell
_LEAST_PAIRS = 5
_SLAB = 0.15  # of the reach across the plane, within which a pair of scattered points counts as in it


class VariogramMap(NamedTuple):
    lags: tuple[np.ndarray, np.ndarray]  #: of the cells' centres, along each axis of the plane
    semivariance: np.ndarray  #: NaN where there are too few pairs


def _of_lattice(layout: Layout, plane: tuple[int, int], reach: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    shifts = []
    for axis in plane:
        most = max(int(reach[axis] / layout.steps[axis]), 1)
        stride = -(-most // _CELLS)
        shifts.append(stride * np.arange(-(most // stride), most // stride + 1))
    totals = np.zeros((2, *map(len, shifts)))
    for i, j in np.ndindex(len(shifts[0]) // 2 + 1, len(shifts[1])):
        offset = np.zeros(layout.dim, int)
        offset[list(plane)] = shifts[0][i], shifts[1][j]
        for record in layout.records if offset.any() else ():
            squares = offset_difference(record.values, offset) ** 2
            totals[:, i, j] += np.nansum(squares), np.isfinite(squares).sum()
    return [along * layout.steps[axis] for along, axis in zip(shifts, plane, strict=True)], totals


def _edges(layout: Layout, axis: int, reach: float, cells: int) -> np.ndarray:
    """Each cell is a whole number of the usual gaps wide, so that evenly spaced boreholes leave none empty."""
    gaps = np.concatenate([np.diff(np.unique(np.asarray(record.coords)[:, axis])) for record in layout.records])
    gap = np.median(gaps) if len(gaps) else reach
    width = np.ceil(reach / cells / gap) * gap
    count = max(round(reach / width), 1)
    return np.asarray((np.arange(-count, count + 2) - 0.5) * width)


def _of_points(layout: Layout, plane: tuple[int, int], reach: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    rng = np.random.default_rng(0)
    most = max(_MOST_POINTS // int(np.sqrt(len(layout.records))), 2)
    pairs = sum(min(len(record.values), most) ** 2 / 2 for record in layout.records)
    cells = int(np.clip(np.sqrt(pairs / _PAIRS_PER_CELL) / 2, _LEAST_CELLS, _CELLS))
    edges = [_edges(layout, axis, reach[axis], cells) for axis in plane]
    across = [axis for axis in range(layout.dim) if axis not in plane]
    totals = np.zeros((2, *(len(along) - 1 for along in edges)))
    for record in layout.records:
        chosen = rng.permutation(len(record.values))[:most]
        one, other = chosen[np.array(np.triu_indices(len(chosen), 1))]
        lags = np.asarray(record.coords)[other] - np.asarray(record.coords)[one]
        within = (np.abs(lags[:, across]) <= _SLAB * reach[across]).all(1)
        squares = (record.values[other] - record.values[one])[within] ** 2
        for total, weights in zip(totals, (squares, None), strict=True):
            total += np.histogramdd(lags[within][:, plane], edges, weights=weights)[0]
    return [(along[1:] + along[:-1]) / 2 for along in edges], totals


def variogram_map(layout: Layout, plane: tuple[int, int], reach: np.ndarray) -> VariogramMap:
    """Out to the `reach` along each axis."""
    (first, second), totals = (_of_points if layout.is_points else _of_lattice)(layout, plane, reach)
    squares, counts = totals + totals[:, ::-1, ::-1]  # a lag and its opposite
    return VariogramMap((first, second), np.where(counts >= _LEAST_PAIRS, squares / np.maximum(counts, 1) / 2, np.nan))
