"""A spherical structure as a covariance that a torus can hold, however long its range is."""

import math
from typing import NamedTuple

import numpy as np

from bayescale.theory.forms import OneScale


class Embedded(NamedTuple):
    """(1 - x)² (variance + slope × x), where x is the distance over the `support`; and 0 beyond that."""

    variance: float
    slope: float
    support: float

    def covariance(self, distance: np.ndarray) -> np.ndarray:
        x = np.minimum(distance / self.support, 1)
        return np.asarray((1 - x) ** 2 * (self.variance + self.slope * x))


def embedded(spherical: OneScale, longest: float) -> Embedded:
    """Up to the `longest` lag, it differs from the structure by a constant and a tilt alone (Stein, 2002).

    It is a sum of a spherical covariance and (1 - x)², and so holds in three dimensions too.
    """
    length = math.exp(spherical.log_length)
    share = min(longest / length, 1.0)
    sill = float(spherical.sill)
    return Embedded(sill * (3 * share + share**3) / 4, sill * share**3 / 2, share * length)
