"""The earlier values that each value of a lattice is predicted from."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.theory.arrays import Array, namespace, pad, padded_size
from bayescale.theory.support import measured_window_map
from bayescale.theory.tool import SampleCurve

_LONGEST = 2**18  # samples that a window may reach back, since averaging γ costs as much as its longest lag
_LEAST_SINGLE = 10  # values of a log that are features on their own; the nearest matter most
_FARTHEST_OFFSET = 24  # cells along an axis, which only an extreme anisotropy reaches
_LEAST_FILLED = 0.75  # of a window with a hole, for a straight line across the hole to do no harm
_USUAL_REACH = 0.8  # of a log, for its longest window: few values have anything further back


def _window_edges(count: int, reach: int) -> np.ndarray:
    """Single samples first, then windows that grow evenly to `reach`."""
    singles = min(count, max(count * 3 // 8, _LEAST_SINGLE))
    edges = list(range(1, singles + 2))
    while len(edges) <= count:
        windows_left = count + 1 - len(edges)
        growth = max(reach / edges[-1], 1) ** (1 / windows_left)
        edges.append(max(edges[-1] + 1, round(edges[-1] * growth)))
    return np.array(edges)


def _nearest_offsets(count: int, shape: np.ndarray, steps: np.ndarray, frame: Frame) -> np.ndarray:
    """From a cell back to the nearest that come before it in raster order."""
    limits = np.minimum(shape - 1, _FARTHEST_OFFSET)
    box = np.indices(2 * limits + 1).reshape(len(shape), -1).T - limits
    offsets = box[len(box) // 2 + 1 :]
    distance = (frame.isotropic(offsets * steps) ** 2).sum(1)
    distance = (distance / distance.min()).round(6)  # rounded, so that ties keep their order
    distance[np.abs(offsets).sum(1) == 1] -= distance.max()  # next-door cells count, whatever the anisotropy
    return offsets[np.argsort(distance, kind="stable")[:count]]


class Semivariances(NamedTuple):
    """The matrix of mean γ among a target and its features, from γ at a few lag vectors."""

    nodes: Array
    mixing: Array | None  #: averages γ over a log's windows; a grid's features are single cells
    entry: Array

    def __call__(self, curve: SampleCurve) -> Array:
        xp = namespace(self, curve)
        gamma = curve.along(self.nodes)
        distinct = xp.concatenate([np.zeros(1), gamma]) if self.mixing is None else xp.asarray(self.mixing) @ gamma
        return distinct[self.entry]


class Stencil:
    """Features are means over windows of a log, or single neighbours on a grid; the nearest come first.

    The records are laid end to end along one line of cells, where feature k is the mean of those from `near[k]` to
    `far[k]` before its target. Rows follow `layout.observed`, and `available[row, feature]` says which a row has.
    """

    def __init__(self, layout: Layout, count: int, frame: Frame, reach: float = _USUAL_REACH) -> None:
        self.steps = np.array(layout.steps)
        self.coarsen = layout.coarsen
        shape = np.max([record.values.shape for record in layout.records], 0)
        masks = [np.isfinite(record.values) for record in layout.records]
        self.offsets = None
        if layout.is_log:
            edges = _window_edges(count, min(int(reach * shape[0]), _LONGEST // self.coarsen))
            self.near = edges[:-1]
            self.far = edges[1:] - 1
            seen = np.concatenate(masks)
            cells_before = np.concatenate([np.flatnonzero(mask) for mask in masks])
        else:
            self.offsets = _nearest_offsets(count, shape, self.steps, frame)
            # An empty margin keeps an offset from wrapping round into another row or record.
            box = shape + np.abs(self.offsets).max(0)
            seen = np.concatenate([np.pad(mask, np.c_[0 * box, box - mask.shape]).ravel() for mask in masks])
            strides = np.r_[np.cumprod(box[:0:-1])[::-1], 1]
            self.near = self.far = self.offsets @ strides
            cells_before = np.flatnonzero(seen)
        self.cells = np.flatnonzero(seen)

        # Every cell as a blend of the observed values on either side of it.
        between = np.interp(np.arange(len(seen)), self.cells, np.arange(len(self.cells)))
        self.left = between.astype(int)
        self.right = np.minimum(self.left + 1, len(self.cells) - 1)
        self.share_of_right = between % 1

        self.available = cells_before[:, None] >= self.far
        if not seen.all():
            self._drop_features_with_holes(seen)

    def _drop_features_with_holes(self, seen: np.ndarray) -> None:
        """A small hole in a window is filled by a straight line, which must not end on the target."""
        seen_before = np.r_[0, np.cumsum(seen)]
        follows_a_value = seen[self.cells - 1]
        for feature, (near, far) in enumerate(zip(self.near, self.far, strict=True)):
            width = far - near + 1
            held = seen_before[np.maximum(self.cells - near + 1, 0)] - seen_before[np.maximum(self.cells - far, 0)]
            self.available[:, feature] &= (held == width) | ((held >= _LEAST_FILLED * width) & follows_a_value)

    def running_sum(self, values: Array) -> Array:
        """Over all cells, from which any window's sum is one difference."""
        xp = namespace(values)
        centred = values - values.mean()
        filled = centred[self.left] * (1 - self.share_of_right) + centred[self.right] * self.share_of_right
        return xp.concatenate([np.zeros(1), xp.cumsum(filled)])

    def contrasts(self, running: Array, rows: np.ndarray) -> Array:
        """Each feature minus its target, shaped (*rows.shape, features); meaningless where not available."""
        cells = self.cells[rows][..., None]
        sums = running[np.maximum(cells - self.near + 1, 0)] - running[np.maximum(cells - self.far, 0)]
        target = running[cells + 1] - running[cells]
        return sums / (self.far - self.near + 1) - target

    def _among_windows(self) -> Semivariances:
        windows = np.c_[np.r_[0, self.near], np.r_[1, self.far + 1]]  # the target first
        i, j = np.tril_indices(len(windows))
        entry = np.zeros((len(windows), len(windows)), "int32")
        entry[i, j] = entry[j, i] = np.arange(len(i))
        nodes, mixing = measured_window_map(self.coarsen, self.steps[0], windows[i], windows[j])
        return Semivariances(nodes, mixing, entry)

    def _among_cells(self, offsets: np.ndarray) -> Semivariances:
        points = np.vstack([np.zeros_like(offsets[0]), offsets])  # the target first
        apart = (points[:, None] - points).reshape(-1, points.shape[1])
        leading = np.take_along_axis(apart, (apart != 0).argmax(1)[:, None], 1)
        apart = apart * np.sign(leading)  # a lag and its opposite have one γ
        vectors, entry = np.unique(apart, axis=0, return_inverse=True)
        non_zero = vectors[1:]
        nodes = pad(non_zero, padded_size(len(non_zero), 32), 1) * self.steps
        return Semivariances(nodes, None, entry.reshape(len(points), -1).astype("int32"))

    @cached_property
    def semivariances(self) -> Semivariances:
        return self._among_windows() if self.offsets is None else self._among_cells(self.offsets)
