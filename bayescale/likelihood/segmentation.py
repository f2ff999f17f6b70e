"""How long the segments are, and where along a log they start."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record, shifted
from bayescale.data.segments import Segment, observed_labels
from bayescale.likelihood.mean_squares import mean_squares
from bayescale.runtime import thread_map
from bayescale.theory.evidence import CLEAR_EVIDENCE

USUAL_SEGMENT = 32


class Segmentation(NamedTuple):
    score: float  #: the log likelihood of the residuals, less the cost of the shifts
    segment: Segment
    layout: Layout  #: with the shifts


def inverse_gamma_terms(half: np.ndarray, sums: np.ndarray, shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The log likelihood of segments with an inverse-gamma variance, from half their counts and sums of squares.

    That law has a closed form, and runs from constant to heavier-tailed than either family.
    """
    usual = half.max()  # most segments are whole, and share one value of the gamma function
    of_counts = gammaln(shape + usual) + np.zeros(len(half))
    of_counts[..., half < usual] = gammaln(shape + half[half < usual])
    return of_counts - gammaln(shape) - (shape + half) * np.log1p(sums / rate) - half * np.log(rate)


def _best_law(layout: Layout, residuals: np.ndarray, segment: Segment) -> tuple[float, np.ndarray, np.ndarray]:
    """The greatest log likelihood, and the shape and rate that give it."""
    squares, dof = mean_squares(residuals, observed_labels(layout, segment))
    half, sums = dof[dof > 0] / 2, (squares * dof / 2)[dof > 0]
    shape = np.geomspace(0.2, 2000, 21)[:, None]
    rate = shape * np.exp(np.average(np.log(sums / half), weights=half))
    for _ in range(6):
        share = rate / (rate + sums)
        slope = ((shape + half) * share * (1 - share)).sum(1, keepdims=True)
        rate = rate * np.exp(np.clip((shape - (shape + half) * share).sum(1, keepdims=True) / slope, -1, 1))
    scores = inverse_gamma_terms(half, sums, shape, rate).sum(1)
    return float(scores.max()), shape[scores.argmax()], rate[scores.argmax()]


def _best_shift(residuals: np.ndarray, length: int, shape: np.ndarray, rate: np.ndarray) -> int:
    """Of one log. The best of `length` shifts must gain ln(length) over none, which is the price of looking."""

    def windows(x: np.ndarray) -> np.ndarray:
        """Sums over every run of `length` that overlaps the log. The first holds only its first value."""
        running = np.pad(np.cumsum(x), (length, 0))
        running = np.pad(running, (0, length - 1), "edge")
        return running[length:] - running[:-length]

    terms = inverse_gamma_terms(
        windows(np.isfinite(residuals)) / 2, windows(np.nan_to_num(residuals) ** 2) / 2, shape, rate
    )
    scores = np.pad(terms, (0, -len(terms) % length)).reshape(-1, length).sum(0)[::-1]
    return int(scores.argmax()) if scores.max() - scores[0] > np.log(length) else 0


def placed(layout: Layout, residuals: np.ndarray, segment: Segment) -> Segmentation:
    """Segments of this length. A log need not begin where a segment does, so each log's are shifted to fit it."""
    score, *law = _best_law(layout, residuals, segment)
    if segment is not None and layout.is_log:
        logs = per_record(layout, residuals)
        shifts = [_best_shift(log, segment, *law) if len(log) > segment else 0 for log in logs]
        if any(shifts):
            layout = shifted(layout, shifts)
            score = _best_law(layout, residuals, segment)[0] - np.count_nonzero(shifts) * np.log(segment)
    return Segmentation(score, segment, layout)


def choose_segments(layout: Layout, residuals: np.ndarray) -> Segmentation:
    """The segments that explain the residuals best."""
    longest = max(record.values.size for record in layout.records)
    if layout.is_points:
        lengths = [8 * 2**k for k in range(12)]
    elif layout.is_grid:
        lengths = [side**layout.dim for side in (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 50, 64, 100, 128)]
    else:
        lengths = sorted({base * 2**k for base in (8, 10, 12, 25) for k in range(12)} | {30, 250, 500, 1000})
    options: list[Segment] = [n for n in lengths if 8 <= n <= longest / (4 if len(layout.records) == 1 else 2)]
    usual = min(options, key=lambda n: abs(np.log((n or 1) / USUAL_SEGMENT)), default=8)
    if len(layout.records) > 1:
        options.append(None)
        usual = None
    tried = list(dict.fromkeys([usual, *options]))
    found = dict(zip(tried, thread_map(partial(placed, layout, residuals), tried), strict=True))
    best = max(found.values(), key=lambda one: one.score)
    # The best of many lengths gains a nat or two by chance, which would pass for a variable W.
    return best if best.score - found[usual].score > CLEAR_EVIDENCE else found[usual]
