"""Sums over the increments of a batch of logs. Long ones go through compiled loops, which store no increment."""

import math

import numpy as np

from bayescale.kernels.jit import jitted

#: From about this many values, the simulations of one fit repay the compiling.
LONG_LOG = 2**18
#: Those of the predictive checks.
USUAL_ORDERS = (0.5, 1.0, 2.0)


@jitted
def _power_sums(ahead: np.ndarray, behind: np.ndarray) -> tuple[float, float, float]:
    roots = 0.0
    sizes = 0.0
    squares = 0.0
    for i in range(len(ahead)):
        size = abs(ahead[i] - behind[i])
        roots += math.sqrt(size)
        sizes += size
        squares += size * size
    return roots, sizes, squares


@jitted
def _weighted_squares(ahead: np.ndarray, behind: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for i in range(len(ahead)):
        total += weights[i] * (ahead[i] - behind[i]) ** 2
    return total


def usual_power_sums(logs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Σ |increment|^q for the `USUAL_ORDERS`, shaped (logs, orders, shifts)."""
    sums = [[_power_sums(log[shift:], log) for shift in shifts] for log in np.array(logs, float, order="C")]
    return np.transpose(sums, (0, 2, 1))


def weighted_square_sums(logs: np.ndarray, shift: int, weights: np.ndarray) -> np.ndarray:
    """For each log, of its increments over `shift` steps. Each has one of the `weights`."""
    if logs.shape[1] < LONG_LOG:
        increments = logs[:, shift:] - logs[:, :-shift]
        return np.asarray(np.square(increments, out=increments) @ weights)
    return np.array([_weighted_squares(log[shift:], log, weights) for log in np.ascontiguousarray(logs)])
