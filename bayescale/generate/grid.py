"""Gaussian fields on grids, as a mixture of kernels exp(-(s/ℓ)²).

Short kernels are drawn together by FFT, on a torus padded beyond their reach. Long ones are
of low rank, and are drawn directly. So no eigenvalue is negative and nothing wraps round, whatever λu is.
A spherical structure is no such mixture, but it vanishes beyond its range, and so joins the short ones.
"""

import math

import numpy as np
from scipy import fft
from scipy.optimize import nnls

from bayescale.data.limits import within_limit
from bayescale.generate.grid_kernels import REACH, AlignedKernels, Kernels, RotatedKernels, torus_spectrum
from bayescale.generate.line import causal_phase
from bayescale.generate.spherical import embedded
from bayescale.theory.curve import Curve


class Grid:
    def __init__(
        self, curve: Curve, sill: float, shape: tuple[int, ...], steps: tuple[float, ...], causal: bool
    ) -> None:
        self.shape = shape
        cells = np.array(shape)
        matrix = curve.frame.isotropic(np.diag(steps))
        shortest = float(np.linalg.norm(matrix, -2))
        longest = float(np.linalg.norm(cells @ np.abs(matrix)))
        ell, variance, sphericals = curve.structure.pieces(shortest, longest)
        compact = [embedded(structure, longest) for structure in sphericals]

        lags = np.geomspace(shortest, longest, 40)
        target = curve(lags)
        of_kernels = -np.expm1(-((lags[:, None] / ell) ** 2)) @ variance
        rest = 1 - (of_kernels + sum(part.variance - part.covariance(lags) for part in compact)) / target
        basis = np.stack([target[0] / target, (lags / longest) ** 2 * target[-1] / target], 1)
        shares = nnls(basis, rest)[0]
        self.error = float(np.abs(basis @ shares - rest).max())
        nugget = shares[0] * target[0]
        self.tilt = np.sqrt(2 * shares[1] * target[-1]) / longest * matrix
        of_tilt = (self.tilt**2).sum(1) @ (cells**2 - 1) / 12  # its mean over the grid
        drawn = variance.sum() + nugget + of_tilt + sum(part.variance for part in compact)
        self.level = math.sqrt(max(sill - drawn, 0))

        is_aligned = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
        self.kernels: Kernels = (AlignedKernels if is_aligned else RotatedKernels)(ell, variance, shape, matrix)
        support = max((part.support for part in compact), default=0.0) * np.linalg.norm(np.linalg.inv(matrix), axis=0)
        padded = cells + np.maximum(np.vstack([0 * cells, REACH * self.kernels.widths]), support)
        columns = self.kernels.columns
        direct = columns.prod(1) * 30 + np.minimum(columns, cells).max(1) * cells.prod() / 10
        direct += (columns**2 * (cells + 10 * columns)).sum(1) / 10
        short = int(np.argmin(60 * padded.prod(1) + np.r_[np.cumsum(direct[::-1])[::-1], 0]))
        self.size = tuple(fft.next_fast_len(math.ceil(n), real=True) for n in padded[short])
        if compact:
            within_limit("values", math.prod(self.size), "A grid padded by the spherical range", "give a shorter range")
        spectrum = self.kernels.spectrum(short, self.size) + nugget
        spectrum += sum(torus_spectrum(part.covariance, support, self.size, matrix) for part in compact)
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
