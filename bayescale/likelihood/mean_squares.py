"""What the segments say about W: the law of their mean squares."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayescale.data.layout import Layout
from bayescale.data.segments import Segment, observed_labels
from bayescale.theory.arrays import Array, doubled_size, pad
from bayescale.theory.subordinators import FAMILIES, MeanSquare

_FEW_SEGMENTS = 256  # so many cost no more than the rest of a likelihood
_BIN_WIDTH = 0.7  # in standard deviations of a log mean square. The error is then under 1e-4 nats a segment
_NEGLIGIBLE_VARIANCE = 1e-18


class SegmentLaw(NamedTuple):
    """The segments' degrees of freedom and law. Segments of no weight may pad it, to a size that others share."""

    law: MeanSquare
    dof: Array
    weight: Array  #: below 1 where neighbouring segments are correlated

    def log_likelihood(self, x: Array, alpha: Array, log_memory: Array = None) -> Array:
        """Of each segment's log mean square. Independent segments have no memory."""
        return self.weight * self.law.log_density(x, alpha)


def segment_law(family: str, dof: np.ndarray, weight: float = 1.0, padded: bool = True) -> SegmentLaw:
    size = doubled_size(len(dof), 128) if padded and len(dof) > 1 else len(dof)
    dof = pad(dof.astype(float), size)
    kinds, frequencies = np.unique(dof[dof > 0], return_counts=True)
    law = FAMILIES[family].mean_square(np.where(dof > 0, dof, kinds[frequencies.argmax()]))
    return SegmentLaw(law, dof, weight * (dof > 0))


def condensed(family: str, x: np.ndarray, dof: np.ndarray, weight: float) -> tuple[SegmentLaw, np.ndarray]:
    """A law, and log mean squares for it, whose likelihood is that of all of these at any level and α.

    Many segments are put in narrow bins, and two stand for each bin, with its mean, variance and skewness.
    """
    bins = np.c_[dof, np.floor(x / (_BIN_WIDTH * np.sqrt(2 / dof)))]
    kinds, which, counts = np.unique(bins, axis=0, return_inverse=True, return_counts=True)
    which = which.ravel()
    if len(x) <= max(_FEW_SEGMENTS, 2 * len(kinds)):
        law = segment_law(family, dof, weight)
        return law, pad(x, len(law.dof))
    mean = np.bincount(which, x) / counts
    variance, third = (np.bincount(which, (x - mean[which]) ** power) / counts for power in (2, 3))
    centre = third / (2 * variance + _NEGLIGIBLE_VARIANCE)
    half_gap = np.sqrt(variance + centre**2 + _NEGLIGIBLE_VARIANCE)
    upper_share = (1 - centre / half_gap) / 2
    law = segment_law(family, np.tile(kinds[:, 0], 2), weight)
    shares = np.r_[counts * upper_share, counts * (1 - upper_share)]
    nodes = np.r_[mean + centre + half_gap, mean + centre - half_gap]
    return law._replace(weight=law.weight * pad(shares, len(law.dof))), pad(nodes, len(law.dof))


def mean_squares(residuals: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's mean square and its count. A run of equal values is kept from reaching zero."""
    seen = np.isfinite(residuals)
    dof = np.bincount(labels[seen], minlength=labels.max() + 1)
    squares = np.bincount(labels[seen], residuals[seen] ** 2, len(dof)) / np.maximum(dof, 1)
    return np.maximum(squares, 1e-6 * np.quantile(squares[squares > 0], 0.25)), dof


def dependence_weight(layout: Layout, segment: Segment, x: np.ndarray) -> float:
    """1 over the number of neighbouring segments that together say as much about W as one independent one."""
    if segment is None or len(x) < 12:
        return 1.0
    scores = ndtri(rankdata(x) / (len(x) + 1))
    time = 1.0
    for lag in range(1, len(x) // 4):
        correlation = scores[lag:] @ scores[:-lag] / (scores @ scores)
        if correlation < (2.5 if lag == 1 else 1) / np.sqrt(len(x)):
            break
        time += 2 * correlation
    return float(1 / min(time ** (1 if layout.is_points else layout.dim), max(len(x) / 6, 1)))


def counted_segments(dof: np.ndarray) -> np.ndarray:
    """The stub of a segment, with one or two values, has too wild a mean square to be of use."""
    return np.asarray(dof >= min(3, dof.max()))


class LocalScales(NamedTuple):
    """The segments' mean squares, over their geometric mean."""

    labels: np.ndarray  #: the segment of each observed value
    counted: np.ndarray  #: the segments that hold enough values; the next two have an entry for each of those
    x: np.ndarray  #: the logarithm
    dof: np.ndarray
    weight: float
    standardised: np.ndarray  #: the residuals, on the same scale


def local_scales(layout: Layout, segment: Segment, residuals: np.ndarray) -> LocalScales:
    labels = observed_labels(layout, segment)
    squares, dof = mean_squares(residuals, labels)
    counted = counted_segments(dof)
    x = np.log(squares[counted])
    level = x.mean()
    weight = dependence_weight(layout, segment, x)
    return LocalScales(labels, counted, x - level, dof[counted], weight, residuals / np.exp(level / 2))
