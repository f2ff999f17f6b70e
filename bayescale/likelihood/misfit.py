"""The density of statistics whose errors have a known covariance Σ, and that the model misses by about τ."""

import math
from typing import NamedTuple

import numpy as np

from bayescale.theory.arrays import Array, namespace, pad


class CorrelatedErrors(NamedTuple):
    basis: Array  #: eigenvectors of Σ, as rows; rows of zeros are padding
    variances: Array

    def log_density(self, residuals: Array, tau: Array) -> Array:
        """Normal, with covariance Σ + τ² I."""
        xp = namespace(self, residuals, tau)
        turned = xp.asarray(self.basis) @ residuals
        variance = self.variances + tau**2
        return -(turned**2 / variance + xp.log(2 * math.pi * variance) * (self.basis**2).sum(1)).sum() / 2


def simulated_errors(simulations: np.ndarray) -> CorrelatedErrors:
    """From one simulation to a row, inflated so that the inverse of their covariance is unbiased."""
    count, size = simulations.shape
    return correlated_errors(np.cov(simulations.T) * count / (count - size - 2))


def correlated_errors(covariance: np.ndarray, size: int = 0) -> CorrelatedErrors:
    """Padded to `size` statistics, if that is given."""
    variances, vectors = np.linalg.eigh(covariance)
    size = size or len(covariance)
    return CorrelatedErrors(pad(pad(vectors, size).T, size), pad(np.maximum(variances, 0), size, 1))
