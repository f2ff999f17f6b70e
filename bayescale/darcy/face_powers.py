"""The mean to take across a face, where a block's cells hold values at points of a field that varies within them.

The harmonic mean would make such a block conduct too little, and most of all along thin lenses. To second order in the
variance of ln K, a block's ln K along the axis i is the mean of ln K, plus

    Σ P(k) (1/2 - k_i² / |k|²),

where P(k) is the variance of the block's cosine mode of wavenumber k. The finite volumes give instead

    Σ P(k) [cos²(θ_i / 2) (1/2 - s_i² / |s|²) + (ω_i / 2) sin²(θ_i / 2)],

where θ is the mode's phase from one cell to the next, s is 2 sin(θ / 2) over a cell's width, and ω_i is the power of
the mean across the faces. Each ω_i is chosen so that the two agree.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, signal

from bayescale.darcy.blocks import HARMONIC

#: From lags shaped (..., dim), in sides of the block, to γ.
Semivariance = Callable[[np.ndarray], np.ndarray]
_LEAST_POWER = 1e-3  # in size: as good as the geometric mean, whose own formula is 0 / 0


def _mode_variances(counts: Sequence[int], semivariance: Semivariance) -> np.ndarray:
    """P, for the values at the centres of so many cells. That of the constant mode is left out."""
    lags = np.meshgrid(*(np.arange(1 - count, count) / count for count in counts), indexing="ij")
    found = -semivariance(np.stack(lags, -1))
    for count in counts:
        modes = fft.dct(np.eye(count), axis=0, norm="ortho")
        products_by_lag = signal.fftconvolve(modes, modes[:, ::-1], axes=1) / count
        found = np.tensordot(found, products_by_lag, (0, 1))
    found.flat[0] = 0
    return np.asarray(found)


def _shares_along(wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
    """k_i² / |k|² for each mode, shaped (axes, *modes)."""
    squares = np.array(np.meshgrid(*wavenumbers, indexing="ij")) ** 2
    return np.asarray(squares / np.maximum(squares.sum(0), np.finfo(float).tiny))


def second_order_terms(counts: Sequence[int], sides: np.ndarray, semivariance: Semivariance) -> np.ndarray:
    """The first sum above, along each axis of a block with these `sides`, over its first `counts` modes."""
    shares = _shares_along([np.arange(count) / side for count, side in zip(counts, sides, strict=True)])
    terms = _mode_variances(counts, semivariance) * (0.5 - shares)
    return np.asarray(terms.reshape(len(counts), -1).sum(1))


def face_powers(
    counts: Sequence[int], sides: np.ndarray, semivariance: Semivariance, wanted: np.ndarray
) -> list[float]:
    """ω along each axis, with which a block of `counts` cells has the `wanted` second-order terms."""
    variances = _mode_variances(counts, semivariance)
    sines = [np.sin(np.pi * np.arange(count) / count / 2) for count in counts]
    shares = _shares_along([sine * count / side for sine, count, side in zip(sines, counts, sides, strict=True)])
    powers = []
    for axis, sine in enumerate(np.meshgrid(*sines, indexing="ij")):
        of_geometric_mean = np.sum(variances * (1 - sine**2) * (0.5 - shares[axis]))
        per_power = np.sum(variances * sine**2) / 2
        power = (wanted[axis] - of_geometric_mean) / per_power if per_power > 0 else HARMONIC
        # Within these limits, a block stays between the harmonic and the arithmetic mean of its cells.
        powers.append(float(np.copysign(np.clip(abs(power), _LEAST_POWER, 1), power)))
    return powers
