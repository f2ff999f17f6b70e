"""Gaussian fields on grids, as a mixture of kernels exp(-(s/ℓ)²).

Short kernels are drawn together by FFT, on a torus padded beyond their reach. Long ones are separable and
of low rank, and are drawn directly. So no eigenvalue is negative and nothing wraps round, whatever λu is.
"""

import math
from functools import reduce

import numpy as np
from scipy import fft
from scipy.optimize import nnls

from bayescale.generate.line import causal_phase
from bayescale.theory.curve import Curve
from bayescale.theory.modes import MODES

_REACH = 3.8  # exp(-3.8²) = 5e-7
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


def _factor(size: int, ell: float, negligible: float) -> np.ndarray:
    """F with F Fᵀ = exp(-((i-j)/ℓ)²): the kernel is a convolution of two narrower ones."""
    centres = np.arange(-9.0, 3 * (size - 1) / ell + 10) / 3
    factor = np.exp(-2 * (np.arange(size)[:, None] / ell - centres) ** 2) * (2 / 3 / math.sqrt(math.pi)) ** 0.5
    factor = factor @ np.linalg.eigh(factor.T @ factor)[1][:, ::-1]
    return factor[:, : max(np.count_nonzero((factor**2).max(0) > negligible), 1)]


def _periodic_spectra(size: int, ell: np.ndarray) -> np.ndarray:
    lag = np.arange(size)
    wrapped = np.exp(-((lag / ell[:, None]) ** 2)) + np.exp(-(((size - lag) / ell[:, None]) ** 2))
    return np.maximum(fft.fft(wrapped).real, 0)


class Grid:
    def __init__(
        self, curve: Curve, sill: float, shape: tuple[int, ...], steps: tuple[float, ...], causal: bool
    ) -> None:
        self.shape = shape
        cells = np.array(shape)
        unit = np.array(steps) / np.asarray(curve.ratios)[: len(shape)]
        shortest = unit.min()
        longest = float(np.linalg.norm(cells * unit))
        ell, variance = gaussian_kernels(curve, shortest, longest)

        lags = np.geomspace(shortest, longest, 40)
        target = curve(lags)
        rest = 1 + np.expm1(-((lags[:, None] / ell) ** 2)) @ variance / target
        basis = np.stack([target[0] / target, (lags / longest) ** 2 * target[-1] / target], 1)
        shares = nnls(basis, rest)[0]
        self.error = float(np.abs(basis @ shares - rest).max())
        nugget = shares[0] * target[0]
        self.tilt = np.sqrt(2 * shares[1] * target[-1]) / longest * unit
        self.level = math.sqrt(max(sill - variance.sum() - nugget, 0))

        widths = ell[:, None] / unit
        padded = np.vstack([cells, cells + _REACH * widths])
        columns = 3 * cells / widths + 19
        direct = columns.prod(1) * 30 + np.minimum(columns, cells).max(1) * cells.prod() / 10
        direct += (columns**2 * (cells + 10 * columns)).sum(1) / 10
        short = int(np.argmin(60 * padded.prod(1) + np.r_[np.cumsum(direct[::-1])[::-1], 0]))
        self.size = tuple(fft.next_fast_len(math.ceil(n), real=True) for n in padded[short])
        *others, last = (_periodic_spectra(n, widths[:short, axis]) for axis, n in enumerate(self.size))
        outer = reduce(lambda a, b: a[..., None] * b.reshape(short, *[1] * (a.ndim - 1), b.shape[1]), others,
                       variance[:short])  # fmt: skip
        spectrum = np.tensordot(outer, last[:, : self.size[-1] // 2 + 1], (0, 0)) + nugget
        self.filter = np.sqrt(spectrum)
        if causal and spectrum.max() > 0:
            self.filter = self.filter * causal_phase(spectrum, self.size)
        self.long = [
            (math.sqrt(v), [_factor(n, w, 1e-9 * target[0] / v) for n, w in zip(shape, width, strict=True)])
            for v, width in zip(variance[short:], widths[short:], strict=True)
            if v > 0
        ]

    def colour(self, innovations: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        count = len(innovations)
        axes = tuple(range(1, innovations.ndim))
        transform = fft.rfftn(innovations, axes=axes)
        transform *= self.filter
        short = fft.irfftn(transform, self.size, axes, overwrite_x=True)[(slice(None), *map(slice, self.shape))]
        each = (count,) + (1,) * len(axes)
        smooth = self.level * rng.standard_normal(each)
        for index, size, tilt in zip(np.indices(self.shape, sparse=True), self.shape, self.tilt, strict=True):
            smooth = smooth + tilt * rng.standard_normal(each) * (index - (size - 1) / 2)
        partial = []
        for sd, factors in self.long:
            noise = sd * rng.standard_normal((count, *(factor.shape[1] for factor in factors)))
            for factor in factors[:-1]:
                noise = np.tensordot(noise, factor, (1, 1))
            partial.append(np.moveaxis(noise, 1, -1))
        if partial:
            smooth += np.tensordot(np.concatenate(partial, -1), np.hstack([f[-1] for _, f in self.long]), (-1, 1))
        return short + scale.reshape(each) * smooth
