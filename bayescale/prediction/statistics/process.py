"""The mean, the variance and the integral scales of the process, for the values as they were given.

A value is the inverse warp of level + mean + √W G. W acts on the scales below its own length, and is averaged in the
longer ones. The correlation of the values follows from that of G by their expansion in Hermite polynomials.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayescale.data.censoring import Bounds
from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.likelihood.emulator import neighbour_lags
from bayescale.model.fitted import Fitted
from bayescale.model.model import Model
from bayescale.model.rivals import Rival, drawn_from
from bayescale.model.w import drawn_alpha
from bayescale.prediction.field_at_data import FieldAtData
from bayescale.prediction.pyramid import Pyramid, typical_spacing
from bayescale.prediction.statistics.level import FieldLevel
from bayescale.runtime import thread_map
from bayescale.sampling.theta import Theta
from bayescale.theory.subordinators import SCORES
from bayescale.theory.tool import SampleCurve, rock_of

_GROUPS = 40  # of draws with like variograms, which share one warp and one kriging of the level
_GROUP_SIZE = 15
_Z = np.linspace(-6, 6, 61)  # the normal scores of G
_Z_WEIGHTS = special.softmax(-(_Z**2) / 2)
_ORDERS = np.arange(1, 11)
_HERMITE = special.eval_hermitenorm(_ORDERS, _Z[:, None]) / np.sqrt(special.factorial(_ORDERS)) * _Z_WEIGHTS[:, None]
_W_SCORES = np.linspace(-5, 5, 21)
_W_WEIGHTS = special.softmax(-(_W_SCORES**2) / 2)
_MEAN_QUANTILES = (np.arange(12) + 0.5) / 12  # that stand for a mean's values at the data
_LOG_LAGS = np.linspace(math.log(1e-5), math.log(40), 120)  # over a variogram's reach; none is correlated beyond them


class _Draw(NamedTuple):
    model: Model
    theta: Theta
    curve: SampleCurve
    variance: float  #: of G
    sill_seen: float  #: the share of its sill that γ reaches across half of the data


class _Moments(NamedTuple):
    mean: float
    variance: float
    hermite: np.ndarray  #: the variance that each order carries


class Covariance(NamedTuple):
    """Of the values about their mean, without the nugget. Its lags are along the first principal axis."""

    lags: np.ndarray
    values: np.ndarray  #: at those
    at_zero: float
    variance: float  #: with the nugget
    frame: Frame

    @property
    def integral_scale(self) -> float:
        return float(np.trapezoid(self.values * self.lags, np.log(self.lags)) / self.at_zero)


def _half_diameter(layout: Layout, curve: SampleCurve) -> float:
    return curve.frame.diameter(layout.extents) / 2


def _draw(model: Model, theta: Theta, layout: Layout) -> _Draw:
    curve = model.curve(theta)
    variance = float(curve.variance)
    return _Draw(model, theta, curve, variance, float(curve(np.array([_half_diameter(layout, curve)]))[0]) / variance)


def _pull(draw: _Draw) -> float:
    """The log of the weight that it would gain if the prior of its longest length were ten times longer."""
    name = draw.model.variogram.lengths[-1]
    prior = draw.model.priors[name]
    if prior.kind != "lognormal":
        return 0.0
    median, sigma = prior.arguments
    return float((draw.theta.log(name) - math.log(median)) * math.log(10) / sigma**2)


def _segment_length(fitted: Fitted, field: Layout, curve: SampleCurve) -> float:
    """Along the first axis: the diameter of the values that share one W."""
    segment = fitted.model.w.segment
    if segment is None or not fitted.model.w.varies:
        return math.inf
    records, positions = observed_sites(field)
    placed = curve.frame.isotropic(positions[records == records[0]])
    points = np.c_[placed, np.zeros(len(placed))]
    sites = Pyramid(points, typical_spacing(points), 8 * _half_diameter(field, curve), np.zeros(len(points)))
    return 2 * float(sites.typical_radii(segment)[-1])


def _w_nodes(draw: _Draw, segment_length: float, mean_w: float) -> np.ndarray:
    """At `_W_SCORES`: what a value's variance is multiplied by."""
    w = draw.model.w
    length = float(draw.theta.lambda_w) if w.has_memory else segment_length
    share = min(float(draw.curve(np.array([length]))[0]) / draw.variance, 1.0) if length < math.inf else 1.0
    local = np.exp(np.interp(_W_SCORES, SCORES, w.law.log_quantiles(drawn_alpha(draw.theta))))
    return np.asarray(share * local + (1 - share) * mean_w)


def _moments(values: np.ndarray) -> _Moments:
    """Of values at the nodes: those of the mean, of W and of G."""
    mean = float((values @ _Z_WEIGHTS @ _W_WEIGHTS).mean())
    variance = float(((values - mean) ** 2 @ _Z_WEIGHTS @ _W_WEIGHTS).mean())
    return _Moments(mean, variance, (_W_WEIGHTS @ ((values - mean) @ _HERMITE) ** 2).mean(0))


def _covariance(draw: _Draw, hermite: np.ndarray) -> Covariance:
    log_reach = np.maximum(rock_of(draw.curve).structure.log_reach, draw.theta.log("tool_length"))
    log_lags = log_reach + _LOG_LAGS
    gamma = draw.curve.continuous(log_lags)
    correlation = (gamma[-1] - np.r_[0, gamma]) / draw.variance
    covariances = correlation[:, None] ** _ORDERS @ hermite
    return Covariance(np.exp(log_lags), covariances[1:], covariances[0], hermite.sum(), draw.curve.frame)


class Process:
    def __init__(self, fitted: Fitted, bounded: list[Rival], seed: int) -> None:
        """`bounded` has the candidates with a sill."""
        self._fitted = fitted
        self._seed = seed
        rng = np.random.default_rng([seed, 25])
        samples = fitted.prepared.samples
        self._basis = None if fitted.mean_terms is None else fitted.mean_terms.basis
        self._field = FieldAtData(fitted, samples, seed, self._basis)
        layout = self._field.layout
        central = fitted.model.curve(fitted.draws.median())
        self._level = FieldLevel(layout, central.frame, rng)
        self._spacing = neighbour_lags(layout, central.frame)
        self._segment_length = _segment_length(fitted, layout, central)
        self._own_w = self._level.mean_w(central) * central.along(self._spacing).mean()
        chosen = drawn_from(bounded, _GROUPS * _GROUP_SIZE, rng)
        draws = [_draw(model, theta, layout) for model, theta in chosen]
        self._draws = sorted(draws, key=lambda draw: (draw.model.variogram.name, draw.sill_seen))

    def _mean_w_at_data(self, draw: _Draw) -> float:
        return float(self._own_w / draw.curve.along(self._spacing).mean()) if draw.model.w.varies else 1.0

    def _row(self, draw: _Draw, centres: np.ndarray, warp: np.ndarray | None) -> dict[str, Any]:
        """`centres` has the level with the mean, at each datum."""
        model = self._fitted.model
        bounds = self._fitted.data._bounds
        expected_w = float(np.exp(model.w.law.log_moment(1.0, drawn_alpha(draw.theta))))
        w = _w_nodes(draw, self._segment_length, expected_w if expected_w < math.inf else self._mean_w_at_data(draw))
        nodes = np.quantile(centres, _MEAN_QUANTILES) if len(centres) > 1 else centres
        # Quantiles leave out the tails, so they are given the mean and the spread of the whole.
        nodes = centres.mean() + (nodes - nodes.mean()) * centres.std() / (nodes.std() or 1.0)
        field = nodes[:, None, None] + np.sqrt(w * draw.variance)[:, None] * _Z
        moments = _moments(np.clip(model.warp.inverse(field, warp), *bounds))
        variance = moments.variance
        if not model.warp.bends and bounds == Bounds():  # no nodes reach far enough for the tail of W
            variance = expected_w * draw.variance + centres.var()

        frame = draw.curve.frame
        dim = self._fitted.data.dim
        covariance = _covariance(draw, moments.hermite)
        first = covariance.integral_scale
        row = {"mean": moments.mean, "variance": variance, "pull": _pull(draw), "covariance": covariance}
        along_axes = first / np.linalg.norm(frame.matrix(dim), axis=1)
        row |= {f"length_{axis}": length for axis, length in zip(self._fitted.data.axes, along_axes, strict=True)}
        if frame.rotation is not None:
            row |= {f"length_principal_axis_{axis + 1}": first * frame.ratios[axis] for axis in range(dim)}
        return row

    def _group(self, number: int) -> list[dict[str, Any]]:
        rng = np.random.default_rng([self._seed, 26, number])
        draws = self._draws[number * _GROUP_SIZE : (number + 1) * _GROUP_SIZE]
        middle = draws[len(draws) // 2]
        warp = self._fitted.model.warp.draw(rng)
        field = self._field.draws(warp, 1, rng)
        means = np.zeros((len(draws), 1))
        if self._basis is not None:
            scores, field = self._field.about_mean(middle.curve, field, len(draws), rng)
            means = self._basis.values(scores)
        sizes = np.array([draw.variance * self._mean_w_at_data(draw) for draw in draws]) / middle.variance
        levels = self._level.draws(middle.curve, field, sizes, rng)
        return [self._row(draw, level + mean, warp) for draw, level, mean in zip(draws, levels, means, strict=True)]

    def draws(self) -> pd.DataFrame:
        """A row for each, with its `pull` and its `covariance` beside the statistics."""
        first = self._group(0)  # alone, since it makes the level's random choice of pairs, which all the rest share
        others = thread_map(self._group, range(1, _GROUPS))
        return pd.DataFrame([row for rows in (first, *others) for row in rows])
