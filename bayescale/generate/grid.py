"""Gaussian fields on grids, as a mixture of kernels exp(-(s/ℓ)²).

Short kernels are drawn together by FFT, on a torus padded beyond their reach. Long ones are
of low rank, and are drawn directly. So no eigenvalue is negative and nothing wraps round, whatever λu is.
"""

import math

import numpy as np
from scipy import fft
from scipy.optimize import nnls

from bayescale.generate.grid_kernels import REACH, AlignedKernels, Kernels, RotatedKernels
from bayescale.generate.line import causal_phase
from bayescale.theory.curve import Curve
from bayescale.theory.modes import MODES

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def gaussian_kernels(curve: Curve, shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Lengths ℓ and variances of the kernels between those that act as a nugget and those that act as a tilt."""
    modes = next(shape for shape in MODES.values() if (shape.p, shape.c) == (curve.p, curve.c))
    low, high = modes.kernel_range(float(curve.log_lower), float(curve.log_upper))
    low = max(low, math.log(shortest / 5))
    high = min(high, math.log(300 * longest))
    if high <= low:
        return np.zeros(0), np.zeros(0)
    edges = np.linspace(low, high, math.ceil(high - low) + 1)
    half = (edges[1] - edges[0]) / 2
    log_ell = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    density = modes.kernel_density(log_ell, np.float64(curve.H), curve.log_lower, curve.log_upper)
    return np.exp(log_ell), float(curve.A) * density * np.tile(half * _WEIGHTS, len(edges) - 1)


class Grid:
    def __init__(
        self, curve: Curve, sill: float, shape: tuple[int, ...], steps: tuple[float, ...], causal: bool
    ) -> None:
        self.shape = shape
        cells = np.array(shape)
        matrix = curve.frame.isotropic(np.diag(steps))
        shortest = float(np.linalg.norm(matrix, -2))
        longest = float(np.linalg.norm(cells @ np.abs(matrix)))
        ell, variance = gaussian_kernels(curve, shortest, longest)

        lags = np.geomspace(shortest, longest, 40)
        target = curve(lags)
        rest = 1 + np.expm1(-((lags[:, None] / ell) ** 2)) @ variance / target
        basis = np.stack([target[0] / target, (lags / longest) ** 2 * target[-1] / target], 1)
        shares = nnls(basis, rest)[0]
        self.error = float(np.abs(basis @ shares - rest).max())
        nugget = shares[0] * target[0]
        self.tilt = np.sqrt(2 * shares[1] * target[-1]) / longest * matrix
        self.level = math.sqrt(max(sill - variance.sum() - nugget, 0))

        is_aligned = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
        self.kernels: Kernels = (AlignedKernels if is_aligned else RotatedKernels)(ell, variance, shape, matrix)
        padded = np.vstack([cells, cells + REACH * self.kernels.widths])
        columns = self.kernels.columns
        direct = columns.prod(1) * 30 + np.minimum(columns, cells).max(1) * cells.prod() / 10
        direct += (columns**2 * (cells + 10 * columns)).sum(1) / 10
        short = int(np.argmin(60 * padded.prod(1) + np.r_[np.cumsum(direct[::-1])[::-1], 0]))
        self.size = tuple(fft.next_fast_len(math.ceil(n), real=True) for n in padded[short])
        spectrum = self.kernels.spectrum(short, self.size) + nugget
        self.filter = np.sqrt(spectrum)
        if causal and spectrum.max() > 0:
            self.filter = self.filter * causal_phase(spectrum, self.size)
        self.kernels.select(short, target[0])

    def colour(self, innovations: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count = len(innovations)
        axes = tuple(range(1, innovations.ndim))
        transform = fft.rfftn(innovations, axes=axes)
        transform *= self.filter
        short = fft.irfftn(transform, self.size, axes, overwrite_x=True)[(slice(None), *map(slice, self.shape))]
        each = (count,) + (1,) * len(axes)
        smooth = self.level * rng.standard_normal(each)
        slopes = np.tensordot(self.tilt, rng.standard_normal((len(axes), *each)), 1)
        for index, size, slope in zip(np.indices(self.shape, sparse=True), self.shape, slopes, strict=True):
            smooth = smooth + slope * (index - (size - 1) / 2)
        return short + scale.reshape(each) * (smooth + self.kernels.draw(count, rng))
