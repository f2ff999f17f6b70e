"""Innovations of scattered points: blocks of points, each given its earlier neighbours (Vecchia)."""

from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.neighbours import MEMBERS, blocks
from bayescale.theory.arrays import Array, namespace, pad, padded_size
from bayescale.theory.curve import Curve
from bayescale.theory.kriging import (
    contrast_covariance,
    distance_span,
    distinct_separations,
    separations,
    tabulated,
    with_identity,
)

_DENSE = 128  # points up to which the exact density is no dearer than the blocks


class BlockSolver(NamedTuple):
    separations: Array
    pair: Array  #: the separation of each pair of slots in a block; the first slot anchors the contrasts
    span: Array
    used: Array  #: (blocks, slots - 1), as the contrasts are
    contrasts: Array
    member: Array  #: which of the last slots hold a point that the block predicts
    segment: Array

    @property
    def work(self) -> int:
        return 50 * int(self.pair.size)

    def innovations(self, curve: Curve) -> tuple[Array, Array]:
        """The standardised innovation of each member, and the log of its standard deviation."""
        xp = namespace(self, curve)
        scale = xp.constant(curve.continuous(xp.log(xp.asarray(self.span)[1])) + curve.nugget)
        gamma = (tabulated(curve, self.separations, self.span) / scale)[self.pair]
        matrix = with_identity(contrast_covariance(xp.symmetric(gamma, self.used.shape[1] + 1)), self.used)
        whitened, log_sd = xp.whiten(matrix, self.contrasts / xp.sqrt(scale), self.member.shape[1])
        return whitened * self.member, (log_sd + xp.log(scale) / 2) * self.member

    def whiten(self, curve: Curve, segments: int) -> tuple[Array, Array]:
        xp = namespace(self, curve)
        whitened, log_sd = self.innovations(curve)
        segment = self.segment.ravel()
        return xp.sum_by(whitened.ravel() ** 2, segment, segments), xp.sum_by(log_sd.ravel(), segment, segments)


def _slots(coords: np.ndarray, ratios: np.ndarray, neighbours: int) -> np.ndarray:
    head, rest = blocks(coords, ratios, neighbours + 1, neighbours)
    rows = [
        np.r_[pad(head[:start], neighbours, -1), pad(head[start : start + MEMBERS], MEMBERS, -1)]
        for start in range(1, len(head), MEMBERS)
    ]
    return np.vstack([*rows, rest.points])


class BlockPlan:
    """Small records are one dense block each."""

    def __init__(self, layout: Layout, ratios: np.ndarray, neighbours: int) -> None:
        places = [np.asarray(record.coords) for record in layout.records]
        places = [coords - coords.min(0) for coords in places]
        longest = max(len(coords) for coords in places)
        start = 0
        rows = []
        self.exact = longest <= max(_DENSE, 3 * neighbours)
        for coords in places:
            if self.exact:
                own = pad(blocks(coords, ratios, longest, 1)[0], longest, -1)[None]
            else:
                own = _slots(coords, ratios, neighbours)
            rows.append(np.where(own < 0, -1, own + start))
            start += len(coords)
        every = np.vstack(rows)
        last = longest - 1 if self.exact else MEMBERS
        self.used = every[:, 1:] >= 0
        self.member = every[:, -last:] >= 0
        self.points = np.where(every < 0, every[:, :1], every)
        self.members = self.points[:, -last:]
        distinct, self.pair = distinct_separations(separations(np.concatenate(places)[self.points]))
        self.separations = pad(distinct.T, padded_size(distinct.shape[1], 1024)).T.copy()
        spans = np.array([distance_span(coords) for coords in places])
        self.span = np.array([spans[:, 0].min(), spans[:, 1].max()])
        self.predicted = np.isin(np.arange(start), self.members[self.member])

    def bind(self, values: Array, labels: np.ndarray) -> BlockSolver:
        contrasts = values[self.points[:, 1:]] - values[self.points[:, :1]]
        return BlockSolver(
            self.separations, self.pair, self.span, self.used, contrasts, self.member, labels[self.members]
        )

    def residuals(self, values: np.ndarray, curve: Curve) -> np.ndarray:
        """One standardised innovation for each value; NaN for the first of each record."""
        result = np.full(len(values), np.nan)
        whitened = self.bind(values, np.zeros(len(values), int)).innovations(curve)[0]
        result[self.members[self.member]] = whitened[self.member]
        return result
