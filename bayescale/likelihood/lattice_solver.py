"""Innovations of a log or a grid, by ordinary kriging of each value from a stencil of earlier ones.

A value's *pattern* is the set of the stencil's features that it has. Values with one pattern share their kriging
weights. Pattern k, for k below the stencil's size, is the first k + 1 features, as at the start of a log; the
patterns after those have holes, and come from gaps and borders.
"""

from typing import NamedTuple

import numpy as np

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.likelihood.stencil import Semivariances, Stencil
from bayescale.theory.arrays import NUMPY, Array, doubled_size, namespace, pad, padded_size
from bayescale.theory.kriging import contrast_covariance, with_identity
from bayescale.theory.tool import SampleCurve

_CHUNK = 32  # rows that share a pattern, so that the weights are gathered once for them all
_MOST_PATTERNS = 320  # each pattern with holes costs a factorization in every evaluation
_COMMON_PATTERNS = _MOST_PATTERNS // 3  # the most frequent, which are never simplified
_RARE_SHARE = 0.02  # so few values may lose most of their neighbours at no real cost
_SOLVE_COST = 25  # of a pattern's kriging system, in multiplications for each entry of its matrix
# Shrinking a group to its R factor pays where the rows are many, or the groups few or large. Otherwise it only
# makes the arrays' shapes depend on the segments, which would compile the program again.
_MANY_ROWS = 20_000
_FEW_SEGMENTS = 8
_LARGE_GROUP = 1000
_QR_ROWS = 4096  # at a time, to bound the memory


def kriging_weights(semivariances: Semivariances, masks: Array | None, curve: SampleCurve) -> tuple[Array, Array]:
    """For each pattern: the weights of the features, over the kriging standard deviation; and the kriging variance."""
    xp = namespace(semivariances, masks, curve)
    covariance = contrast_covariance(semivariances(curve))
    scale = xp.constant(covariance[0, 0])  # so that it sits well beside the identity that fills the holes
    covariance = covariance / scale
    weights = xp.nested_solve(covariance, len(semivariances.entry) - 1)
    if masks is not None:
        weights = xp.concatenate([weights, xp.solve(with_identity(covariance, masks), masks.astype(float))])
    precision = weights.sum(1)
    return weights / xp.sqrt(precision * scale)[:, None], scale / precision


class LatticeSolver(NamedTuple):
    semivariances: Semivariances
    masks: Array | None  #: the features of each pattern that has holes
    rows: Array  #: (chunks, rows, features): each feature minus the value that it predicts
    row_pattern: Array  #: (chunks,)
    row_segment: Array  #: (chunks, rows)
    group_pattern: Array  #: each pair of a pattern and a segment, and how many values it has
    group_segment: Array
    group_count: Array

    @property
    def work(self) -> int:
        systems = 1 + (0 if self.masks is None else len(self.masks))
        return int(self.rows.size + _SOLVE_COST * systems * self.rows.shape[-1] ** 2)

    def whiten(self, curve: SampleCurve, segments: int) -> tuple[Array, Array]:
        xp = namespace(self, curve)
        standardising, kriging_variance = kriging_weights(self.semivariances, self.masks, curve)
        innovations = (standardising[self.row_pattern][:, None, :] * self.rows).sum(-1)
        squares = xp.sum_by((innovations**2).ravel(), self.row_segment.ravel(), segments)

        log_sd = xp.log(kriging_variance)[self.group_pattern] * self.group_count / 2
        return squares, xp.sum_by(log_sd, self.group_segment, segments)


def _distinct(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows, which of them each row is, and how often each occurs."""
    packed = np.packbits(masks, 1)
    codes = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, counts = np.unique(codes, return_index=True, return_inverse=True, return_counts=True)
    return masks[first], which, counts


def _patterns_with_holes(available: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The patterns, that of each row, and whether they serve the `total` values well.

    Rare patterns lose their farthest features, so that they merge, until few enough are left.
    """
    size = available.shape[1]
    kinds, kind_of_row, counts = _distinct(available)
    common = np.isin(np.arange(len(kinds)), np.argsort(-counts)[:_COMMON_PATTERNS])
    nearly_all = size * 3 // 4
    for kept_features in (size, nearly_all, size // 2, size // 3, 6, 3):
        kept = common[:, None] | (kinds.cumsum(1) <= kept_features)
        masks, mask_of_kind, _ = _distinct(kinds & kept)
        if len(masks) <= _MOST_PATTERNS:
            break
    serve = kept_features >= nearly_all or counts[~common].sum() < _RARE_SHARE * total
    return masks, mask_of_kind[kind_of_row], serve


class _Groups(NamedTuple):
    """The predicted values, sorted into runs that share a pattern and a segment."""

    values: np.ndarray  #: their indices
    starts: np.ndarray
    counts: np.ndarray


def _chunked(patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A slot for each of these sorted rows, such that no chunk mixes patterns; and the pattern of each chunk."""
    distinct, first_row, counts = np.unique(patterns, return_index=True, return_counts=True)
    chunks = -(-counts // _CHUNK)
    first_slot = (np.cumsum(chunks) - chunks) * _CHUNK
    slots = np.arange(len(patterns)) + np.repeat(first_slot - first_row, counts)
    return slots, np.repeat(distinct, chunks)


class LatticePlan:
    """What depends on the locations alone. `fits` is False where gaps make too many patterns."""

    def __init__(self, layout: Layout, frame: Frame, features: int) -> None:
        self.stencil = Stencil(layout, features, frame)
        available = self.stencil.available
        counts = available.sum(1)
        self.predicted = counts > 0
        self.pattern = counts - 1
        self.masks = None
        self.fits = True
        has_holes = (available[:, 1:] > available[:, :-1]).any(1)
        if has_holes.any():
            masks, mask_of_row, self.fits = _patterns_with_holes(available[has_holes], len(available))
            self.pattern[has_holes] = available.shape[1] + mask_of_row
            self.masks = pad(masks, padded_size(len(masks), 8), True)

    def _groups(self, labels: np.ndarray) -> _Groups:
        predicted = np.flatnonzero(self.predicted)
        key = self.pattern[predicted] * (labels.max() + 1) + labels[predicted]
        order = np.argsort(key, kind="stable")
        _, starts, counts = np.unique(key[order], return_index=True, return_counts=True)
        return _Groups(predicted[order], starts, counts)

    def _r_factor(self, running_sum: np.ndarray, members: np.ndarray) -> np.ndarray:
        """A square matrix whose rows give the same sum of squares as those of all these values, for any weights."""
        factor: Array = np.zeros((0, len(self.stencil.near)))
        for part in np.array_split(members, len(members) // _QR_ROWS + 1):
            rows = self.stencil.contrasts(running_sum, part) * self.stencil.available[part]
            factor = np.linalg.qr(np.vstack([factor, rows]), "r")
        return np.asarray(factor)

    def bind(self, values: Array, labels: np.ndarray) -> LatticeSolver:
        """The solver for these values. Many rows of one pattern and segment shrink to their R factor."""
        features = len(self.stencil.near)
        groups = self._groups(labels)
        known = namespace(values) is NUMPY
        pays = (len(groups.values) > _MANY_ROWS) | (labels.max() < _FEW_SEGMENTS) | (groups.counts > _LARGE_GROUP)
        shrunk = known & pays & (groups.counts > features)

        # A group that shrinks keeps only as many rows as its R factor will overwrite.
        rank_in_group = np.arange(len(groups.values)) - np.repeat(groups.starts, groups.counts)
        kept = ~np.repeat(shrunk, groups.counts) | (rank_in_group < features)
        slots, chunk_pattern = _chunked(self.pattern[groups.values[kept]])
        chunks = padded_size(len(chunk_pattern), 16)
        value_in_slot = np.zeros(chunks * _CHUNK, int)
        value_in_slot[slots] = groups.values[kept]
        filled = np.zeros(chunks * _CHUNK)
        filled[slots] = 1

        running_sum = self.stencil.running_sum(values)
        used = filled[:, None] * self.stencil.available[value_in_slot]
        rows = self.stencil.contrasts(running_sum, value_in_slot) * used
        first_slots = slots[np.cumsum(kept)[groups.starts] - 1]
        for group in np.flatnonzero(shrunk):
            start = groups.starts[group]
            members = groups.values[start : start + groups.counts[group]]
            rows[first_slots[group] : first_slots[group] + features] = self._r_factor(running_sum, members)

        first_values = groups.values[groups.starts]
        group_room = doubled_size(len(first_values), 256)
        return LatticeSolver(
            semivariances=self.stencil.semivariances,
            masks=self.masks,
            rows=rows.reshape((chunks, _CHUNK, features)),
            row_pattern=pad(chunk_pattern, chunks),
            row_segment=labels[value_in_slot].reshape(chunks, _CHUNK).astype("int32"),
            group_pattern=pad(self.pattern[first_values], group_room),
            group_segment=pad(labels[first_values], group_room),
            group_count=pad(groups.counts, group_room),
        )
