"""A W with memory, on the ring that a log is drawn on."""

import numpy as np
from scipy import fft

from bayescale.theory.memory import Memory
from bayescale.theory.subordinators import FAMILIES, SCORES


class MemoryRing:
    """`size` values, each `samples` samples from the last. W goes on changing beyond the log's ends."""

    def __init__(self, memory: Memory, size: int, samples: int) -> None:
        self.size = size
        correlation = memory.correlation(size // 2 * samples + 1)[::samples]
        self.filter = np.sqrt(np.maximum(fft.dct(correlation, 1), 0))

    def draw(self, count: int, rng: np.random.Generator, family: str, alpha: float) -> np.ndarray:
        scores = fft.irfft(fft.rfft(rng.standard_normal((count, self.size))) * self.filter, self.size)
        return np.exp(np.interp(scores, SCORES, FAMILIES[family].log_quantiles(alpha)))
