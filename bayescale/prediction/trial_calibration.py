"""The calibration by trial holes: a layer that corrects the model's law of W by the errors that kriging really makes.

What scales a kriging error is W averaged over the hole that the target lies in, and real W changes at every scale.
The model has neither. So its coefficients are the prior, and the errors in the trial holes are the data.
"""

import numpy as np
from scipy import optimize, special

from bayescale.prediction.local_w import (
    KNOT_STEP,
    LEAST_ROUGHNESS,
    LOG_WEIGHTS,
    NODES,
    Law,
    ModelW,
    Scale,
    grades_of,
    hats,
    roughness_around,
    shapes,
)
from bayescale.prediction.semivariances import Table
from bayescale.prediction.trials import Holes

#: The law is not carried past the W at which the worst trial's error is this many standard deviations. With fewer
#: trials than `_MANY_TRIALS` the worst is less extreme, and the limit is raised in proportion.
_WORST_SCORE = 2.0
_MANY_TRIALS = 1000
_LEAST_SQUARE = 1e-6  # of the usual, since an error of 0 would be infinitely likely
#: Prior standard deviations of the corrections to the intercept, a slope, the spread and the skew, and
#: those of their changes from knot to knot.
_PRIOR_SD = (3.0, 0.5, 0.5, 0.15)
_CHANGE_SD = (0.5, 0.15, 0.25, 0.07)


def _by_coefficient(of_kinds: tuple[float, ...], slopes: int) -> np.ndarray:
    return np.repeat(of_kinds, [1, slopes, 1, 1])


def _precision(knots: int, slopes: int) -> np.ndarray:
    changes = np.diff(np.eye(knots), axis=0)
    of_sizes = np.kron(np.eye(knots) / knots, np.diag(_by_coefficient(_PRIOR_SD, slopes) ** -2))
    return np.asarray(of_sizes + np.kron(changes.T @ changes, np.diag(_by_coefficient(_CHANGE_SD, slopes) ** -2)))


def _scale_of(measures: np.ndarray, grades: np.ndarray) -> Scale:
    positive = measures[measures > 0]
    usual = float(np.median(positive)) if len(positive) else 1.0
    floor = LEAST_ROUGHNESS * usual
    columns = np.c_[2 * np.log(np.nan_to_num(measures, nan=usual) + floor), grades]
    return Scale(floor, columns.mean(0), np.array([columns.min(0), columns.max(0)]))


def calibrated(
    model: ModelW, values: np.ndarray, rounds: list[Holes], kriged: np.ndarray, table: Table, farthest: float
) -> tuple[Law, np.ndarray]:
    """The law out to the `farthest` target; and for each trial, the level of the narrowest interval that holds it.

    The `rounds` are cut from these `values`. `kriged` has their errors under this `table`, and the standard deviations.
    """
    errors, sd = kriged
    measures = np.vstack([roughness_around(one.data, one.values, one.centres, one.distances, table) for one in rounds])
    distances = np.concatenate([one.distances for one in rounds])
    grades = grades_of(np.concatenate([one.truth for one in rounds]) - errors, values)
    weights = np.concatenate([one.weights for one in rounds]) * (sd > 0)
    squares = (errors / np.where(sd > 0, sd, 1)) ** 2
    squares += _LEAST_SQUARE * (np.mean(np.sqrt(squares)) ** 2 or 1.0)

    first, last = np.log(np.quantile(distances, [0.02, 0.98]))
    knots = np.linspace(first, last, 1 + round((last - first) / KNOT_STEP))
    at_trials = hats(knots, distances)
    scale = _scale_of(measures, grades)
    regressors = scale.regressors(measures, grades)
    at_nodes = shapes(NODES)
    every_knot = np.r_[knots, np.arange(knots[-1] + KNOT_STEP, np.log(farthest) + KNOT_STEP / 2, KNOT_STEP)]
    of_model = model.coefficients(every_knot, scale)
    mean = of_model[: len(knots)].ravel()
    precision = _precision(len(knots), len(scale.centre))

    def log_w_at_nodes(flat: np.ndarray) -> np.ndarray:
        local = at_trials @ flat.reshape(len(knots), -1)
        return np.asarray((local[:, :-2] * regressors).sum(1, keepdims=True) + local[:, -2:] @ at_nodes.T)

    def terms(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trial's log likelihood, and its slope in the coefficients at that trial's distance."""
        log_w = log_w_at_nodes(flat)
        standardised = squares[:, None] * np.exp(-np.maximum(log_w, -200))
        joint = LOG_WEIGHTS - (log_w + standardised) / 2
        highest = joint.max(1, keepdims=True)
        density = np.exp(joint - highest)
        total = density.sum(1, keepdims=True)
        slopes = density / total * (standardised - 1) / 2
        return (np.log(total) + highest)[:, 0], np.c_[slopes.sum(1, keepdims=True) * regressors, slopes @ at_nodes]

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_likelihood, slopes = terms(flat)
        pull = precision @ (flat - mean)
        return (flat - mean) @ pull / 2 - weights @ log_likelihood, pull - ((at_trials.T * weights) @ slopes).ravel()

    start = of_model[: len(knots)].copy()
    start[:, 0] = np.log(np.median(squares) + 1e-300)
    start[:, -2:] = 0.5, 0.05
    bounds = optimize.Bounds(np.tile(_by_coefficient((-np.inf, -np.inf, 0.0, 0.0), len(scale.centre)), len(knots)))
    mode = optimize.minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7).x
    scores = (at_trials[:, :, None] * terms(mode)[1][:, None, :]).reshape(len(distances), -1)
    covariance = np.linalg.inv((scores.T * weights) @ scores + precision)
    factor = np.linalg.cholesky((covariance + covariance.T) / 2)
    greatest = np.log(squares.max() / _WORST_SCORE**2 * max(_MANY_TRIALS / len(squares), 1))
    levels = special.erf(np.sqrt(squares[:, None] / 2 * np.exp(-log_w_at_nodes(mode)))) @ np.exp(LOG_WEIGHTS)

    # Beyond the largest holes the correction stays as it is, and the model alone says how W changes.
    carried = np.kron(hats(knots, np.exp(every_knot)), np.eye(of_model.shape[1]))
    coefficients = of_model + (carried @ (mode - mean)).reshape(of_model.shape)
    law = Law(every_knot, scale, coefficients, carried @ factor, float(greatest), np.exp(knots))
    return model.averaged(law), levels
