"""A W that changes smoothly along a log, and remembers its past up to a length λw.

W has its family's law at every depth, and is a monotone function of a standard normal field z (a Gaussian copula).
z is the running mean, over a fixed number of samples, of a tfBm with H = 0 and exponential modes from one sample to
λw. So its correlation falls about linearly in ln lag. A vast λw leaves one W for the record. A short one leaves the
correlation of independent segments as long as that mean.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from bayescale.data.layout import Layout

#: The samples that z is a mean of. α depends on this length, so it is fixed, and quoted with α.
ALPHA_SAMPLES = 32
_LEAST_RANGE = 1.01  # of λw over one sample, so that there are some modes


class Memory(NamedTuple):
    length: float  #: λw
    sample_step: float  #: between the samples of the log, before any are averaged

    @property
    def alpha_length(self) -> float:
        return ALPHA_SAMPLES * self.sample_step

    def correlation(self, count: int) -> np.ndarray:
        """Of z, at lags of 0 to count - 1 samples."""
        longest = max(self.length / self.sample_step, _LEAST_RANGE)
        lags = np.arange(1.0, count + ALPHA_SAMPLES - 1)
        of_modes = np.r_[math.log(longest), special.exp1(lags / longest) - special.exp1(lags)]
        covariance = averaged(of_modes, np.ones(ALPHA_SAMPLES))
        return np.asarray(covariance / covariance[0])


def averaged(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of weighted running means, from that of the samples. It has len(weights) - 1 lags fewer."""
    both_ways = np.r_[covariance[len(weights) - 1 : 0 : -1], covariance]
    overlap = signal.correlate(weights, weights) / weights.sum() ** 2
    return np.asarray(signal.convolve(both_ways, overlap, "valid"))


def sample_step(layout: Layout) -> float:
    return layout.steps[0] / layout.measurement.coarsen
