"""A W that changes smoothly along a log, and remembers its past up to a length λw.

W has its family's law at every depth, and is a monotone function of a standard normal field z (a Gaussian copula).
z is the running mean, over a fixed number of samples, of a tfBm with H near 0 and exponential modes from one sample
to λw. So its correlation falls about linearly in ln lag. A vast λw leaves one W for the record. A short one leaves the
correlation of independent segments as long as that mean.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import interpolate, signal

from bayescale.data.layout import Layout
from bayescale.theory.band import Band
from bayescale.theory.modes import MODES

#: The samples that z is a mean of. α depends on this length, so it is fixed, and quoted with α.
ALPHA_SAMPLES = 32
#: The Hurst exponent of z. Over six public neutron logs the evidence is as good as for 0, and far better than for 0.2.
#: Unlike 0, it lets W drift along a log as far as it does in those.
SCORE_H = 0.1
_SHAPE = MODES["exponential"]
_NODES = 400  # in ln lag, between which a spline is exact to 1e-8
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
        modes = Band(1.0, SCORE_H, 0.0, math.log(longest), _SHAPE.p, _SHAPE.c)
        log_lags = np.log(np.arange(1.0, count + ALPHA_SAMPLES - 1))
        nodes = np.linspace(0, log_lags[-1], _NODES)
        of_modes = modes.sill - np.r_[0, interpolate.CubicSpline(nodes, modes.continuous(nodes))(log_lags)]
        covariance = averaged(of_modes, np.ones(ALPHA_SAMPLES))
        return np.asarray(covariance / covariance[0])


def averaged(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of weighted running means, from that of the samples. It has len(weights) - 1 lags fewer."""
    both_ways = np.r_[covariance[len(weights) - 1 : 0 : -1], covariance]
    overlap = signal.correlate(weights, weights) / weights.sum() ** 2
    return np.asarray(signal.convolve(both_ways, overlap, "valid"))


def sample_step(layout: Layout) -> float:
    return layout.steps[0] / layout.coarsen
