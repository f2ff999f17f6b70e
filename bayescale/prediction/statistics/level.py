"""The mean of a stationary field, and the doubt about it, from one realization or from several."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.likelihood.level import Level
from bayescale.theory.tool import SampleCurve

_PAIRS = 4_000_000  # from which the variance of the plain average is found
_LEAST_ANCHORS = 8
_CLASSES_PER_E = 8  # of their distances
_LAGS_PER_CLASS = 6
_NEIGHBOURS = 20_000  # pairs of them, which show the mean of W over the data


class FieldLevel:
    """The `frame` only groups the pairs of values, and need not be quite a curve's own."""

    def __init__(self, field: Layout, frame: Frame, rng: np.random.Generator) -> None:
        self._field = field
        self._frame = frame
        self._rng = rng
        self._records, self._positions = observed_sites(field)
        self._kriged = Level(field)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Lag vectors, and the share of all pairs of values that each stands for. The rest have no lag."""
        count = len(self._positions)
        anchors = self._rng.permutation(count)[: max(_PAIRS // count, _LEAST_ANCHORS)]
        lags = (self._positions - self._positions[anchors, None]).reshape(-1, self._field.dim)
        total = len(lags)
        lags = lags[lags.any(1)]
        distances = np.linalg.norm(self._frame.isotropic(lags), axis=1)
        classes = np.floor(_CLASSES_PER_E * np.log(distances)).astype("int16")  # which NumPy sorts in one pass
        ranked = np.argsort(classes, kind="stable")
        members = np.split(ranked, np.flatnonzero(np.diff(classes[ranked])) + 1)
        chosen = np.concatenate([self._rng.choice(own, _LAGS_PER_CLASS) for own in members])
        return lags[chosen], np.repeat([len(own) / total / _LAGS_PER_CLASS for own in members], _LAGS_PER_CLASS)

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Of some of the values, in the same record: the lag to the nearest other place, and half the square step."""
        placed = self._frame.isotropic(self._positions)
        placed = np.c_[placed, self._records * 4 * np.ptp(placed, axis=0).max()]
        places, first = np.unique(placed, axis=0, return_index=True)
        some = self._rng.permutation(len(first))[:_NEIGHBOURS]
        one, other = first[some], first[KDTree(places).query(places[some], 2)[1][:, 1]]
        is_pair = self._records[one] == self._records[other]
        one, other = one[is_pair], other[is_pair]
        values = self._field.observed
        return self._positions[one] - self._positions[other], (values[one] - values[other]) ** 2 / 2

    def mean_w(self, curve: SampleCurve) -> float:
        """Over these very data, which may be far from its expectation."""
        lags, halves = self._neighbours
        distinct, which = np.unique(lags, axis=0, return_inverse=True)
        return float(np.mean(halves / (curve.along(distinct)[which] + self._field.error_variances.mean())))

    def draws(self, curve: SampleCurve, values: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One for each column of `values`, and each of the `sizes`: a variance of the field, over the curve's own.

        It is about the kriged mean of some hundreds of the values, or the plain average of all if that errs less.
        """
        if len(self._field.records) > 1:  # each has its own level, so their scatter is all that there is to go by
            means = np.array([values[self._records == record].mean(0) for record in np.unique(self._records)])
            error = means.std(0, ddof=1) / math.sqrt(len(means))
            return np.asarray(means.mean(0) + error * rng.standard_t(len(means) - 1, len(sizes)))
        weights, variance = self._kriged.weights(curve)
        if not weights.all():
            lags, shares = self._pairs
            of_errors = self._field.error_variances.mean() / len(weights)
            of_average = max(float(curve.variance - shares @ curve.along(lags)), 0.0) + of_errors
            if of_average < variance:
                weights, variance = np.full(len(weights), 1 / len(weights)), of_average
        return np.asarray(weights @ values + np.sqrt(variance * sizes) * rng.standard_normal(len(sizes)))
