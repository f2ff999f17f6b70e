"""A smooth shear of the sampler's coordinates that straightens a curved ridge of the posterior."""

from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import Array, namespace

_KNOT_QUANTILES = np.linspace(0.05, 0.95, 6)  # few enough to learn from a hundred draws
_LEAST_DRAWS = 80  # with fewer, the fitted steps are mostly noise
_OVERLAP = 1.5  # each step is this many knot spacings wide, so that their sum is smooth
_LEAST_WIDTH = 0.1  # of a standard deviation, for knots that nearly coincide
_RIDGE_PENALTY = 1e-4  # for each draw; the steps and the straight line are nearly collinear
# A shear must lower ln det of the covariance by this, and by three times what its coefficients gain by chance.
_LEAST_GAIN = 0.6
_CHANCE_FACTOR = 3


class Shear(NamedTuple):
    """u = v + offset(v), where the offset depends on one coordinate and leaves it alone; so volumes are kept.

    The lower cutoff and the nugget can trade off along a thin, curved ridge, which this makes straight.
    The offset is a sum of tanh steps.
    """

    pivot: Array  #: row k picks that coordinate, over the width of step k
    knots: Array  #: where each step lies, over its width
    shifts: Array  #: row k is how far step k moves the other coordinates

    def offset(self, u: Array) -> Array:
        return namespace(self, u).tanh(u @ self.pivot.T - self.knots) @ self.shifts


def no_shear(size: int) -> Shear:
    steps = len(_KNOT_QUANTILES)
    return Shear(np.zeros((steps, size)), np.zeros(steps), np.zeros((steps, size)))


def _shear_along(u: np.ndarray, coordinate: int) -> Shear:
    """Regress all coordinates on steps in this one. The straight part of the trend is left to the metric."""
    along = u[:, coordinate]
    knots = np.quantile(along, _KNOT_QUANTILES)
    centred = along - along.mean()
    widths = _OVERLAP * np.gradient(knots) + _LEAST_WIDTH * centred.std()
    steps = np.tanh((along[:, None] - knots) / widths)
    basis = np.c_[steps - steps.mean(0), centred / centred.std()]
    penalty = _RIDGE_PENALTY * len(u) * np.eye(basis.shape[1])
    shifts = np.linalg.solve(basis.T @ basis + penalty, basis.T @ u)[: len(knots)]
    direction = np.eye(u.shape[1])[coordinate]
    return Shear(direction / widths[:, None], knots / widths, shifts * (1 - direction))


def best_shear(u: np.ndarray, free: np.ndarray) -> Shear:
    """The shear that most shrinks the volume of these draws, if it does so far beyond chance."""
    straight = no_shear(u.shape[1])
    if len(free) < 2 or len(u) < _LEAST_DRAWS or not u[:, free].std(0).min() > 0:
        return straight

    def log_volume(shear: Shear) -> float:
        return float(np.linalg.slogdet(np.cov((u - shear.offset(u))[:, free].T))[1])

    best = min((_shear_along(u, coordinate) for coordinate in free), key=log_volume)
    needed = _LEAST_GAIN + _CHANCE_FACTOR * len(free) * len(_KNOT_QUANTILES) / len(u)
    return best if log_volume(best) + needed < log_volume(straight) else straight
