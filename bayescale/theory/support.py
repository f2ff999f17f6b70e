"""Change of support: the variogram of values as they were measured, from that of the rock at points."""

import numpy as np
from scipy.interpolate import CubicSpline

from bayescale.theory.averaging import COARSE, window_map
from bayescale.theory.tool import SampleCurve

_CHUNK = 4096  # lags at a time, so that the quadrature's arrays stay in the cache
_NEAR = 2**16  # lags. Beyond them, a spline through one chunk of lags gives γ to the rounding error


def _at_samples(curve: SampleCurve, lags: np.ndarray) -> np.ndarray:
    """γ at evenly spaced lags from 0."""
    near = lags if len(lags) <= 2 * _NEAR else lags[:_NEAR]
    # Every part ends on the longest lag, since a tool's quadrature depends on it, and must be the same for all.
    parts = [curve(np.r_[part, lags[-1]])[:-1] for part in np.array_split(near, len(near) // _CHUNK + 1)]
    if len(near) < len(lags):
        knots = np.geomspace(near[-1], lags[-1], _CHUNK)
        parts.append(CubicSpline(np.log(knots), curve(knots))(np.log(lags[len(near) :])))
    return np.concatenate(parts)


def measured_semivariances(curve: SampleCurve, samples: int, step: float, count: int) -> np.ndarray:
    """γ of a log's values, each a mean of so many `samples`, at lags of 0 to count - 1 steps."""
    of_samples = _at_samples(curve, np.arange(count * samples) * (step / samples))
    centres = np.arange(count) * samples
    total = np.zeros(count)
    for offset in range(1 - samples, samples):
        total += (samples - abs(offset)) * of_samples[np.abs(centres + offset)]
    return np.asarray(total - total[0]) / samples**2


def measured_window_map(
    samples: int, step: float, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`window_map` for windows of a log's values. The lags are of the rock, in the data's unit, shaped (nodes, 1)."""
    lags, matrix = window_map(first * samples, second * samples)
    return lags[:, None] * step / samples, matrix


def measured_lag_map(samples: int, step: float, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lags of the rock, and the matrix that takes its γ there to that of a log's values at `lags`."""
    starts = np.r_[0, lags / step].round().astype(int)
    nodes, matrix = measured_window_map(samples, step, np.array([0, 1]), np.c_[starts, starts + 1])
    return nodes, matrix[1:] - matrix[0]


def mixed_lag_map(sample_step: float, widths: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `measured_lag_map`, where the values at each lag are means of its own number of samples."""
    first = np.c_[0 * widths, widths]
    apart = (lags / sample_step).round().astype(int)
    nodes, (between, within) = window_map(first, np.stack([first + apart[:, None], first]), COARSE)
    return nodes[:, None] * sample_step, between - within
