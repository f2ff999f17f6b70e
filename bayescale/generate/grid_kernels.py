"""Gaussian kernels exp(-(s/ℓ)²) on a grid: the spectrum of the short ones, and direct draws of the long ones.

Along the grid's axes a kernel is a product of one for each axis. Rotated, it is not, but its waves still are.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Protocol

import numpy as np
from scipy import fft

REACH = 3.8  # in lengths of a kernel: exp(-3.8²) = 5e-7
_CUT = 4.4  # where a kernel is cut off outright, the step must be smaller still
_NEGLIGIBLE = 1e-9  # of γ at the shortest lag


class Kernels(Protocol):
    widths: np.ndarray  #: (kernels, dim): how far each reaches along each axis, in cells
    columns: np.ndarray  #: likewise, about how many terms a direct draw needs

    def spectrum(self, count: int, size: tuple[int, ...]) -> np.ndarray:
        """Of the first `count`, on a torus of this size, laid out as by `rfftn`."""

    def select(self, first: int, least_gamma: float) -> None:
        """Get ready to draw the kernels from this one on."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray | float: ...


def _along_all_but_last(noise: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    """From (count, *terms) to (count, *cells, terms of the last axis)."""
    for factor in factors[:-1]:
        noise = np.tensordot(noise, factor, (1, 1))
    return np.moveaxis(noise, 1, -1)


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


class AlignedKernels:
    """`matrix` takes cells to isotropic coordinates, and is diagonal."""

    def __init__(self, ell: np.ndarray, variance: np.ndarray, shape: tuple[int, ...], matrix: np.ndarray) -> None:
        self._variance = variance
        self._shape = shape
        self.widths = ell[:, None] / matrix.diagonal()
        self.columns = 3 * np.array(shape) / self.widths + 19

    def spectrum(self, count: int, size: tuple[int, ...]) -> np.ndarray:
        *others, last = (_periodic_spectra(n, self.widths[:count, axis]) for axis, n in enumerate(size))
        outer = self._variance[:count]
        for spectra in others:
            outer = outer[..., None] * spectra.reshape(count, *[1] * (outer.ndim - 1), spectra.shape[1])
        return np.tensordot(outer, last[:, : size[-1] // 2 + 1], (0, 0))

    def select(self, first: int, least_gamma: float) -> None:
        self._long = []
        for variance, widths in zip(self._variance[first:], self.widths[first:], strict=True):
            if variance > 0:
                pairs = zip(self._shape, widths, strict=True)
                factors = [_factor(size, width, _NEGLIGIBLE * least_gamma / variance) for size, width in pairs]
                self._long.append((math.sqrt(variance), factors))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray | float:
        if not self._long:
            return 0.0
        parts = []
        for sd, factors in self._long:
            noise = sd * rng.standard_normal((count, *(factor.shape[1] for factor in factors)))
            parts.append(_along_all_but_last(noise, factors))
        return np.tensordot(np.concatenate(parts, -1), np.hstack([factors[-1] for _, factors in self._long]), (-1, 1))


def _squared_lengths(along: list[np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """Of v @ matrix, for each v on the lattice of these components."""
    mesh = np.meshgrid(*along, indexing="ij", sparse=True)
    return reduce(np.add, (reduce(np.add, map(np.multiply, mesh, column)) ** 2 for column in matrix.T))


def torus_spectrum(
    covariance: Callable[[np.ndarray], np.ndarray], reach: np.ndarray, size: tuple[int, ...], matrix: np.ndarray
) -> np.ndarray:
    """Of a covariance of the isotropic distance, which vanishes beyond so many cells along each axis."""
    wrapped = np.zeros(size)
    for sides in product((0, 1), repeat=len(size)):  # each cell of the torus stands for a lag on either side
        lags = [np.arange(n) - side * n for n, side in zip(size, sides, strict=True)]
        lags = [along[np.abs(along) <= most] for along, most in zip(lags, reach, strict=True)]
        wrapped[np.ix_(*lags)] += covariance(np.sqrt(_squared_lengths(lags, matrix)))
    return np.maximum(fft.rfftn(wrapped).real, 0)


class RotatedKernels:
    """A long kernel is a sum of waves, whose period is too long to wrap round within the grid."""

    def __init__(self, ell: np.ndarray, variance: np.ndarray, shape: tuple[int, ...], matrix: np.ndarray) -> None:
        self._ell = ell
        self._variance = variance
        self._shape = shape
        self._matrix = matrix
        self._of_waves = np.linalg.inv(matrix).T
        self.widths = ell[:, None] * np.linalg.norm(self._of_waves, axis=1)
        self._periods = np.array(shape) + REACH * self.widths
        highest = 2 * REACH * np.linalg.norm(matrix, axis=1) / ell[:, None]
        self._harmonics = np.ceil(highest * self._periods / (2 * math.pi))
        self.columns = 2 * self._harmonics + 1

    def spectrum(self, count: int, size: tuple[int, ...]) -> np.ndarray:
        covariance = np.zeros(math.prod(size))
        for ell, variance, widths in zip(self._ell[:count], self._variance, self.widths, strict=False):
            lags = [np.arange(-reach, reach + 1) for reach in np.ceil(_CUT * widths).astype(int)]
            cells = np.ravel_multi_index(np.ix_(*lags), size, mode="wrap")
            np.add.at(covariance, cells.ravel(), variance * np.exp(-_squared_lengths(lags, self._matrix / ell)).ravel())
        return np.maximum(fft.rfftn(covariance.reshape(size)).real, 0)

    def select(self, first: int, least_gamma: float) -> None:
        self._long = []
        for kernel in range(first, len(self._ell)):
            harmonics = [np.arange(-count, count + 1) for count in self._harmonics[kernel]]
            harmonics[-1] = harmonics[-1][harmonics[-1] >= 0]  # a wave stands for its opposite too
            waves = [2 * math.pi * n / period for n, period in zip(harmonics, self._periods[kernel], strict=True)]
            density = np.exp(-_squared_lengths(waves, self._of_waves * self._ell[kernel] / 2))
            kept = np.flatnonzero(density > math.exp(-(REACH**2)))
            density[..., 1:] *= 2
            sd = np.sqrt(self._variance[kernel] * density.flat[kept] / density.sum())
            pairs = zip(self._shape, waves, strict=True)
            self._long.append((kept, sd, [np.exp(1j * np.outer(np.arange(size), along)) for size, along in pairs]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray | float:
        if not self._long:
            return 0.0
        parts = []
        for kept, sd, factors in self._long:
            terms = [factor.shape[1] for factor in factors]
            noise = np.zeros((count, math.prod(terms)), complex)
            noise[:, kept] = sd * rng.standard_normal((count, 2 * len(kept))).view(complex)
            parts.append(_along_all_but_last(noise.reshape(count, *terms), factors))
        amplitudes = np.ascontiguousarray(np.concatenate(parts, -1))
        last = np.hstack([factors[-1] for _, _, factors in self._long])
        return np.tensordot(amplitudes.view(float), last.conj().view(float), (-1, 1))  # the real part of the product
