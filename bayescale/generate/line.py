"""Gaussian fields on a line, by circulant embedding of their increments."""

import numpy as np
from scipy import fft

from bayescale.generate.long_ring import LONG_RING, LongRing
from bayescale.theory.support import measured_semivariances
from bayescale.theory.tool import Recorded, SampleCurve


def causal_phase(spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The phase that turns √spectrum into a filter of the past alone, in raster order (Kolmogorov)."""
    cepstrum = fft.irfftn(np.log(np.maximum(spectrum, 1e-15 * spectrum.max())) / 2, shape)
    sign = np.zeros(shape)
    for index, size in zip(np.indices(shape, sparse=True), shape, strict=True):
        sign = np.where(sign == 0, np.sign(index) * np.sign(size - 2 * index), sign)
    return np.exp(1j * fft.rfftn(cepstrum * sign).imag)


def _without_response(spectrum: np.ndarray, length: float) -> np.ndarray:
    """About the rock's own spectrum, from a tool's of this length in steps. What the tool loses is taken as flat."""
    frequency = np.linspace(0, np.pi, len(spectrum))
    attenuation = (frequency * length) ** 2 / 12
    passed = int(np.count_nonzero(attenuation <= 1))
    restored = spectrum[:passed] * np.exp(attenuation[:passed])
    return np.pad(restored, (0, len(spectrum) - passed), "edge")


class Line:
    """The ring grows until no eigenvalue that matters is negative; `error` is what is left.

    The rock responds only to earlier innovations, and a tool looks both ways. With `causal_tool`, the innovations
    are instead those of the recorded values, as whitening gives them.
    """

    def __init__(
        self, curve: SampleCurve, sill: float, n: int, step: float, coarsen: int, causal_tool: bool = False
    ) -> None:
        self.n = n
        self.sill = sill
        half = fft.next_fast_len(max(n, 4), real=True)
        while True:
            self.gamma = measured_semivariances(curve, coarsen, step, half + 2)
            covariance = np.diff(np.r_[self.gamma[1], self.gamma], 2)
            eigenvalues = fft.dct(covariance, 1)
            added = fft.idct(np.maximum(-eigenvalues, 0), 1)[: max(n - 1, 1)]
            excess = np.cumsum(np.cumsum(added) - added[0] / 2)
            self.error = float(np.abs(excess / self.gamma[1 : len(excess) + 1]).max())
            if self.error < 1e-7 or half >= max(4 * n, 2**15):
                break
            half *= 2
        self.size: tuple[int, ...] = (2 * half,)
        spectrum = np.maximum(eigenvalues, 0)
        # Increments of a stationary field have no power at frequency 0, where the logarithm needs its limit.
        regular = np.r_[max(spectrum[0], spectrum[1] / (2 * np.pi) ** 2), spectrum[1:]]
        if isinstance(curve, Recorded) and not causal_tool:
            regular = _without_response(regular, np.exp(curve.log_length) / step)
        self.filter = np.sqrt(spectrum) * causal_phase(regular, self.size)
        self._long_ring = LongRing(self.filter, 2 * half) if sill == 0 and 2 * half >= LONG_RING else None

    def colour(self, innovations: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._long_ring is not None:
            increments = self._long_ring.filtered(innovations)
            increments[:, 0] = 0.0
        else:
            transform = fft.rfft(innovations)
            level = 0.0 if self.sill == 0 else self._first_value(transform, scale, rng)
            transform *= self.filter
            increments = fft.irfft(transform, self.size[0], overwrite_x=True)
            increments[:, 0] = level
        return np.cumsum(increments[:, : self.n], 1)

    def _first_value(self, transform: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The value at the origin, correlated with the increments so that the field is stationary."""
        (size,) = self.size
        power = np.abs(self.filter) ** 2
        around = np.minimum(np.arange(size), size - np.arange(size))
        cross = fft.rfft(np.roll(self.gamma[around], 1) - self.gamma[around])
        weights = fft.irfft(cross * self.filter.conj() / (power + 1e-13 * power.max()), size)
        rest = np.sqrt(max(self.sill - weights @ weights, 0))
        return fft.irfft(transform, size) @ weights + rest * scale * rng.standard_normal(len(scale))
