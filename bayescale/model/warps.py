"""The part of a model that bends the scale of the values, so that a symmetric field can give skewed ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, per_record
from bayescale.model.part import Part
from bayescale.theory.arrays import Array, namespace

#: The prior standard deviations of the terms of the log slope. The first is a line in the normal score, whose
#: coefficient is -σ for lognormal values. The rest are cosines, which shrink as those of a random walk do.
_PRIOR_SD = np.array([0.7, *(1 / np.arange(2, 8))])
TERMS = len(_PRIOR_SD)
#: The terms that treat the two tails alike.
SYMMETRIC_TERMS = np.arange(1, TERMS, 2)
_KNOTS = 25  # from one piece to the next, the slope for lognormal values with σ = 1 then changes by a quarter
_TAIL_VALUES = 2  # beyond each end knot
_FARTHEST_SCORE = 3.0  # of a knot. Beyond it, neighbouring values are too few and too alike to show a slope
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

    The log slope is a smooth function of each piece's normal score. Its mean over the measured values is 0, so the field
    keeps their unit, and the log Jacobian of all of them together is 0. The end pieces go on for ever.
    """

    knots: tuple[float, ...]
    scores: tuple[float, ...]  #: of each piece
    shares: tuple[float, ...]  #: of the measured values, in each piece
    anchor: float  #: the value that the curve leaves as it is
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

    def forward(self, values: Array, coefficients: Array = None) -> Array:
        xp = namespace(values, coefficients)
        if xp is not namespace():  # a graph cannot look the pieces up
            return self.anchor + self.ramps(values) @ xp.exp(self._log_slopes(coefficients))
        corners, warped_corners, slopes = self._corners(coefficients)
        piece = self.pieces_of(values)
        return warped_corners[piece] + (values - corners[piece]) * slopes[piece]

    def inverse(self, warped: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        corners, warped_corners, slopes = self._corners(coefficients)
        piece = np.searchsorted(warped_corners[1:], warped)
        return np.asarray(corners[piece] + (warped - warped_corners[piece]) / slopes[piece])

    def log_slope_at(self, values: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        return np.asarray(self._log_slopes(coefficients)[self.pieces_of(values)])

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


def straight_warp(values: np.ndarray, is_measured: np.ndarray) -> Warp:
    """With its knots at even normal scores of these values, and no bend yet.

    Each knot is halfway between two distinct values, so that equal values share a piece as wide as their rounding.
    """
    distinct, counts = np.unique(values, return_counts=True)
    between = ndtri(np.cumsum(counts[:-1]) / len(values))
    reach = min(ndtri(1 - _TAIL_VALUES / len(values)), _FARTHEST_SCORE)
    wanted, step = np.linspace(-reach, reach, _KNOTS, retstep=True)
    gaps = np.unique(np.interp(wanted, between, np.arange(len(between))).round().astype(int))
    knots = (distinct[gaps] + distinct[gaps + 1]) / 2
    edges = np.r_[between[gaps[0]] - step, between[gaps], between[gaps[-1]] + step]
    shares = np.bincount(np.searchsorted(knots, values[is_measured]), minlength=len(knots) + 1) / is_measured.sum()
    scores = (edges[1:] + edges[:-1]) / 2
    return Warp(tuple(knots.tolist()), tuple(scores.tolist()), tuple(shares.tolist()), float(np.median(values)))
