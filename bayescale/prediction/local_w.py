"""W where there are no data, as the fitted model has it, given the roughness of the data round about.

Its law is

    ln W = intercept + slopes · (ln roughness, grade) + spread × u + skew × max(u, 0)²,

where u is a standard normal field, and the coefficients change with the distance from the data. With no slopes and no
skew this is the normal-lognormal family; skew gives the stable family's power-law tail. `ModelW` takes the coefficients
from α, and from how far the model's segments or its memory carry W. `trial_calibration.py` corrects them.

The grade is the normal score of the kriged value among the data. Its slope is the proportional effect, by which high
ground is rougher than low (Isaaks and Srivastava, 1989). The model has none, so only the trials can give it one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayescale.model.fitted import Fitted
from bayescale.model.w import drawn_alpha
from bayescale.prediction.pyramid import THINNING, Pyramid, cell_keys
from bayescale.prediction.semivariances import Table
from bayescale.prediction.solver import roughness
from bayescale.runtime import thread_map
from bayescale.theory.subordinators import SCORES

_SET_SIZE = 32
#: Roughness is measured among data this far apart, in distances from the target to the nearest datum.
_SPACINGS = (1 / THINNING, 0.5, 2.0)
_FINEST_MEASURE = 1  # of the six: between nearest neighbours, at the least spacing
_LOG_SQUARED_MEAN = np.log(2 / np.pi)  # of the size of a standard normal value, which is the roughness where W = 1
_ROUGHNESS_VARIANCE = 4 * (np.pi / 2 - 1) / (_SET_SIZE / 2)  # of its estimate of ln W: two data share each increment
LEAST_ROUGHNESS = 0.01  # of the usual: where the data are constant, the logarithm needs a floor
_CHUNK = 10_000  # targets whose roughness is found at once
KNOT_STEP = np.log(2.5)  # in ln distance
NODES = np.linspace(-4.5, 4.5, 25)  # of u
LOG_WEIGHTS = special.log_softmax(-(NODES**2) / 2)


def roughness_around(
    data: Pyramid, values: np.ndarray, targets: np.ndarray, reach: np.ndarray, table: Table
) -> np.ndarray:
    """Shaped (targets, measures). `reach` is each one's distance from the data."""
    positions = np.ascontiguousarray(data.points[:, :-1])
    found = []
    for spacing in _SPACINGS:
        distances, sets = data.nearest(targets, _SET_SIZE, spacing * reach)
        weights = (1 + (distances / (2 * np.maximum(reach, data.cell)[:, None])) ** 2) ** -2
        found.append(roughness(positions, values, sets, weights, *table))
    return np.hstack(found)


def grades_of(kriged: np.ndarray, values: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(values, return_counts=True)
    shares_below = (np.cumsum(counts) - counts / 2) / len(values)
    return np.asarray(special.ndtri(np.interp(kriged, distinct, shares_below)))


def shapes(u: np.ndarray) -> np.ndarray:
    """What the spread and the skew multiply, along a last axis."""
    return np.stack([u, np.maximum(u, 0) ** 2], -1)


def hats(knots: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Weights (targets, knots) that interpolate in ln distance, and are constant beyond the ends."""
    log_distances = np.log(np.maximum(distances, np.exp(knots[0])))
    return np.stack([np.interp(log_distances, knots, unit) for unit in np.eye(len(knots))], 1)


class Scale(NamedTuple):
    """How roughness and grade become regressors."""

    floor: float  #: added to each measure of roughness
    centre: np.ndarray  #: for each of those, and then for the grade
    limits: np.ndarray  #: the least and the greatest that the law holds for

    def regressors(self, measures: np.ndarray, grades: np.ndarray) -> np.ndarray:
        """With a first column of ones. A missing measure is taken as the usual."""
        columns = np.clip(np.c_[2 * np.log(measures + self.floor), grades], *self.limits)
        return np.c_[np.ones(len(measures)), np.nan_to_num(columns - self.centre)]


class Law(NamedTuple):
    knots: np.ndarray  #: in ln distance
    scale: Scale
    coefficients: np.ndarray  #: (knots, kinds)
    factor: np.ndarray  #: of their covariance
    greatest_log_w: float
    known_lags: np.ndarray  #: at which the data have set the size of the errors, whatever the variogram's amplitude


class ModelW:
    """The best linear estimate of ln W from the roughness of the nearest data, and the law of what that leaves."""

    def __init__(self, fitted: Fitted, data: Pyramid) -> None:
        self._w = fitted.model.w
        self._theta = fitted.draws.median()
        self._noise = _ROUGHNESS_VARIANCE * fitted.prepared.samples_per_mean
        self._data = data
        self._curve = fitted.model.curve(self._theta)
        log_w = np.interp(NODES, SCORES, self._w.law.log_quantiles(drawn_alpha(self._theta)))
        weights = np.exp(LOG_WEIGHTS)
        self._mean = weights @ log_w
        self._variance = weights @ (log_w - self._mean) ** 2
        design = np.c_[np.ones(len(NODES)), shapes(NODES)] * np.sqrt(weights)[:, None]
        self._shape = np.linalg.lstsq(design, (log_w - self._mean) * np.sqrt(weights))[0]

    def coefficients(self, knots: np.ndarray, scale: Scale) -> np.ndarray:
        radii = self._data.typical_radii(max(_SET_SIZE, self._w.segment or 0))
        among_data = radii[:_SET_SIZE]
        lags = np.r_[0, np.exp(knots)][:, None] + among_data
        own, *with_target = self._variance * self._w.correlation(self._theta, lags, radii).mean(1)
        slope = np.array(with_target) / (own + self._noise)
        left = np.sqrt(np.maximum(1 - slope * with_target / self._variance, 0))
        found = np.zeros((len(knots), len(scale.centre) + 3))
        found[:, [0, -2, -1]] = left[:, None] * self._shape
        found[:, 0] += self._mean + slope * (scale.centre[_FINEST_MEASURE] - _LOG_SQUARED_MEAN - self._mean)
        found[:, 1 + _FINEST_MEASURE] = slope
        return found

    def averaged(self, law: Law) -> Law:
        """Beyond its `known_lags`. The variance that longer lags add comes from many segments, whose W average out.

        So ln W varies only as much as the shorter lags' share of the variance, and the mean of W stays as it is.
        """
        if self._w.has_memory or self._w.segment is None:
            return law
        longest = max(law.known_lags[-1], self._data.typical_radii(self._w.segment)[-1])
        shares = np.minimum(self._curve(np.array([longest])) / self._curve(np.exp(law.knots)), 1)

        def log_mean(coefficients: np.ndarray) -> np.ndarray:
            return np.asarray(special.logsumexp(coefficients[:, -2:] @ shapes(NODES).T + LOG_WEIGHTS, 1))

        coefficients = law.coefficients * shares[:, None]
        coefficients[:, 0] = law.coefficients[:, 0] + log_mean(law.coefficients) - log_mean(coefficients)
        factor = law.factor * np.repeat(shares, coefficients.shape[1])[:, None]
        return law._replace(coefficients=coefficients, factor=factor)

    def law(self, farthest: float) -> Law:
        knots = np.arange(np.log(self._data.cell), np.log(max(farthest, self._data.cell)) + KNOT_STEP, KNOT_STEP)
        usual = self._mean + _LOG_SQUARED_MEAN
        centre = np.r_[np.full(2 * len(_SPACINGS), usual), 0.0]
        scale = Scale(LEAST_ROUGHNESS * np.exp(usual / 2), centre, np.array([-np.inf, np.inf]))
        coefficients = self.coefficients(knots, scale)
        return Law(knots, scale, coefficients, np.zeros((coefficients.size, 0)), np.inf, np.exp(knots[:1]))


class LocalW:
    """For given targets. Those that are close together, compared with their distance from the data, share a W."""

    def __init__(
        self,
        law: Law,
        data: Pyramid,
        values: np.ndarray,
        targets: np.ndarray,
        distances: np.ndarray,
        kriged: np.ndarray,
        table: Table,
    ) -> None:
        self._law = law
        distances = np.maximum(distances, np.exp(law.knots[0]))
        octave = np.floor(np.log2(distances / data.cell) + 1e-6)
        keys = cell_keys(targets, data.cell * 2.0 ** octave[:, None]) + octave.astype(np.int64)
        _, chosen, self._shared = np.unique(keys, return_index=True, return_inverse=True)
        targets = targets[chosen]
        self.distances = distances[chosen]
        self._hats = hats(law.knots, self.distances)
        grades = grades_of(kriged[chosen], values)

        def measure(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            measures = roughness_around(data, values, targets[rows], self.distances[rows], table)
            return law.scale.regressors(measures, grades[rows]), data.nearest(targets[rows], _SET_SIZE)[1]

        parts = thread_map(measure, np.array_split(np.arange(len(chosen)), len(chosen) // _CHUNK + 1))
        self._regressors = np.vstack([regressors for regressors, _ in parts])
        # u is a mean of white noise at the nearest data, so it is nearly constant across a hole.
        sets = np.vstack([nearest for _, nearest in parts])
        counts = (sets >= 0).sum(1)
        _, columns = np.unique(sets[sets >= 0], return_inverse=True)
        self._averaging = sparse.csr_array((np.repeat(counts**-0.5, counts), columns, np.r_[0, np.cumsum(counts)]))

    def root_w(self, draws: int, rng: np.random.Generator, factor: np.ndarray) -> np.ndarray:
        """√(factor × W), shaped (targets, draws). `factor` has an entry for each of `distances`."""
        law = self._law
        change = law.factor @ rng.standard_normal(law.factor.shape[1])
        local = self._hats @ (law.coefficients + change.reshape(law.coefficients.shape))
        spread, skew = np.maximum(local[:, -2:, None], 0).transpose(1, 0, 2)
        u = self._averaging @ rng.standard_normal((self._averaging.shape[1], draws))
        log_w = (local[:, :-2] * self._regressors).sum(1, keepdims=True) + spread * u + skew * np.maximum(u, 0) ** 2
        return np.sqrt(factor[:, None] * np.exp(np.minimum(log_w, law.greatest_log_w)))[self._shared]
