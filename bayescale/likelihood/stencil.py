"""The earlier values that each value of a lattice is predicted from."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.theory.arrays import Array, namespace, pad, padded_size
from bayescale.theory.curve import Curve
from bayescale.theory.support import measured_window_map

_LONGEST = 2**18  # samples that a window may reach back, since averaging γ costs as much as its longest lag


def _window_edges(count: int, reach: int) -> np.ndarray:
    """Single samples first, then windows that grow evenly to `reach`."""
    edges = list(range(1, min(count, max(count * 3 // 8, 10)) + 2))
    while len(edges) <= count:
        growth = max(reach / edges[-1], 1) ** (1 / (count + 1 - len(edges)))
        edges.append(max(edges[-1] + 1, round(edges[-1] * growth)))
    return np.array(edges)


def _nearest_offsets(count: int, shape: np.ndarray, unit: np.ndarray) -> np.ndarray:
    limits = np.minimum(shape - 1, 24)
    offsets = (np.indices(2 * limits + 1).reshape(len(shape), -1).T - limits)[np.prod(2 * limits + 1) // 2 + 1 :]
    distance = ((offsets * unit / unit.min()) ** 2).sum(1).round(6)
    distance[np.abs(offsets).sum(1) == 1] -= distance.max()  # next-door cells count, whatever the anisotropy
    return offsets[np.argsort(distance, kind="stable")[:count]]


class Semivariances(NamedTuple):
    """The matrix of mean γ among a target and its features, from γ at a few lag vectors."""

    nodes: Array
    mixing: Array | None  #: averages γ over a log's windows; a grid's features are single cells
    entry: Array

    def __call__(self, curve: Curve) -> Array:
        xp = namespace(self, curve)
        gamma = curve.along(self.nodes)
        distinct = xp.concatenate([np.zeros(1), gamma]) if self.mixing is None else xp.asarray(self.mixing) @ gamma
        return distinct[self.entry]


class Stencil:
    """Features are means over windows of a log, or single neighbours on a grid; the nearest come first.

    Rows follow `layout.observed`, and `available[row, feature]` says which features a row has.
    """

    def __init__(self, layout: Layout, count: int, ratios: np.ndarray, reach: float = 0.8) -> None:
        self.steps = np.array(layout.steps)
        self.measurement = layout.measurement
        shape = np.max([record.values.shape for record in layout.records], 0)
        masks = [np.isfinite(record.values) for record in layout.records]
        self.offsets = None
        if layout.is_log:
            edges = _window_edges(count, min(int(reach * shape[0]), _LONGEST // self.measurement.coarsen))
            self.near = edges[:-1]
            self.far = edges[1:] - 1
            seen = np.concatenate(masks)
            depth = np.concatenate([np.flatnonzero(mask) for mask in masks])
        else:
            self.offsets = _nearest_offsets(count, shape, self.steps / ratios[: layout.dim])
            box = shape + np.abs(self.offsets).max(0)
            seen = np.concatenate([np.pad(m, np.c_[0 * box, box - m.shape]).ravel() for m in masks])
            self.near = self.far = self.offsets @ np.r_[np.cumprod(box[:0:-1])[::-1], 1]
            depth = np.flatnonzero(seen)
        self.cells = np.flatnonzero(seen)
        between = np.interp(np.arange(len(seen)), self.cells, np.arange(len(self.cells)))
        self.left = between.astype(int)
        self.share = between % 1
        self.right = np.minimum(self.left + 1, len(self.cells) - 1)

        self.available = depth[:, None] >= self.far
        if not seen.all():
            counts = np.r_[0, np.cumsum(seen)]
            joined = seen[self.cells - 1]
            for k, (near, far) in enumerate(zip(self.near, self.far, strict=True)):
                held = counts[np.maximum(self.cells - near + 1, 0)] - counts[np.maximum(self.cells - far, 0)]
                # A small hole in a window is filled by a straight line, which must not end on the target.
                self.available[:, k] &= (held > far - near) | ((held >= 0.75 * (far - near + 1)) & joined)

    def running_sum(self, values: Array) -> Array:
        xp = namespace(values)
        centred = values - values.mean()
        filled = centred[self.left] * (1 - self.share) + centred[self.right] * self.share
        return xp.concatenate([np.zeros(1), xp.cumsum(filled)])

    def contrasts(self, running: Array, rows: np.ndarray) -> Array:
        """Each feature minus its target, shaped (*rows.shape, features); meaningless where not available."""
        cells = self.cells[rows][..., None]
        sums = running[np.maximum(cells - self.near + 1, 0)] - running[np.maximum(cells - self.far, 0)]
        return sums / (self.far - self.near + 1) - (running[cells + 1] - running[cells])

    @cached_property
    def semivariances(self) -> Semivariances:
        if self.offsets is None:
            windows = np.c_[np.r_[0, self.near], np.r_[1, self.far + 1]]
            i, j = np.tril_indices(len(windows))
            entry = np.zeros((len(windows), len(windows)), "int32")
            entry[i, j] = entry[j, i] = np.arange(len(i))
            nodes, mixing = measured_window_map(self.measurement, self.steps[0], windows[i], windows[j])
            return Semivariances(nodes, mixing, entry)
        points = np.vstack([0 * self.offsets[0], self.offsets])
        apart = np.abs(points[:, None] - points).reshape(-1, points.shape[1])
        vectors, which = np.unique(apart, axis=0, return_inverse=True)
        nodes = pad(vectors[1:], padded_size(len(vectors) - 1, 32), 1) * self.steps
        return Semivariances(nodes, None, which.reshape(len(points), -1).astype("int32"))
