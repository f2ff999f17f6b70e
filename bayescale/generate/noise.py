"""A tool's noise, where it does not grow in proportion to W."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bayescale.theory.tool import Recorded


class NoiseLaw(NamedTuple):
    """The noise has the variance nugget × factor × W^exponent."""

    exponent: float
    factor: float


def tool_noise(curve: Recorded, step: float, law: NoiseLaw, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """On the ring that `w`, shaped (count, size), is given on."""
    size = w.shape[1]
    correlation = curve.noise_correlation(np.log(np.arange(1, size // 2 + 1) * step))
    spectrum = np.maximum(fft.dct(np.r_[1, correlation], 1), 0)
    white = rng.standard_normal(w.shape) * np.sqrt(curve.rock.nugget * law.factor * w**law.exponent)
    return np.asarray(fft.irfft(fft.rfft(white) * np.sqrt(spectrum), size))
