"""The blocks of scattered points as array operations, which JAX and PyTensor can differentiate."""

from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import Array, namespace, pad, padded_size
from bayescale.theory.curve import Curve
from bayescale.theory.kriging import contrast_covariance, distinct_separations, separations, tabulated, with_identity
from bayescale.theory.tool import SampleCurve


def log_level_of(curve: SampleCurve, lags: Array) -> Array:
    """The mean of ln γ at these lag vectors; 0 if there are none."""
    return np.float64(0) if lags is None else namespace(curve, lags).log(curve.along(lags)).mean()


class BlockGraph(NamedTuple):
    separations: Array
    pair: Array  #: the separation of each pair of slots in a block; the first slot anchors the contrasts
    span: Array
    used: Array  #: (blocks, slots - 1), as the contrasts are
    contrasts: Array
    member: Array  #: which of the last slots hold a point that the block predicts
    segment: Array
    error_variances: Array | None  #: (blocks, slots)
    error_lags: Array | None  #: as in `BlockPlan`

    @property
    def work(self) -> int:
        return 50 * int(self.pair.size)

    def whiten(self, curve: Curve, segments: int) -> tuple[Array, Array]:
        xp = namespace(self, curve)
        slots = self.used.shape[1] + 1
        scale = xp.constant(curve.continuous(xp.log(xp.asarray(self.span)[1])) + curve.nugget)
        gamma = (tabulated(curve, self.separations, self.span) / scale)[self.pair]
        matrix = contrast_covariance(xp.symmetric(gamma, slots))
        if self.error_variances is not None:
            of_errors = self.error_variances[:, :1, None] + self.error_variances[:, 1:, None] * np.eye(slots - 1)
            matrix = matrix + of_errors * xp.exp(log_level_of(curve, self.error_lags)) / scale
        matrix = with_identity(matrix, self.used)
        whitened, log_sd = xp.whiten(matrix, self.contrasts / xp.sqrt(scale), self.member.shape[1])
        squares = (whitened * self.member).ravel() ** 2
        log_sd = ((log_sd + xp.log(scale) / 2) * self.member).ravel()
        segment = self.segment.ravel()
        return xp.sum_by(squares, segment, segments), xp.sum_by(log_sd, segment, segments)


def block_graph(
    slots: np.ndarray,
    first_member: int,
    places: np.ndarray,
    span: np.ndarray,
    values: Array,
    labels: np.ndarray,
    error_variances: np.ndarray,
    error_lags: np.ndarray | None,
) -> BlockGraph:
    points = np.where(slots < 0, slots[:, :1], slots)
    distinct, pair = distinct_separations(separations(places[points]))
    return BlockGraph(
        separations=pad(distinct.T, padded_size(distinct.shape[1], 1024)).T.copy(),
        pair=pair,
        span=span,
        used=slots[:, 1:] >= 0,
        contrasts=values[points[:, 1:]] - values[points[:, :1]],
        member=slots[:, first_member:] >= 0,
        segment=labels[points[:, first_member:]],
        error_variances=error_variances[points] if error_variances.any() else None,
        error_lags=error_lags,
    )
