"""The field likelihood with the mean's coefficients integrated out, which is the restricted likelihood (REML).

The solvers whiten one residual. The integral adds a term that is exact but costly: it needs every column of the design
whitened too. It changes only slowly with the variogram, so it is found at some tens of variograms about the mode, and
is carried to the others as a linear function of ln γ at a few lags.
"""

from dataclasses import replace

import numpy as np

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.likelihood.emulator import lags_along_axes
from bayescale.likelihood.field import MeanIntegral
from bayescale.model.prepared import PreparedField
from bayescale.runtime import thread_map
from bayescale.selection.coefficients import Coefficients

_LAGS = 12  # they divide evenly among one, two or three axes
_VARIOGRAMS = 32
_WIDENING = 1.5  # of the normal approximation at the mode, since the integral moves that mode
_FARTHEST = 4.0  # in the sampler's coordinates, along which the data may say nothing
_RIDGE = 1e-3  # keeps the slopes determined where the lags say the same


def with_mean_integrated(
    prepared: PreparedField, peak: Laplace, coefficients: Coefficients, seed: int
) -> tuple[PreparedField, Laplace]:
    """With the mode that it gives."""
    model = peak.model
    lags = lags_along_axes(prepared.layout, peak.curve.frame, _LAGS)
    free = model.space.free
    noise = np.random.default_rng([seed, 18]).standard_normal((_VARIOGRAMS // 2 * free.any(), len(free))) * free
    jumps = np.clip(_WIDENING * noise @ np.linalg.cholesky(peak.mode.covariance).T, -_FARTHEST, _FARTHEST)

    def exact(u: np.ndarray) -> np.ndarray:
        curve = model.curve(model.space.theta(u))
        return np.r_[coefficients.solved(model, curve).log_gain(coefficients.held), np.log(curve.along(lags))]

    at_mode, *others = thread_map(exact, peak.mode.u + np.vstack([0 * free, jumps, -jumps]))
    changes = np.reshape([row - at_mode for row in others if np.isfinite(row).all()], (-1, _LAGS + 1))
    gains, features = changes[:, 0], changes[:, 1:]
    weights = 1 / (1 + (features**2).mean(1))  # so that variograms far from the posterior do not rule
    slopes = np.linalg.solve((features.T * weights) @ features + _RIDGE * np.eye(_LAGS), (features.T * weights) @ gains)

    # W absorbs the amplitude, so the degrees of freedom that the mean uses up are given back to the residual instead.
    used = len(coefficients.held) * model.w.varies
    count = prepared.plan.predicted.sum()
    constant = at_mode[0] - slopes @ at_mode[1:] + used / 2
    integral = MeanIntegral(lags, slopes, np.float64(constant), np.sqrt(count / max(count - used, 1)))
    prepared = replace(prepared, mean_integral=integral)
    return prepared, laplace_near(model, prepared.density(model), peak)
