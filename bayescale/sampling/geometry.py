"""The coordinates in which the chains move: straightened, then whitened."""

from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import Array, namespace

_KNOTS = np.linspace(0.05, 0.95, 6)


class Bend(NamedTuple):
    """u = v + offset(v), where the offset depends on one coordinate and leaves it alone; so volumes are kept.

    The lower cutoff and the nugget can trade off along a thin, curved ridge, which this makes straight.
    """

    pivot: Array  #: row k picks that coordinate, over the width of step k
    knots: Array
    shifts: Array

    def offset(self, u: Array) -> Array:
        return namespace(self, u).tanh(u @ self.pivot.T - self.knots) @ self.shifts


def straight(size: int) -> Bend:
    return Bend(np.zeros((len(_KNOTS), size)), np.zeros(len(_KNOTS)), np.zeros((len(_KNOTS), size)))


def _bend_along(u: np.ndarray, index: int) -> Bend:
    knots, along = np.quantile(u[:, index], _KNOTS), u[:, index] - u[:, index].mean()
    widths = 1.5 * np.gradient(knots) + 0.1 * along.std()
    steps = np.tanh((u[:, [index]] - knots) / widths)
    basis = np.c_[steps - steps.mean(0), along / along.std()]
    ridge = 1e-4 * len(u) * np.eye(basis.shape[1])
    shifts = np.linalg.solve(basis.T @ basis + ridge, basis.T @ u)[:-1]
    unit = np.eye(u.shape[1])[index]
    return Bend(unit / widths[:, None], knots / widths, shifts * (1 - unit))


def best_bend(u: np.ndarray, free: np.ndarray) -> Bend:
    """The bend that most shrinks the volume of these draws, if it does so far beyond chance."""
    options = [straight(u.shape[1])]
    if len(free) > 1 and len(u) >= 80 and u[:, free].std(0).min() > 0:
        options += [_bend_along(u, index) for index in free]
    else:
        return options[0]
    volumes = np.array([np.linalg.slogdet(np.cov((u - bend.offset(u))[:, free].T))[1] for bend in options])
    volumes[1:] += 0.6 + 3 * len(free) * len(_KNOTS) / len(u)
    return options[int(volumes.argmin())]
