"""A log's finest scales, as its own spectrum shows them.

A fit sees a log through means of several samples, and takes the tool's response as Gaussian. Real logs have notches,
noise floors and rounding, and kriging magnifies whatever a smooth variogram leaves out. So above the frequencies that
were fitted, the variogram's spectrum gives way to that of an autoregression of the log's increments.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage, special
from scipy.interpolate import CubicSpline

from bayescale.data.layout import Layout
from bayescale.prediction.semivariances import Function, Semivariances
from bayescale.theory.memory import ALPHA_SAMPLES
from bayescale.theory.tool import SampleCurve

_MOST_TERMS = 32  # of the regression: several tool lengths
_ROWS_PER_TERM = 30
_LEAST_TERMS = 3
_MOST_ROWS = 50_000  # more would add nothing
_REWEIGHTINGS = 3
_SIGNIFICANT = 5.0  # standard deviations of χ², by which the regression must beat the variogram
_LAGS = 1024  # steps, within which the correction has died out
_NEAR = 40  # steps, beyond which any variogram is smooth between the samples
_LEAST_NOISE = 1e-6  # of γ at one step: above the splines' error, so that close positions can be factored
_SUBSTEPS = 16  # at which it is computed, for positions between the samples
#: The periods, in means, at which the data's spectrum begins to count, and at which it has taken over.
_HANDOVER = (8.0, 3.0)
_LEAST_MEAN = 4  # samples, for a fit that used single ones
_FREQUENCIES = np.linspace(0, np.pi, _LAGS + 1)


def _increment_covariance(gamma: Function, step: float, count: int) -> np.ndarray:
    """At lags of 0 to `count` steps."""
    values = gamma(np.arange(1, count + 2) * step)
    return np.diff(np.r_[values[0], 0, values], 2)


class FineScales(NamedTuple):
    step: float
    spectrum: np.ndarray  #: of the increments at `_FREQUENCIES`, up to a factor
    share: np.ndarray  #: of it in the logarithm of the corrected spectrum

    def _transform(self, increment_spectrum: np.ndarray) -> tuple[Function, float]:
        """The covariance that a change in the increments' spectrum adds to the values, and its value at 0."""
        return self._interpolated(np.r_[0, increment_spectrum[1:] / (2 - 2 * np.cos(_FREQUENCIES[1:]))])

    def _interpolated(self, spectrum: np.ndarray) -> tuple[Function, float]:
        """The function of the lag that has this spectrum and no higher frequencies, and its value at 0."""
        of_values = np.r_[spectrum[:-1], spectrum[-1] / 2]  # it is no longer the last term
        covariance = _SUBSTEPS * fft.idct(np.pad(of_values, (0, _LAGS * (_SUBSTEPS - 1))), 1)
        spline = CubicSpline(np.arange(len(covariance)) * self.step / _SUBSTEPS, covariance, bc_type="clamped")
        return lambda lags: spline(np.minimum(lags, _LAGS * self.step)), float(covariance[0])

    def _near(self, lags: np.ndarray) -> np.ndarray:
        """From 1 to 0, so gently that it adds no fine scales of its own."""
        return np.asarray(special.ndtr(10 * (1 - lags / (_NEAR * self.step))))

    def corrected(self, model: Semivariances) -> Semivariances:
        """Power that the model lacks is noise. Where it has too much, the tool passes less of the rock too."""
        modelled = fft.dct(_increment_covariance(model.recorded, self.step, _LAGS), 1)
        positive = np.maximum(modelled, 1e-12 * modelled.max())
        log_ratio = np.log(self.spectrum / positive)
        log_ratio -= np.average(log_ratio, weights=self.share * (1 - self.share) ** 2)
        ratio = np.exp(self.share * log_ratio)
        added, added_variance = self._transform(np.where(self.share > 0, positive * ratio - modelled, 0))

        at_zero = model.mixed(np.array([1e-6 * self.step]))
        shared = fft.dct(_increment_covariance(lambda lags: model.mixed(lags) - at_zero, self.step, _LAGS), 1)
        lost, _ = self._transform(shared * (np.sqrt(np.minimum(ratio, 1)) - 1))

        # The correction has no power above the samples' highest frequency, but the model's power there, such as white
        # noise, is folded into `modelled`. Taking one from the other would leave a negative variance between the
        # samples. So as much of the model as may be taken is first made like the correction: smooth between them.
        taken = max(1 - ratio.min(), 0)
        whole_steps = np.arange(1, 2 * _NEAR) * self.step
        near = np.pad(model.recorded(whole_steps) * self._near(whole_steps), (1, _LAGS + 1 - 2 * _NEAR))
        smooth, _ = self._interpolated(fft.dct(near, 1))

        def recorded(lags: np.ndarray) -> np.ndarray:
            gamma = model.recorded(lags)
            between_samples = taken * (smooth(lags) - gamma * self._near(lags))
            return np.asarray(gamma + between_samples + added_variance - added(lags))

        corrected = Semivariances(
            recorded=recorded,
            mixed=lambda lags: model.mixed(lags) + added_variance / 2 - lost(lags),
            rock=model.rock,
        )
        return corrected.with_noise(_LEAST_NOISE * near[1])


def _regression_rows(layout: Layout, terms: int) -> np.ndarray:
    """Each increment, and then so many before it."""
    increments = np.concatenate([np.r_[np.diff(record.values), np.nan] for record in layout.records])
    if len(increments) <= terms:
        return np.zeros((0, terms + 1))
    windows = sliding_window_view(increments, terms + 1)[:, ::-1]
    missing = np.r_[0, np.cumsum(np.isnan(increments))]
    whole = np.flatnonzero(missing[terms + 1 :] == missing[: -terms - 1])
    return windows[whole[:_MOST_ROWS]]


def _whitening_filter(gram: np.ndarray) -> np.ndarray:
    ridged = gram + 1e-12 * gram[0, 0] * np.eye(len(gram))
    weights = np.linalg.solve(ridged, np.eye(len(gram))[0])
    return np.asarray(weights / weights[0])


def fine_scales(layout: Layout, curve: SampleCurve, samples_per_mean: int) -> FineScales | None:
    """None where the variogram predicts each sample as well as the regression does, or the log is too short to tell."""
    terms = _MOST_TERMS
    while len(rows := _regression_rows(layout, terms)) < _ROWS_PER_TERM * terms:
        terms = terms * 3 // 4
        if terms < _LEAST_TERMS:
            return None
    residuals = rows[:, 0]
    if not residuals.any():
        return None
    for _ in range(_REWEIGHTINGS):  # so that a few rough zones do not rule
        local = ndimage.uniform_filter1d(residuals**2, ALPHA_SAMPLES)
        weights = 1 / (local + 0.01 * np.median(residuals[residuals != 0] ** 2))
        gram = (rows.T * weights) @ rows
        fitted = _whitening_filter(gram)
        residuals = rows @ fitted

    step = layout.steps[0]
    modelled = _whitening_filter(linalg.toeplitz(_increment_covariance(curve.__call__, step, terms)))
    gain = len(rows) * math.log((modelled @ gram @ modelled) / (fitted @ gram @ fitted))
    if gain < terms + _SIGNIFICANT * math.sqrt(2 * terms):
        return None
    begins, ends = (2 * np.pi / (period * max(samples_per_mean, _LEAST_MEAN)) for period in _HANDOVER)
    share = np.sin(np.pi / 2 * np.clip((_FREQUENCIES - begins) / (ends - begins), 0, 1)) ** 2
    return FineScales(step, 1 / np.abs(fft.rfft(fitted, 2 * _LAGS)) ** 2, share)
