"""What the segments say about W: the law of their mean squares, and how long a segment is."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri
from scipy.stats import rankdata

from bayescale.data.field import Layout
from bayescale.data.segments import Segment, observed_labels
from bayescale.theory.arrays import Array, doubled_size, pad
from bayescale.theory.subordinators import FAMILIES, MeanSquare

USUAL_SEGMENT = 32


class Spread(NamedTuple):
    """The segments' degrees of freedom and law, padded with segments of no weight."""

    law: MeanSquare
    dof: Array
    weight: Array  #: below 1 where neighbouring segments are correlated

    def log_likelihood(self, x: Array, alpha: Array) -> Array:
        """Of each segment's log mean square."""
        return self.weight * self.law.log_density(x, alpha)


def spread_of(family: str, dof: np.ndarray, weight: float = 1.0) -> Spread:
    dof = pad(dof.astype(float), doubled_size(len(dof), 1 if len(dof) == 1 else 128))
    law = FAMILIES[family].mean_square(np.where(dof > 0, dof, np.median(dof[dof > 0]).round()))
    return Spread(law, dof, weight * (dof > 0))


def mean_squares(residuals: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's mean square and its count. A run of equal values is kept from reaching zero."""
    seen = np.isfinite(residuals)
    dof = np.bincount(labels[seen], minlength=labels.max() + 1)
    squares = np.bincount(labels[seen], residuals[seen] ** 2, len(dof)) / np.maximum(dof, 1)
    return np.maximum(squares, 1e-6 * np.quantile(squares[squares > 0], 0.25)), dof


def segment_score(residuals: np.ndarray, labels: np.ndarray) -> float:
    """The greatest log likelihood of the residuals when each segment has an inverse-gamma variance.

    That law has a closed form, and runs from constant to heavier-tailed than either family.
    """
    squares, dof = mean_squares(residuals, labels)
    half, sums = dof[dof > 0] / 2, (squares * dof / 2)[dof > 0]
    shape = np.geomspace(0.2, 2000, 21)[:, None]
    rate = shape * np.exp(np.average(np.log(sums / half), weights=half))
    for _ in range(6):
        share = rate / (rate + sums)
        slope = ((shape + half) * share * (1 - share)).sum(1, keepdims=True)
        rate = rate * np.exp(np.clip((shape - (shape + half) * share).sum(1, keepdims=True) / slope, -1, 1))
    terms = gammaln(shape + half) - gammaln(shape) - shape * np.log1p(sums / rate) - half * np.log(rate + sums)
    return float(terms.sum(1).max())


def choose_segment(layout: Layout, residuals: np.ndarray) -> tuple[Segment, float]:
    """The segment length that explains the residuals best, and its score."""
    longest = max(record.values.size for record in layout.records)
    if layout.steps is None:
        lengths = [8 * 2**k for k in range(12)]
    elif layout.dim > 1:
        lengths = [side**layout.dim for side in (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 50, 64, 100, 128)]
    else:
        lengths = sorted({base * 2**k for base in (8, 10, 12, 25) for k in range(12)} | {30, 250, 500, 1000})
    options: list[Segment] = [n for n in lengths if 8 <= n <= longest / (4 if len(layout.records) == 1 else 2)]
    usual = min(options, key=lambda n: abs(np.log((n or 1) / USUAL_SEGMENT)), default=8)
    if len(layout.records) > 1:
        options.append(None)
        usual = None
    scores = {n: segment_score(residuals, observed_labels(layout, n)) for n in dict.fromkeys([usual, *options])}
    best = max(scores, key=lambda n: scores[n])
    # The best of many lengths gains a nat or two by chance, which would pass for a variable W.
    chosen = best if scores[best] - scores[usual] > 3 else usual
    return chosen, scores[chosen]


def dependence_weight(layout: Layout, segment: Segment, x: np.ndarray) -> float:
    """1 over the number of neighbouring segments that together say as much about W as one independent one."""
    if segment is None or len(x) < 12:
        return 1.0
    scores, time = ndtri(rankdata(x) / (len(x) + 1)), 1.0
    for lag in range(1, len(x) // 4):
        correlation = scores[lag:] @ scores[:-lag] / (scores @ scores)
        if correlation < (2.5 if lag == 1 else 1) / np.sqrt(len(x)):
            break
        time += 2 * correlation
    return float(1 / min(time ** (1 if layout.steps is None else layout.dim), max(len(x) / 6, 1)))
