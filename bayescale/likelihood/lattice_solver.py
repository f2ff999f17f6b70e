"""Innovations of a log or a grid. Rows with the same features share one set of kriging weights."""

from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.likelihood.stencil import Semivariances, Stencil
from bayescale.theory.arrays import NUMPY, Array, doubled_size, namespace, pad, padded_size
from bayescale.theory.curve import Curve
from bayescale.theory.kriging import contrast_covariance, with_identity

_CHUNK, _PATTERNS = 32, 320


class LatticeSolver(NamedTuple):
    semivariances: Semivariances
    masks: Array | None  #: the patterns that are not simply the first k features
    rows: Array  #: (chunks, rows, features)
    row_pattern: Array  #: (chunks,)
    row_segment: Array  #: (chunks, rows)
    group_pattern: Array  #: each pair of a pattern and a segment, and how many values it has
    group_segment: Array
    group_count: Array

    @property
    def work(self) -> int:
        patterns = 1 + (0 if self.masks is None else len(self.masks))
        return int(self.rows.size + 25 * patterns * self.rows.shape[-1] ** 2)

    def whiten(self, curve: Curve, segments: int) -> tuple[Array, Array]:
        xp = namespace(self, curve)
        covariance = contrast_covariance(self.semivariances(curve))
        scale = xp.constant(covariance[0, 0])
        covariance = covariance / scale
        # Of ordinary kriging, not yet normalised. The size is not the rows', which may be symbolic.
        weights = xp.nested_solve(covariance, len(self.semivariances.entry) - 1)
        if self.masks is not None:
            solved = xp.solve(with_identity(covariance, self.masks), self.masks.astype(float))
            weights = xp.concatenate([weights, solved])
        precision = weights.sum(1)
        weights = weights / xp.sqrt(precision * scale)[:, None]
        innovations = (weights[self.row_pattern][:, None, :] * self.rows).sum(-1)
        squares = xp.sum_by((innovations**2).ravel(), self.row_segment.ravel(), segments)
        log_sd = xp.log(scale / precision)[self.group_pattern] * self.group_count / 2
        return squares, xp.sum_by(log_sd, self.group_segment, segments)


def _distinct(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    packed = np.packbits(masks, 1)
    codes = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, counts = np.unique(codes, return_index=True, return_inverse=True, return_counts=True)
    return masks[first], which, counts


class LatticePlan:
    """What depends on the locations alone. `fits` is False where gaps make too many patterns."""

    def __init__(self, layout: Layout, ratios: np.ndarray, features: int) -> None:
        self.stencil = Stencil(layout, features, ratios)
        available = self.stencil.available
        size, held = available.shape[1], available.sum(1)
        self.predicted, self.pattern = held > 0, held - 1
        odd = np.flatnonzero((available[:, 1:] > available[:, :-1]).any(1))
        self.masks, self.fits = None, True
        if len(odd):
            kinds, which, counts = _distinct(available[odd])
            common = np.isin(np.arange(len(kinds)), np.argsort(-counts)[: _PATTERNS // 3])
            for keep in (size, size * 3 // 4, size // 2, size // 3, 6, 3):
                masks, merged, _ = _distinct(kinds & (common[:, None] | (kinds.cumsum(1) <= keep)))
                if len(masks) <= _PATTERNS:
                    break
            self.fits = keep >= size * 3 // 4 or counts[~common].sum() < 0.02 * len(held)
            self.pattern[odd] = size + merged[which]
            self.masks = pad(masks, padded_size(len(masks), 8), True)

    def bind(self, values: Array, labels: np.ndarray) -> LatticeSolver:
        """The solver for these values. Many rows of one pattern and segment shrink to their R factor."""
        stencil, size = self.stencil, len(self.stencil.near)
        rows = np.flatnonzero(self.predicted)
        key = self.pattern[rows] * (labels.max() + 1) + labels[rows]
        rows = rows[np.argsort(key, kind="stable")]
        _, starts, counts = np.unique(np.sort(key), return_index=True, return_counts=True)
        plain = namespace(values) is NUMPY
        shrunk = plain & (counts > size) & ((len(rows) > 20_000) | (labels.max() < 8) | (counts > 1000))
        kept = ~np.repeat(shrunk, counts) | (np.arange(len(rows)) - np.repeat(starts, counts) < size)

        # Each pattern fills whole chunks.
        pattern = self.pattern[rows[kept]]
        _, first, per_pattern = np.unique(pattern, return_index=True, return_counts=True)
        chunks = -(-per_pattern // _CHUNK)
        slot = np.arange(len(pattern)) + np.repeat((np.cumsum(chunks) - chunks) * _CHUNK - first, per_pattern)
        total = padded_size(int(chunks.sum()), 16)
        source, used = np.zeros(total * _CHUNK, int), np.zeros(total * _CHUNK)
        source[slot], used[slot] = rows[kept], 1
        running = stencil.running_sum(values)
        table = stencil.contrasts(running, source) * (used[:, None] * stencil.available[source])
        for start, count, at in zip(
            starts[shrunk], counts[shrunk], slot[np.cumsum(kept)[starts[shrunk]] - 1], strict=True
        ):
            factor: Array = np.zeros((0, size))
            for part in np.array_split(rows[start : start + count], count // 4096 + 1):
                block = stencil.contrasts(running, part) * stencil.available[part]
                factor = np.linalg.qr(np.vstack([factor, block]), "r")
            table[at : at + size] = factor

        groups = doubled_size(len(starts), 256)
        return LatticeSolver(
            stencil.semivariances,
            self.masks,
            table.reshape((total, _CHUNK, size)),
            pad(np.repeat(pattern[first], chunks), total),
            labels[source].reshape(total, _CHUNK).astype("int32"),
            *(pad(part, groups) for part in (self.pattern[rows[starts]], labels[rows[starts]], counts)),
        )
