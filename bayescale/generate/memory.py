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
        log_quantiles = FAMILIES[family].log_quantiles(alpha)
        # The nodes are even, so this needs none of the searching that `np.interp` would spend its time on.
        positions = (np.clip(scores, SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
        nodes = positions.astype(int)
        rises = np.append(np.diff(log_quantiles), 0.0)
        return np.exp(log_quantiles[nodes] + (positions - nodes) * rises[nodes])
