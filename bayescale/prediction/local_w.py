"""W where there are no data, given the roughness of the data round about.

The W that scales a kriging error is the field's own, averaged over the hole that the target lies in. Its law is

    ln W = intercept + slopes · ln roughness + spread × u + skew × max(u, 0)²,

where u is a standard normal field. The coefficients change smoothly with the distance from the data, and are fitted to
the errors in trial holes. With no slopes and no skew this is the normal-lognormal family; skew gives the stable
family's power-law tail.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from bayescale.prediction.pyramid import Pyramid, cell_keys
from bayescale.prediction.semivariances import Table
from bayescale.prediction.solver import roughness
from bayescale.prediction.trials import THINNING, Holes
from bayescale.runtime import thread_map
from bayescale.theory.subordinators import FAMILIES, SCORES

_SET_SIZE = 32
#: Roughness is measured among data this far apart, in distances from the target to the nearest datum.
_SPACINGS = (1 / THINNING, 0.5, 2.0)
_LEAST_ROUGHNESS = 0.01  # of the usual: where the data are constant, the logarithm needs a floor
_CHUNK = 10_000  # targets whose roughness is found at once
_KNOT_STEP = np.log(2.5)  # in ln distance
_NODES = np.linspace(-4.5, 4.5, 25)  # of u
_LOG_WEIGHTS = special.log_softmax(-(_NODES**2) / 2)
#: The law is not carried past the W at which the worst trial's error is this many standard deviations. With fewer
#: trials than `_MANY_TRIALS` the worst is less extreme, and the limit is raised in proportion.
_WORST_SCORE = 2.0
_MANY_TRIALS = 1000
_LEAST_SQUARE = 1e-6  # of the usual, since an error of 0 would be infinitely likely
#: Prior standard deviations of the intercept, a slope, the spread and the skew; and of their change between knots.
_PRIOR_SD = (3.0, 0.5, 0.5, 0.15)
_CHANGE_SD = (0.5, 0.15, 0.25, 0.07)


def _roughness(data: Pyramid, values: np.ndarray, targets: np.ndarray, reach: np.ndarray, table: Table) -> np.ndarray:
    """Shaped (targets, measures). `reach` is each one's distance from the data."""
    positions = np.ascontiguousarray(data.points[:, :-1])
    found = []
    for spacing in _SPACINGS:
        distances, sets = data.nearest(targets, _SET_SIZE, spacing * reach)
        weights = (1 + (distances / (2 * np.maximum(reach, data.cell)[:, None])) ** 2) ** -2
        found.append(roughness(positions, values, sets, weights, *table))
    return np.hstack(found)


def _shapes(u: np.ndarray) -> np.ndarray:
    """What the spread and the skew multiply, along a last axis."""
    return np.stack([u, np.maximum(u, 0) ** 2], -1)


def _by_coefficient(of_kinds: tuple[float, ...], slopes: int) -> np.ndarray:
    return np.repeat(of_kinds, [1, slopes, 1, 1])


def _hats(knots: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Weights (targets, knots) that interpolate in ln distance, and are constant beyond the ends."""
    log_distances = np.log(np.maximum(distances, np.exp(knots[0])))
    return np.stack([np.interp(log_distances, knots, unit) for unit in np.eye(len(knots))], 1)


def _prior(family: str, alpha: float, knots: int, slopes: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean, which is the family's own law, and the precision."""
    log_w = np.interp(_NODES, SCORES, FAMILIES[family].log_quantiles(alpha))
    root_weights = np.exp(_LOG_WEIGHTS / 2)
    design = np.c_[np.ones(len(_NODES)), _shapes(_NODES)]
    intercept, spread, skew = np.linalg.lstsq(design * root_weights[:, None], log_w * root_weights)[0]
    mean = np.tile(_by_coefficient((intercept, 0.0, spread, skew), slopes), knots)
    changes = np.diff(np.eye(knots), axis=0)
    precision = np.kron(np.eye(knots) / knots, np.diag(_by_coefficient(_PRIOR_SD, slopes) ** -2))
    precision += np.kron(changes.T @ changes, np.diag(_by_coefficient(_CHANGE_SD, slopes) ** -2))
    return mean, precision


class Scale(NamedTuple):
    """How roughness becomes a regressor."""

    floor: np.ndarray
    centre: np.ndarray
    limits: np.ndarray  #: the least and the greatest in the trials, beyond which the law is not carried

    def regressors(self, measures: np.ndarray) -> np.ndarray:
        """With a first column of ones. A missing measure is taken as the usual."""
        logarithms = np.clip(2 * np.log(measures + self.floor), *self.limits)
        return np.c_[np.ones(len(measures)), np.nan_to_num(logarithms - self.centre)]


def _scale_of(measures: np.ndarray) -> Scale:
    positive = measures[measures > 0]
    usual = float(np.median(positive)) if len(positive) else 1.0
    floor = np.full(measures.shape[1], _LEAST_ROUGHNESS * usual)
    logarithms = 2 * np.log(np.nan_to_num(measures, nan=usual) + floor)
    return Scale(floor, logarithms.mean(0), np.array([logarithms.min(0), logarithms.max(0)]))


class Law(NamedTuple):
    knots: np.ndarray  #: in ln distance
    scale: Scale
    coefficients: np.ndarray  #: (knots, kinds), at the posterior's mode
    factor: np.ndarray  #: of their posterior covariance
    greatest_log_w: float
    levels: np.ndarray  #: for each trial, the level of the narrowest interval that holds it


def fitted_law(rounds: list[Holes], kriged: np.ndarray, table: Table, family: str, alpha: float) -> Law:
    """`kriged` has the errors of all the `rounds` under this `table`, and their standard deviations."""
    errors, sd = kriged
    measures = np.vstack([_roughness(one.data, one.values, one.centres, one.distances, table) for one in rounds])
    distances = np.concatenate([one.distances for one in rounds])
    weights = np.concatenate([np.full(len(one.truth), one.weight) for one in rounds]) * (sd > 0)
    squares = (errors / np.where(sd > 0, sd, 1)) ** 2
    squares += _LEAST_SQUARE * (np.mean(np.sqrt(squares)) ** 2 or 1.0)

    nearest, farthest = np.log(np.quantile(distances, [0.02, 0.98]))
    knots = np.linspace(nearest, farthest, 1 + round((farthest - nearest) / _KNOT_STEP))
    hats = _hats(knots, distances)
    scale = _scale_of(measures)
    regressors = scale.regressors(measures)
    shapes = _shapes(_NODES)
    mean, precision = _prior(family, alpha, len(knots), measures.shape[1])

    def log_w_at_nodes(flat: np.ndarray) -> np.ndarray:
        local = hats @ flat.reshape(len(knots), -1)
        return np.asarray((local[:, :-2] * regressors).sum(1, keepdims=True) + local[:, -2:] @ shapes.T)

    def terms(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trial's log likelihood, and its slope in the coefficients at that trial's distance."""
        log_w = log_w_at_nodes(flat)
        standardised = squares[:, None] * np.exp(-np.maximum(log_w, -200))
        joint = _LOG_WEIGHTS - (log_w + standardised) / 2
        highest = joint.max(1, keepdims=True)
        density = np.exp(joint - highest)
        total = density.sum(1, keepdims=True)
        slopes = density / total * (standardised - 1) / 2
        return (np.log(total) + highest)[:, 0], np.c_[slopes.sum(1, keepdims=True) * regressors, slopes @ shapes]

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_likelihood, slopes = terms(flat)
        pull = precision @ (flat - mean)
        return (flat - mean) @ pull / 2 - weights @ log_likelihood, pull - ((hats.T * weights) @ slopes).ravel()

    start = mean.reshape(len(knots), -1).copy()
    start[:, 0] = np.log(np.median(squares) + 1e-300)
    start[:, -2:] = 0.5, 0.05
    lower = np.tile(_by_coefficient((-np.inf, -np.inf, 0.0, 0.0), measures.shape[1]), len(knots))
    mode = optimize.minimize(
        cost, start.ravel(), jac=True, method="L-BFGS-B", bounds=optimize.Bounds(lower), tol=1e-7
    ).x
    scores = (hats[:, :, None] * terms(mode)[1][:, None, :]).reshape(len(hats), -1)
    covariance = np.linalg.inv((scores.T * weights) @ scores + precision)
    factor = np.linalg.cholesky((covariance + covariance.T) / 2)
    greatest = np.log(squares.max() / _WORST_SCORE**2 * max(_MANY_TRIALS / len(squares), 1))
    levels = special.erf(np.sqrt(squares[:, None] / 2 * np.exp(-log_w_at_nodes(mode)))) @ np.exp(_LOG_WEIGHTS)
    return Law(knots, scale, mode.reshape(len(knots), -1), factor, float(greatest), levels)


class LocalW:
    """For given targets. Those that are close together, compared with their distance from the data, share a W."""

    def __init__(
        self, law: Law, data: Pyramid, values: np.ndarray, targets: np.ndarray, distances: np.ndarray, table: Table
    ) -> None:
        self._law = law
        distances = np.maximum(distances, np.exp(law.knots[0]))
        octave = np.floor(np.log2(distances / data.cell) + 1e-6)
        keys = cell_keys(targets, data.cell * 2.0 ** octave[:, None]) + octave.astype(np.int64)
        _, chosen, self._shared = np.unique(keys, return_index=True, return_inverse=True)
        targets = targets[chosen]
        self.distances = distances[chosen]
        self._hats = _hats(law.knots, self.distances)

        def measure(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            measures = _roughness(data, values, targets[rows], self.distances[rows], table)
            return law.scale.regressors(measures), data.nearest(targets[rows], _SET_SIZE)[1]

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
        change = law.factor @ rng.standard_normal(len(law.factor))
        local = self._hats @ (law.coefficients + change.reshape(law.coefficients.shape))
        spread, skew = np.maximum(local[:, -2:, None], 0).transpose(1, 0, 2)
        u = self._averaging @ rng.standard_normal((self._averaging.shape[1], draws))
        log_w = (local[:, :-2] * self._regressors).sum(1, keepdims=True) + spread * u + skew * np.maximum(u, 0) ** 2
        return np.sqrt(factor[:, None] * np.exp(np.minimum(log_w, law.greatest_log_w)))[self._shared]
