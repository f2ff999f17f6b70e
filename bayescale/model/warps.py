"""The part of a model that bends the scale of the values, so that a symmetric field can give skewed ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayescale.data.censoring import with_tails_extended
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
_PIECES = 1000  # straight ones, that stand for the curve. The kinks of far fewer would roughen a smooth field
_QUANTILES = 13  # that the values' normal score is read from
_SCORE_DEGREE = 2  # of the smooth curve through those. A higher one would follow the lumps that chance makes
#: The root of the number of values, times this, lie in each straight tail. So the few wildest, which W can explain, do
#: not set the slope that the tails of every field will have.
_TAIL_VALUES = 1 / 3
_EXCESS_SHARE = 0.05  # of the values, whose mean excess is the scale of a tail
_PARTS = 4  # of the data, whose means show how the level wanders
_WANDERINGS = 3.0  # of their standard deviation. A field with a long memory can then still leave the data's range


@dataclass(frozen=True)
class NoWarp(Part):
    """The field is of the values as they are given."""

    kind = "none"
    bends: ClassVar[bool] = False

    def forward(self, values: np.ndarray, coefficients: Array = None) -> Array:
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
    """A smooth rising curve, as in a warped Gaussian process (Snelson and others, 2004).

    Its log slope is a sum of terms in the value's normal score, and is constant in the two tails. The mean of that over
    the measured values is 0, so the field keeps their unit, and the log Jacobian of all of them together is 0.

    Beyond the data the curve steepens exponentially. Were it to go straight on, its flat end would magnify the rare
    spikes of W into values that no rock has.
    """

    tails: tuple[float, float]  #: the values at which they begin
    scores: tuple[float, float]  #: the normal scores there
    log_spacing: tuple[float, ...]  #: the polynomial that gives ln (d value / d score) from the score, up to a constant
    anchor: float  #: the value that the curve leaves as it is
    ends: tuple[float, float]  #: the least and the greatest value, or as far as those that are limits might go
    reaches: tuple[float, float]  #: how far beyond each the slope grows by a factor of e
    centres: tuple[float, ...] = (0.0,) * TERMS  #: the mean of each term over the measured values
    coefficients: tuple[float, ...] = (0.0,) * TERMS  #: at the posterior's centre. Their prior is standard normal
    covariance: tuple[float, ...] = ()  #: of their posterior, row by row

    kind = "warp"
    bends = True

    @cached_property
    def _piece_scores(self) -> np.ndarray:
        return np.linspace(*self.scores, _PIECES)

    @cached_property
    def _knots(self) -> np.ndarray:
        """Where each piece begins. The first and the last go on through the tails."""
        widths = np.exp(np.polyval(self.log_spacing, self._piece_scores))
        return np.asarray(self.tails[0] + np.ptp(self.tails) * (np.cumsum(widths) - widths) / widths.sum())

    @cached_property
    def design(self) -> np.ndarray:
        """From the coefficients to the log slope of each piece."""
        waves = np.cos(np.outer(np.linspace(0, np.pi, _PIECES), np.arange(2, TERMS + 1)))
        return np.asarray(np.c_[self._piece_scores, waves] * _PRIOR_SD - self.centres)

    @property
    def covariance_matrix(self) -> np.ndarray:
        return np.reshape(self.covariance, (TERMS, TERMS))

    def _slopes(self, coefficients: Array) -> Array:
        log_slopes = (np.array(self.coefficients) if coefficients is None else coefficients) @ self.design.T
        return namespace(log_slopes).exp(log_slopes)

    def pieces_of(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._knots[1:], values)

    def _rises(self, slopes: Array) -> Array:
        """From the anchor to each knot."""
        xp = namespace(slopes)
        rises = xp.concatenate([np.zeros(1), xp.cumsum(slopes[:-1] * np.diff(self._knots))])
        piece = int(self.pieces_of(np.array(self.anchor)))
        return rises - rises[piece] - slopes[piece] * (self.anchor - self._knots[piece])

    def integral(self, values: np.ndarray) -> Callable[[Array], Array]:
        """From the slopes of the pieces, to the rise from the anchor to each of these values. It is linear."""
        pieces = self.pieces_of(values)
        within = self._beyond_ends(values, np.expm1) - self._knots[pieces]
        return lambda slopes: self._rises(slopes)[pieces] + slopes[pieces] * within

    def _in_reaches(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far they lie below the least value, and above the greatest."""
        least, greatest = self.ends
        return np.maximum(least - values, 0) / self.reaches[0], np.maximum(values - greatest, 0) / self.reaches[1]

    def _beyond_ends(self, values: np.ndarray, bend: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        bent = np.array(np.clip(values, *self.ends), float)
        is_beyond = bent != values
        below, above = self._in_reaches(np.asarray(values)[is_beyond])
        bent[is_beyond] += self.reaches[1] * bend(above) - self.reaches[0] * bend(below)
        return bent

    def forward(self, values: np.ndarray, coefficients: Array = None) -> Array:
        return self.anchor + self.integral(values)(self._slopes(coefficients))

    def inverse(self, warped: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        slopes = self._slopes(coefficients)
        at_knots = self.anchor + self._rises(slopes)
        pieces = np.searchsorted(at_knots[1:], warped)
        return self._beyond_ends(self._knots[pieces] + (warped - at_knots[pieces]) / slopes[pieces], np.log1p)

    def log_slope_at(self, values: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        below, above = self._in_reaches(values)
        return np.asarray(np.log(self._slopes(coefficients))[self.pieces_of(values)] + below + above)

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
    """Of so many values, in each straight tail."""
    return float(_TAIL_VALUES / np.sqrt(count))


def _reach(samples: Layout, values: np.ndarray) -> float:
    """The scale of the upper tail of these values, and more as far as their level wanders from place to place."""
    threshold = min(np.quantile(values, 1 - _EXCESS_SHARE), values[values < values.max()].max())
    parts = observed_labels(samples, len(values) // _PARTS + 1)
    counts = np.bincount(parts)
    wandering = np.cov(np.bincount(parts, values)[counts > 0] / counts[counts > 0], aweights=counts[counts > 0]) ** 0.5
    return float((values[values > threshold] - threshold).mean() + _WANDERINGS * wandering)


def straight_warp(samples: Layout) -> Warp:
    """Laid out over these values, with no bend yet."""
    values = samples.observed
    distinct, counts = np.unique(values, return_counts=True)
    # Quantiles are taken between distinct values, so that many equal ones give only one.
    between = ndtri(np.cumsum(counts[:-1]) / len(values))
    wanted = np.linspace(1, -1, _QUANTILES) * ndtri(tail_share(len(values)))
    gaps = np.unique(np.interp(wanted, between, np.arange(len(between))).round().astype(int))
    gaps = gaps if len(gaps) > 1 else np.array([0, len(between) - 1])
    quantiles = (distinct[gaps] + distinct[gaps + 1]) / 2
    scores = between[gaps]
    log_spacings = np.log(np.diff(quantiles) / np.diff(scores))
    polynomial = np.polyfit((scores[1:] + scores[:-1]) / 2, log_spacings, min(_SCORE_DEGREE, len(log_spacings) - 1))
    extended = with_tails_extended(samples)
    warp = Warp(
        tails=(float(quantiles[0]), float(quantiles[-1])),
        scores=(float(scores[0]), float(scores[-1])),
        log_spacing=(*polynomial[:-1].tolist(), 0.0),
        anchor=float(np.median(values)),
        ends=(float(extended.min()), float(extended.max())),
        reaches=(_reach(samples, -extended), _reach(samples, extended)),
    )
    return replace(warp, centres=tuple(warp.design[warp.pieces_of(values[samples.flags == 0])].mean(0).tolist()))
