"""The part of a model that bends the scale of the values, so that a symmetric field can give skewed ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, per_record
from bayescale.data.segments import observed_labels
from bayescale.model.part import Part
from bayescale.theory.arrays import Array, namespace

#: The prior standard deviations of the terms of the log slope. The first is a line in the normal score, whose
#: coefficient is -σ for lognormal values. The rest are cosines, which shrink as those of a random walk do.
_PRIOR_SD = np.array([0.7, *(1 / np.arange(2, 8))])
TERMS = len(_PRIOR_SD)
#: The terms that treat the two tails alike.
SYMMETRIC_TERMS = np.arange(1, TERMS, 2)
_KNOTS = 25  # from one piece to the next, the slope for lognormal values with σ = 1 then changes by a quarter
#: The root of the number of values, times this, lie beyond each end knot. So the few wildest, which W can explain, do not
#: set the slope that the tails of every field will have.
_TAIL_VALUES = 1 / 3
_EXCESS_SHARE = 0.05  # of the values, whose mean excess is the scale of a tail
_PARTS = 4  # of the data, whose means show how the level wanders
_WANDERINGS = 3.0  # of their standard deviation. A field with a long memory can then still leave the data's range
_NO_BEND = 1e6  # in ranges of the data
_ENDLESS = 1e300


@dataclass(frozen=True)
class NoWarp(Part):
    """The field is of the values as they are given."""

    kind = "none"
    bends: ClassVar[bool] = False

    def forward(self, values: Array, coefficients: Array = None) -> Array:
        """From values to the field. Without `coefficients`, by the fitted curve."""
        return values

    def inverse(self, warped: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        return warped

    def log_slope_at(self, values: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """Each value's term of the log Jacobian."""
        return np.zeros(np.shape(values))

    def draw(self, rng: np.random.Generator) -> np.ndarray | None:
        """Coefficients from their posterior."""
        return None

    @property
    def log_occam_factor(self) -> float:
        """What integrating over the coefficients adds to a log evidence that was found at the fitted curve."""
        return 0.0


@dataclass(frozen=True)
class Warp(NoWarp):
    """A rising curve of straight pieces, as in a warped Gaussian process (Snelson and others, 2004).

    The log slope is a smooth function of each piece's normal score. Its mean over the measured values is 0, so the
    field keeps their unit, and the log Jacobian of all of them together is 0.

    Beyond the data the curve steepens exponentially. Were it to go straight on, its flat end would magnify the rare
    spikes of W into values that no rock has.
    """

    knots: tuple[float, ...]
    scores: tuple[float, ...]  #: of each piece
    shares: tuple[float, ...]  #: of the measured values, in each piece
    anchor: float  #: the value that the curve leaves as it is
    ends: tuple[float, float]  #: the least and the greatest value
    reaches: tuple[float, float]  #: how far beyond each the slope grows by a factor of e
    coefficients: tuple[float, ...] = (0.0,) * TERMS  #: at the posterior's centre. Their prior is standard normal
    covariance: tuple[float, ...] = ()  #: of their posterior, row by row

    kind = "warp"
    bends = True

    @cached_property
    def design(self) -> np.ndarray:
        """From the coefficients to the log slope of each piece."""
        scores = np.array(self.scores)
        phase = np.pi * (scores - scores[0]) / (scores[-1] - scores[0])
        terms = np.c_[scores, np.cos(np.outer(phase, np.arange(2, TERMS + 1)))] * _PRIOR_SD
        return np.asarray(terms - np.array(self.shares) @ terms)

    @property
    def covariance_matrix(self) -> np.ndarray:
        return np.reshape(self.covariance, (TERMS, TERMS))

    def _log_slopes(self, coefficients: Array) -> Array:
        return (np.array(self.coefficients) if coefficients is None else coefficients) @ self.design.T

    def pieces_of(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.knots, values)

    def ramps(self, values: Array) -> Array:
        """How much of the way from the anchor to each value lies in each piece, shaped (values, pieces)."""
        starts = np.array([-_ENDLESS, *self.knots])
        ends = np.array([*self.knots, _ENDLESS])
        return namespace(values).clip(values[:, None], starts, ends) - np.clip(self.anchor, starts, ends)

    def _corners(self, coefficients: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each piece: a value on it, that value warped, and the slope."""
        slopes = np.exp(self._log_slopes(coefficients))
        values = np.array([self.knots[0], *self.knots])
        return values, self.anchor + self.ramps(values) @ slopes, slopes

    def _in_reaches(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far they lie below the least value, and above the greatest."""
        least, greatest = self.ends
        return np.maximum(least - values, 0) / self.reaches[0], np.maximum(values - greatest, 0) / self.reaches[1]

    def _beyond_ends(self, values: np.ndarray, bend: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        below, above = self._in_reaches(values)
        return np.asarray(np.clip(values, *self.ends) - self.reaches[0] * bend(below) + self.reaches[1] * bend(above))

    def forward(self, values: Array, coefficients: Array = None) -> Array:
        xp = namespace(values, coefficients)
        if xp is not namespace():  # a graph cannot look the pieces up. It is given the data, within the ends
            return self.anchor + self.ramps(values) @ xp.exp(self._log_slopes(coefficients))
        corners, warped_corners, slopes = self._corners(coefficients)
        piece = self.pieces_of(values)
        return warped_corners[piece] + (self._beyond_ends(values, np.expm1) - corners[piece]) * slopes[piece]

    def inverse(self, warped: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        corners, warped_corners, slopes = self._corners(coefficients)
        piece = np.searchsorted(warped_corners[1:], warped)
        return self._beyond_ends(corners[piece] + (warped - warped_corners[piece]) / slopes[piece], np.log1p)

    def log_slope_at(self, values: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        below, above = self._in_reaches(values)
        return np.asarray(self._log_slopes(coefficients)[self.pieces_of(values)] + below + above)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(self.coefficients, self.covariance_matrix, method="eigh")

    @property
    def log_occam_factor(self) -> float:
        return float(np.linalg.slogdet(self.covariance_matrix)[1] - np.square(self.coefficients).sum()) / 2


def as_warped(samples: Layout, warp: NoWarp, excess: np.ndarray | float = 0.0) -> Layout:
    """The field's values, each limit being passed by its `excess`. A known error is carried through by the slope."""
    recorded = samples.observed
    layout = holding_observed(samples, warp.forward(recorded) + excess).without_flags()
    if not layout.has_errors:
        return layout
    errors = per_record(samples, np.sqrt(samples.error_variances) * np.exp(warp.log_slope_at(recorded)))
    pairs = zip(layout.records, errors, strict=True)
    return layout._replace(records=tuple(record._replace(error=error) for record, error in pairs))


def tail_share(count: int) -> float:
    """Of so many values, beyond each end knot."""
    return float(_TAIL_VALUES / np.sqrt(count))


def _reach(samples: Layout, side: int) -> float:
    """The scale of the data's own tail on this side, and more as far as their level wanders from place to place."""
    values = side * samples.observed
    if (samples.flags == side).any():  # much of the field lies beyond a limit, and must have room there
        return _NO_BEND * np.ptp(values)
    threshold = min(np.quantile(values, 1 - _EXCESS_SHARE), values[values < values.max()].max())
    parts = observed_labels(samples, len(values) // _PARTS + 1)
    counts = np.bincount(parts)
    wandering = np.cov(np.bincount(parts, values)[counts > 0] / counts[counts > 0], aweights=counts[counts > 0]) ** 0.5
    return float((values[values > threshold] - threshold).mean() + _WANDERINGS * wandering)


def straight_warp(samples: Layout) -> Warp:
    """With its knots at even normal scores of these values, and no bend yet.

    Each knot is halfway between two distinct values, so that equal values share a piece as wide as their rounding.
    """
    values = samples.observed
    is_measured = samples.flags == 0
    distinct, counts = np.unique(values, return_counts=True)
    between = ndtri(np.cumsum(counts[:-1]) / len(values))
    reach = -ndtri(tail_share(len(values)))
    wanted, step = np.linspace(-reach, reach, _KNOTS, retstep=True)
    gaps = np.unique(np.interp(wanted, between, np.arange(len(between))).round().astype(int))
    knots = (distinct[gaps] + distinct[gaps + 1]) / 2
    edges = np.r_[between[gaps[0]] - step, between[gaps], between[gaps[-1]] + step]
    shares = np.bincount(np.searchsorted(knots, values[is_measured]), minlength=len(knots) + 1) / is_measured.sum()
    scores = (edges[1:] + edges[:-1]) / 2
    return Warp(
        knots=tuple(knots.tolist()),
        scores=tuple(scores.tolist()),
        shares=tuple(shares.tolist()),
        anchor=float(np.median(values)),
        ends=(float(values.min()), float(values.max())),
        reaches=(_reach(samples, -1), _reach(samples, 1)),
    )
