"""Whitening as a sparse matrix, for work in which the values change and the variogram does not.

Row i takes all the observed values to the innovation of value i: its error when predicted from earlier ones. A value
that has no prediction has an empty row.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import LinearOperator

from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.segments import observed_labels
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.lattice_solver import LatticePlan, kriging_weights
from bayescale.likelihood.mean_squares import mean_squares
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.likelihood.stencil import Stencil
from bayescale.runtime import thread_map
from bayescale.theory.arrays import NUMPY
from bayescale.theory.kriging import contrast_covariance, separations, with_identity
from bayescale.theory.tool import SampleCurve

_TABLE_NODES = 512
_JITTER = 1e-7  # of each contrast's variance: above the table's error, so that a smooth field can be factored
_PAIRS_AT_ONCE = 150_000  # whose arrays stay in the cache
_PREDICTORS = 10  # a `Stencil` of so few has only single values
_VALUES_PER_PREDICTOR = 25
_CALMEST = 0.01  # of the usual mean square, so that a constant run does not get all the weight


def kriging_innovations(plan: BlockPlan, curve: SampleCurve) -> sparse.csr_array:
    """Of unit variance."""
    frame = curve.frame
    places = frame.isotropic(plan.places)
    ratios = frame.ratios[: places.shape[1]]
    nearest = plan.span[0] / ratios.max() / 1e3  # two values at one place are taken to be so far apart
    nodes = np.linspace(np.log(nearest), np.log(2 * plan.span[1] / ratios.min()), _TABLE_NODES)
    log_gamma = CubicSpline(nodes, np.log(curve(np.exp(nodes))))
    size = plan.slots.shape[1]
    first = plan.first_member

    def of_blocks(slots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = np.where(slots < 0, slots[:, :1], slots)
        squares = (separations(places[points]) ** 2).sum(0)
        between = NUMPY.symmetric(np.exp(log_gamma(np.log(squares + nearest**2) / 2)), size)
        errors = plan.error_variances[points]
        covariance = contrast_covariance(between) * (1 + _JITTER * np.eye(size - 1))
        covariance += errors[:, :1, None] + errors[:, 1:, None] * np.eye(size - 1)
        factor = np.linalg.cholesky(with_identity(covariance, slots[:, 1:] >= 0))
        of_contrasts = np.tril(np.linalg.inv(factor))[:, first - 1 :]
        weights = np.concatenate([-of_contrasts.sum(-1, keepdims=True), of_contrasts], -1)
        block, member, slot = np.nonzero((weights != 0) & (slots[:, first:, None] >= 0))
        return weights[block, member, slot], slots[block, first + member], points[block, slot]

    parts = np.array_split(plan.slots, min(len(plan.slots) * size**2 // 2 // _PAIRS_AT_ONCE + 1, len(plan.slots)))
    weights, rows, columns = map(np.concatenate, zip(*thread_map(of_blocks, parts), strict=True))
    return sparse.csr_array((weights, (rows, columns)), (len(places), len(places)))


def lattice_innovations(plan: LatticePlan, curve: SampleCurve) -> LinearOperator:
    """Likewise. A window may span thousands of values, so the matrix is kept as one on their running sum."""
    stencil = plan.stencil
    weights = kriging_weights(stencil.semivariances, plan.masks, curve)[0][plan.pattern] * stencil.available
    count = len(weights)
    cells = stencil.cells[:, None]
    of_windows = weights / (stencil.far - stencil.near + 1)
    of_target = weights.sum(1, keepdims=True)
    entries = np.hstack([-of_windows, of_windows, of_target, -of_target])
    ends = np.maximum(np.hstack([cells - stencil.near + 1, cells - stencil.far, cells + 1, cells]), 0)
    size = len(stencil.left)
    on_sums = sparse.csr_array((entries.ravel(), ends.ravel(), np.arange(count + 1) * ends.shape[1]), (count, size + 1))
    shares = np.c_[1 - stencil.share_of_right, stencil.share_of_right].ravel()
    filling = sparse.csr_array((shares, np.c_[stencil.left, stencil.right].ravel(), 2 * np.arange(size + 1)))

    def forward(values: np.ndarray) -> np.ndarray:
        return np.asarray(on_sums @ np.insert(np.cumsum(filling @ (values - values.mean(0)), 0), 0, 0, 0))

    def backward(innovations: np.ndarray) -> np.ndarray:
        return np.asarray(filling.T @ np.cumsum((on_sums.T @ innovations)[:0:-1], 0)[::-1])

    return LinearOperator((count, count), forward, backward, forward, float, backward)


def regression_innovations(layout: Layout) -> sparse.csr_array:
    """Of a log or a grid, by regression on the nearest earlier values, with rough zones weighted down.

    It takes as many of those as half of the values have.
    """
    values = layout.observed
    stencil = Stencil(layout, int(np.clip(len(values) // _VALUES_PER_PREDICTOR, 1, _PREDICTORS)), ISOTROPIC)
    unbroken = np.cumprod(stencil.available, 1, dtype=bool)
    count = max(int((unbroken.mean(0) >= 0.5).sum()), 1)
    rows = np.flatnonzero(unbroken[:, count - 1])
    earlier = np.searchsorted(stencil.cells, stencil.cells[rows, None] - stencil.near[:count])
    increments = values[rows] - values[earlier[:, 0]]
    predictors = values[earlier[:, 1:]] - values[earlier[:, :1]]
    labels = observed_labels(layout, USUAL_SEGMENT)[rows]
    residuals = increments
    slopes = np.zeros(count - 1)
    for _ in range(2 if increments.any() else 0):
        squares, _ = mean_squares(residuals, labels)
        scale = np.sqrt(squares + _CALMEST * np.median(squares))[labels]
        slopes = np.linalg.lstsq(predictors / scale[:, None], increments / scale)[0]
        residuals = increments - predictors @ slopes
    weights = np.tile(np.r_[1, slopes.sum() - 1, -slopes], len(rows))
    places = np.repeat(rows, count + 1), np.c_[rows, earlier].ravel()
    return sparse.csr_array((weights, places), (len(values), len(values)))
