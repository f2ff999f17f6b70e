"""Whether a log has been through a tool, and how many samples that tool cannot tell apart."""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize, stats

from bayescale.data.frame import ISOTROPIC
from bayescale.data.layout import Layout
from bayescale.data.reshape import longest_whole_mean
from bayescale.likelihood.stencil import Stencil
from bayescale.scaling.design import lattice_design, spaced_shifts
from bayescale.theory.arrays import FAR
from bayescale.theory.band import LEAST_H, Band
from bayescale.theory.curve import Curve, Sum
from bayescale.theory.forms import GREATEST_NU, OneScale, form_number
from bayescale.theory.kriging import contrast_covariance
from bayescale.theory.memory import sample_step
from bayescale.theory.modes import MODES, Modes
from bayescale.theory.tool import TOOL_PER_CUTOFF, Recorded, SampleCurve

_FEATURES = 14  # ten single values, which show the finest scales, and four windows, which hold H and λu in place
_LEAST_FEATURES = 6  # with fewer, three parameters fit anything
_REACH = 1 / 32  # of the log, for the longest window
_ROWS_PER_FEATURE = 6
_MOST_ROWS = 30_000  # more would find a misfit too small to matter
_NOISE_FLOOR = 1e-4  # of the mean square increment, added to data and models alike, so that rounding is no tool
_ROUGHNESS_WINDOW = 33  # values over which W is judged
_LEVEL = 1e-4  # of the test of the plain model: a log without a tool should seldom be given one
# In χ², of a tool over a lower cutoff. A plain log gains the first about 1% of the time, and the second 0.2%.
_SOME_GAIN = 7.0
_CLEAR_GAIN = 10.0
_TOLERATED_LOSS = -4.0  # a tool's own log loses more at most 2% of the time
_PLAIN_PARAMETERS = 3
_MOST_LEVERAGE = 2.0  # rows that follow a great jump would otherwise rule the test
_MOST_CONTRAST = 30.0  # in W. Just after a rougher zone, the errors are mostly what the windows blur of that zone
_USUAL_TOOL = 2.5  # steps: about the shortest response that logs are sampled for
_TOOL_LIKE_CUTOFF = _USUAL_TOOL / TOOL_PER_CUTOFF  # the lower cutoff that it passes for
_SHORT_LOG = 2000  # rows; with fewer, a real tool often gains too little to be clear
_GAIN_OF_NOISE = 2.0  # Akaike's price for the one parameter more
#: Samples to a mean. Noise that no filter has smoothed leaves no bend to find, and needs averaging all the same.
_LEAST_RESOLUTION = 4
_LAGS_PER_FOLD = 6  # in each factor of e
_FURTHER_ON = (2.5, 10.0)  # times the lag: clear of the bend, and mostly short of λu
_SMOOTH_SLOPE = 0.6  # of ln S¹; a log that a tool has smoothed has up to 1, unless noise hides it
_LATEST_PEAK = 16  # steps; a slope that rises only later is the rock's
_LEAST_MEANS = 100  # in the longest record, for a range of lags


class _Found(NamedTuple):
    chi_square: float
    length: float  #: of the lower cutoff or the tool, in steps


def _leverages(contrasts: np.ndarray) -> np.ndarray:
    """Of each row's predictors, over their mean."""
    leverages = (np.linalg.qr(np.diff(contrasts))[0] ** 2).sum(1) + 1e-300
    return np.asarray(leverages / leverages.mean())


def _clear_of_spikes(roughness: np.ndarray, reach: int) -> np.ndarray:
    """The rows with nothing far rougher than themselves within twice the reach behind; at least the better half."""
    roughest = ndimage.maximum_filter1d(roughness, 2 * reach + 1, origin=reach)
    contrast = roughest / roughness
    return np.asarray(contrast <= max(_MOST_CONTRAST, np.median(contrast)))


class _Prediction:
    """How much worse a variogram predicts each value from those before it than the best regression does."""

    def __init__(self, layout: Layout) -> None:
        self.stencil = Stencil(layout, _FEATURES, ISOTROPIC, _REACH)
        held = np.cumprod(self.stencil.available, 1, dtype=bool)
        counts = np.arange(1, _FEATURES + 1)
        # A feature beyond the least must not cost three quarters of the rows.
        enough = held.sum(0) >= np.maximum(_ROWS_PER_FEATURE * counts, len(held) / 4 * (counts > _LEAST_FEATURES))
        self.features = int(enough.sum())
        if self.features < _LEAST_FEATURES:
            return
        rows = np.flatnonzero(held[:, self.features - 1])[:_MOST_ROWS]
        contrasts = self.stencil.contrasts(self.stencil.running_sum(layout.observed), rows)[:, : self.features]
        widths = (self.stencil.far - self.stencil.near + 1)[: self.features]
        self._noise = _NOISE_FLOOR * (1 + np.diag(1 / widths))
        squares = contrasts[:, 0] ** 2
        if not squares.any():
            self.features = 0
            return
        for _ in range(3):
            calmest = 0.01 * np.quantile(squares[squares > 0], 0.25)
            local = ndimage.uniform_filter1d(squares, _ROUGHNESS_WINDOW) + calmest
            kept = _clear_of_spikes(local, int(self.stencil.far[self.features - 1]))
            weighted = (contrasts / np.sqrt(local)[:, None])[kept]
            weighted *= np.sqrt(np.minimum(_MOST_LEVERAGE / _leverages(weighted), 1))[:, None]
            gram = weighted.T @ weighted + self._noise * (weighted[:, 0] ** 2).sum()
            self._best = self._kriging_weights(gram)
            squares = (contrasts @ self._best) ** 2 + _NOISE_FLOOR * contrasts[:, 0] ** 2
        # Where W outruns the weights, the errors grow with the predictors, and χ² is inflated by this much.
        errors = (weighted @ self._best) ** 2
        inflation = max(np.average(errors, weights=_leverages(weighted)) / errors.mean(), 1)
        self.rows = len(weighted)
        self._root = linalg.cholesky(gram * self.rows / (self._best @ gram @ self._best * inflation))

    @staticmethod
    def _kriging_weights(covariance: np.ndarray) -> np.ndarray:
        weights = np.linalg.solve(covariance, np.ones(len(covariance)))
        return weights / weights.sum()

    def _residuals(self, curve: SampleCurve) -> np.ndarray:
        covariance = contrast_covariance(self.stencil.semivariances(curve))[: self.features, : self.features]
        return self._root @ (self._kriging_weights(covariance / covariance[0, 0] + self._noise) - self._best)

    def best(self, model: Callable[..., SampleCurve], start: Sequence[float], bounds: Sequence[tuple]) -> _Found:
        found = optimize.least_squares(
            lambda values: self._residuals(model(*values)), start, bounds=np.transpose(bounds), ftol=1e-4, max_nfev=40
        )
        _, log_length, *_ = found.x
        return _Found(float(2 * found.cost), float(np.exp(log_length)))


def _plain(shape: Modes, step: float, H: float, lower: float, upper: float, noise: float = -FAR) -> Curve:
    """The lengths are logarithms, in steps; and the noise is that of its share."""
    band = Band(1.0, H, lower + np.log(step), lower + upper + np.log(step), shape.p, shape.c)
    curve = Curve(band, 0.0, np.ones(3))
    return curve._replace(nugget=np.exp(noise) * curve(step))


def _blurred(shape: Modes, step: float, H: float, length: float, upper: float, noise: float = -FAR) -> Recorded:
    rock = Curve(Band(1.0, H, -FAR, length + upper + np.log(step), shape.p, shape.c), 0.0, np.ones(3))
    curve = Recorded(rock, length + np.log(step))
    return curve._replace(rock=rock._replace(nugget=np.exp(noise) * curve(step)))


def _classical(
    forms: Sequence[str], step: float, is_blurred: bool, noise: float, length: float, *own: float
) -> SampleCurve:
    """All are logarithms: the noise's share, the tool's length in steps, and each structure's sill, length and ν."""
    rows = zip(np.reshape(own, (-1, 3)), map(form_number, forms), strict=True)
    parts = [OneScale(np.exp(sill), scale + np.log(step), np.exp(nu), form) for (sill, scale, nu), form in rows]
    rock = Curve(reduce(Sum, parts), 0.0, np.ones(3))  # type: ignore[arg-type]
    curve = Recorded(rock, length + np.log(step)) if is_blurred else rock
    rock = rock._replace(nugget=np.exp(noise) * curve(step))
    return Recorded(rock, length + np.log(step)) if is_blurred else rock


def _gain_over_classical(prediction: _Prediction, step: float, forms: Sequence[str]) -> float:
    """In χ², of a tool. Both have noise."""
    bounds = [(-15, 5), (0, 6), *[(-8, 8), (-1, 10), (-3, math.log(GREATEST_NU))] * len(forms)]

    def misfit(is_blurred: bool) -> float:
        model = partial(_classical, forms, step, is_blurred)
        starts = ([-3, 1, *np.ravel([(0, first + 2 * k, -0.3) for k in range(len(forms))])] for first in (0.8, 3))
        return min(prediction.best(model, start, bounds).chi_square for start in starts)

    return misfit(is_blurred=False) - misfit(is_blurred=True)


class Verdict(Enum):
    UNTESTED = auto()  #: too few values are in unbroken runs
    NONE = auto()
    POSSIBLE = auto()  #: a lower cutoff in the rock would explain the smoothing as well
    CLEAR = auto()


class Search(NamedTuple):
    verdict: Verdict
    length: float = math.nan  #: of a tool that is only possible, in steps


def search_for_tool(layout: Layout, nugget: bool, forms: Sequence[str] = ()) -> Search:
    """From the finest scales: whether a plain variogram fits them, and whether a tool fits them better.

    A Gaussian response with no noise is almost exactly a lower cutoff. Where either fits, smoothing that is as long
    as a tool's may be either, and shorter smoothing is left to the rock. A short log can prove nothing, so a usual,
    noisy tool that fits better stays possible.

    If the rock is said to have these classical `forms`, a tool must clearly improve on them. No scaling variogram
    follows a spherical one at the finest scales, so that would otherwise pass for a tool.
    """
    prediction = _Prediction(layout)
    if prediction.features < _LEAST_FEATURES:
        return Search(Verdict.UNTESTED)
    if forms:
        gain = _gain_over_classical(prediction, sample_step(layout), forms)
        return Search(Verdict.CLEAR if gain > _CLEAR_GAIN else Verdict.NONE)

    def best(model: Callable[..., SampleCurve], log_lengths: Sequence[float], least: float, noisy: bool) -> _Found:
        found = []
        for shape in MODES.values():
            bounds = [(LEAST_H + 0.01, shape.p / 2 - 0.01), (least, 6), (0.1, 16), *[(-15, 5)] * noisy]
            for log_length in log_lengths:
                start = [0.1, log_length, 5, *[-3] * noisy]
                found.append(prediction.best(partial(model, shape, sample_step(layout)), start, bounds))
        return min(found)

    plain = best(_plain, (-2, 0.3), -8, nugget)
    if stats.chi2.sf(plain.chi_square, prediction.features - 1 - _PLAIN_PARAMETERS - nugget) < _LEVEL:
        return Search(Verdict.CLEAR)
    blurred = best(_blurred, (1,), 0, nugget)
    gain = plain.chi_square - blurred.chi_square
    if gain > _CLEAR_GAIN:
        return Search(Verdict.CLEAR)
    if plain.chi_square > _CLEAR_GAIN and plain.chi_square - best(_blurred, (1,), 0, True).chi_square > _CLEAR_GAIN:
        return Search(Verdict.CLEAR)
    needed = _TOLERATED_LOSS if plain.length > _TOOL_LIKE_CUTOFF else _SOME_GAIN
    if gain > needed:
        return Search(Verdict.POSSIBLE, blurred.length)
    if prediction.rows < _SHORT_LOG:
        usual = best(_blurred, (np.log(1.4 * _USUAL_TOOL),), np.log(_USUAL_TOOL), True)
        if plain.chi_square - usual.chi_square > _GAIN_OF_NOISE:
            return Search(Verdict.POSSIBLE, usual.length)
    return Search(Verdict.NONE)


def _bend(layout: Layout, longest: int) -> int:
    """The lag, in steps, at which the slope of ln S¹ has fallen halfway from its peak to its level further on."""
    design = lattice_design(layout, [spaced_shifts(1, longest, _LAGS_PER_FOLD * int(np.log(longest) + 1))])
    log_shifts = np.log(design.lags / layout.steps[0])
    if len(log_shifts) < _LAGS_PER_FOLD:
        return 1
    log_s1 = np.log(np.maximum(design.moments(design.data, [1])[0, 0], 1e-300))
    slopes = np.diff(log_s1) / np.diff(log_shifts)
    near, far = (np.interp(log_shifts[1:] + np.log(factor), log_shifts, log_s1) for factor in _FURTHER_ON)
    levels = (far - near) / np.log(_FURTHER_ON[1] / _FURTHER_ON[0])
    peaks = np.maximum.accumulate(slopes)
    is_bend = (peaks > _SMOOTH_SLOPE) & (slopes < peaks) & (slopes < (peaks + levels) / 2)
    if peaks[np.searchsorted(log_shifts[1:-1], np.log(_LATEST_PEAK))] <= _SMOOTH_SLOPE or not is_bend.any():
        return 1
    return round(np.exp(log_shifts[is_bend.argmax() + 1]))


def resolution(layout: Layout, most: float = math.inf, tool_length: float = math.nan) -> int:
    """How many values to average, so that what is left is mostly the rock's, and little of the processing.

    A tool whose length is known to the search has left no processing to hide, and is its own resolution.
    """
    longest = max(len(record.values) for record in layout.records)
    if math.isnan(tool_length):
        wanted = max(_bend(layout, max(longest // 16, 8)), math.ceil(_LEAST_RESOLUTION / layout.coarsen))
    else:
        wanted = round(tool_length)
    allowed = max(len(layout.observed) // _LEAST_MEANS, 1), max(longest // 32, 1)
    return longest_whole_mean(layout, max(int(min(wanted, most, *allowed)), 1))
