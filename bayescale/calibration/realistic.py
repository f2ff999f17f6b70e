"""Logs as a file holds them, made without the package's model of the tool or of W.

The rock is drawn on a grid four times finer than the log. Its roughness changes down to a few samples, and acts both
ways along the log. A response of any of four shapes reads it, and the reading gets noise, filters and rounding.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, ndimage, signal, special

from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import FAMILIES, SCORES

_FINER = 4
_ROUGHNESS_RANGE = (4.0, 1500.0)  # in steps, over which the roughness is log-correlated
_RESPONSE_LENGTHS = (2.5, 6.0)  # in steps: those of neutron and density tools at the usual half foot
_RESPONSES = ("gaussian", "box", "triangle", "lagging")
_NOISE_SHARES = (0.05, 0.5)  # of the median size of the increments over one response
_LOGGED_STEP = 0.1524 / 0.1  # half a foot, in the steps of a log that is delivered at 0.1 m
_RESAMPLED_SHARE = 1 / 3
_FILTERED_SHARE = 3 / 4
_ROUNDING = 0.03  # of the median increment, which leaves a few percent of the increments at zero


class Acquisition(NamedTuple):
    response: str
    length: float  #: in the tool's own steps
    noise: float
    filtered: bool
    resampled: bool


#: The kinds of realistic log. All but the first hold one thing fixed, to show what it costs.
KINDS: dict[str, dict[str, Any]] = {
    "realistic": {},
    "box": {"response": "box"},
    "triangle": {"response": "triangle"},
    "lagging": {"response": "lagging"},
    "filtered-noise": {"filtered": True, "noise": _NOISE_SHARES[1]},
    "resampled": {"resampled": True},
}


def random_acquisition(kind: str, rng: np.random.Generator) -> Acquisition:
    return Acquisition(
        response=str(rng.choice(_RESPONSES)),
        length=rng.uniform(*_RESPONSE_LENGTHS),
        noise=np.exp(rng.uniform(*np.log(_NOISE_SHARES))),
        filtered=rng.random() < _FILTERED_SHARE,
        resampled=rng.random() < _RESAMPLED_SHARE,
    )._replace(**KINDS[kind])


def _response(name: str, length: float) -> np.ndarray:
    """Weights on the fine grid, with the spread of a running mean of `length` of its cells."""
    sd = length / np.sqrt(12)
    offsets = np.arange(-np.ceil(8 * sd), np.ceil(8 * sd) + 1)
    shapes = {
        "gaussian": np.exp(-((offsets / sd) ** 2) / 2),
        "box": np.clip(length / 2 + 0.5 - np.abs(offsets), 0, 1),
        "triangle": np.maximum(np.sqrt(6) * sd - np.abs(offsets), 0),
        "lagging": np.exp(-np.abs(offsets) / sd) * (offsets >= 0),  # a rate meter's time constant
    }
    return shapes[name] / shapes[name].sum()


def _coloured(noise: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """By the symmetric filter that gives white noise on a ring this covariance, at lags up to half the ring."""
    return np.asarray(fft.irfft(fft.rfft(noise) * np.sqrt(np.maximum(fft.dct(covariance, 1), 0)), len(noise)))


def _rock(curve: Curve, spacing: float, count: int, family: str, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """At least `count` values, `spacing` apart, cut from a longer ring."""
    half = fft.next_fast_len(max(2 * count, 4 * _FINER * int(_ROUGHNESS_RANGE[1])), real=True)
    lags = np.arange(half + 1.0)
    shortest, longest = np.array(_ROUGHNESS_RANGE) * _FINER
    log_correlated = np.r_[1, (special.exp1(lags[1:] / longest) - special.exp1(lags[1:] / shortest))]
    log_correlated[1:] /= np.log(longest / shortest)
    scores = _coloured(rng.standard_normal(2 * half), log_correlated)
    roughness = np.exp(np.interp(scores, SCORES, FAMILIES[family].log_quantiles(alpha)) / 2)
    gamma = curve(np.abs(np.arange(-1.0, half + 2)) * spacing)
    return np.cumsum(_coloured(roughness * rng.standard_normal(2 * half), np.diff(gamma, 2))[:count])


def realistic_log(
    curve: Curve,
    step: float,
    count: int,
    family: str,
    alpha: float,
    acquisition: Acquisition,
    rng: np.random.Generator,
    mean: np.ndarray | None = None,
) -> np.ndarray:
    """`alpha` is of the roughness at its finest scale, which no fit sees. `mean` is the rock's, at each sample."""
    stretch = _LOGGED_STEP if acquisition.resampled else 1.0
    logged = int(count / stretch) + 2
    response = _response(acquisition.response, acquisition.length * _FINER)
    rock = _rock(curve, step * stretch / _FINER, logged * _FINER + len(response), family, alpha, rng)
    if mean is not None:
        sample_of_cell = (np.arange(len(rock)) - len(response) // 2) * stretch / _FINER
        rock += pd.Series(mean).ffill().bfill().to_numpy()[sample_of_cell.round().astype(int).clip(0, count - 1)]
    values = signal.convolve(rock, response, "valid")[::_FINER][:logged]
    shift = round(acquisition.length)
    values = values + acquisition.noise * np.median(np.abs(values[shift:] - values[:-shift])) * rng.normal(size=logged)
    if acquisition.filtered:
        values = ndimage.uniform_filter1d(values, 3)
    values = np.interp(np.arange(count) / stretch, np.arange(logged), values)
    unit = _ROUNDING * np.median(np.abs(np.diff(values)))
    return np.asarray(np.round(values / unit) * unit)
