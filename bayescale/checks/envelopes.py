"""A curve from the data beside the same curve from many simulations: whether it strays, where, and by how much."""

from typing import NamedTuple

import numpy as np

BAND = (0.05, 0.5, 0.95)


class Outcome(NamedTuple):
    """Of one predictive check."""

    name: str
    p_value: float
    miss: float = np.nan  #: how far the data lie outside the simulations' 90% band, as a share of their own size
    text: str = ""  #: says that in words


class Envelope(NamedTuple):
    p_value: float
    point: int  #: at which the data stray most; the rest are of that point
    value: float
    low: float
    high: float

    @property
    def beyond(self) -> float:
        return max(self.value - self.high, self.low - self.value, 0.0)


def upper_p_value(statistics: np.ndarray) -> np.ndarray:
    """The share of rows, the first being the data's, that are at least as great as the first."""
    return np.asarray((statistics >= statistics[0]).mean(0))


def envelope(observed: np.ndarray, simulations: np.ndarray) -> Envelope:
    """Its p-value is how often a simulation strays as far as the data do, each at its own worst point."""
    curves = np.vstack([observed, simulations])
    low, middle, high = np.quantile(curves, BAND, axis=0, method="nearest")
    with np.errstate(all="ignore"):
        distance = np.nan_to_num((curves - middle) / np.where(curves > middle, high - middle, low - middle))
    point = int(distance[0].argmax())
    p_value = float(upper_p_value(distance.max(1)))
    return Envelope(p_value, point, float(curves[0, point]), float(low[point]), float(high[point]))


def quantiles_of_sorted(rows: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """As `np.quantile` gives them for each row. Its search for several takes five times as long as a sort."""
    positions = probabilities * (rows.shape[1] - 1)
    below = rows[:, np.floor(positions).astype(int)]
    above = rows[:, np.ceil(positions).astype(int)]
    return np.asarray(below + positions % 1 * (above - below))
