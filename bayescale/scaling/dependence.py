"""How much less a dependent series says than as many independent values."""

import numpy as np


def block_sums(series: np.ndarray, blocks: int) -> np.ndarray:
    return np.add.reduceat(series, np.linspace(0, series.shape[-1], blocks + 1)[:-1].astype(int), -1)


def design_effect(series: np.ndarray, least_blocks: int = 16) -> np.ndarray:
    """The variance of the mean along the last axis, over that for independent values; at least 1.

    It is the greatest over block lengths, since long memory shows only in long blocks.
    """
    centred = series - series.mean(-1, keepdims=True)
    total = (centred**2).sum(-1) + 1e-300
    effect = np.ones(series.shape[:-1])
    for blocks in (least_blocks, 3 * least_blocks, 9 * least_blocks):
        if blocks < series.shape[-1]:
            effect = np.maximum(effect, (block_sums(centred, blocks) ** 2).sum(-1) / total * blocks / (blocks - 1))
    return effect
