"""Mean semivariances between runs of samples on a line, as a linear map of γ at a few lags."""

from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import lagrange_weights


class Nodes(NamedTuple):
    exact: int  #: the first lags, where γ bends most, are all nodes
    spaced: int  #: log-spaced nodes beyond them


FINE = Nodes(24, 56)  # for an error near 1e-7, which kriging needs
COARSE = Nodes(8, 24)  # near 1e-4, which no sample variogram can show


def window_map(first: np.ndarray, second: np.ndarray, nodes: Nodes = FINE) -> tuple[np.ndarray, np.ndarray]:
    """Lags (nodes,), in steps, and M (..., nodes) such that M @ γ(lags) is the mean of γ(i - j).

    i and j run over the windows `first` and `second`, each given as (..., 2): start and stop.
    """
    exact, count = nodes
    a, b = np.moveaxis(first, -1, 0)
    c, d = np.moveaxis(second, -1, 0)
    corners = np.abs(np.stack(np.broadcast_arrays(d - a, c - b, d - b, c - a)))
    stops, which = np.unique(corners, return_inverse=True)
    longest = max(stops[-1], 2 * exact)
    size = exact + count
    spaced = np.geomspace(exact * 0.8, longest * 1.1, count)
    lag = np.arange(1, longest)
    index, weights = lagrange_weights(np.log(lag / spaced[0]) / np.log(spaced[1] / spaced[0]), count)
    index += exact
    index[:exact] = lag[:exact, None] - 1
    weights[:exact] = np.eye(6)[0]

    # The double sum is a second difference of Φ(n) = Σ (n - k) γ(k) over k < n.
    cell = (np.searchsorted(stops, lag, "right")[:, None] * size + index).ravel()
    plain, weighted = (
        np.bincount(cell, w.ravel(), (len(stops) + 1) * size).reshape(-1, size).cumsum(0)[:-1]
        for w in (weights, weights * lag[:, None])
    )
    phi = (stops[:, None] * plain - weighted)[which.reshape(corners.shape)]
    matrix = (phi[0] + phi[1] - phi[2] - phi[3]) / ((b - a) * (d - c))[..., None]
    return np.r_[np.arange(1.0, exact + 1), spaced], matrix
