"""Decide whether coordinates lie on a lattice, allowing for gaps, rounding and jitter."""

from typing import NamedTuple

import numpy as np

from bayescale.data.limits import LIMITS

JITTER = 0.12  # of a step
_LONG_GAP = 12  # a gap of more steps than this is rounded to the lattice


class Lattice(NamedTuple):
    cells: np.ndarray  #: (n, dim)
    steps: tuple[float, ...]  #: NaN along an axis with one position


def _axis(x: np.ndarray) -> tuple[np.ndarray, float] | None:
    positions, inverse = np.unique(x, return_inverse=True)
    if len(positions) == 1:
        return inverse, np.nan
    gaps = np.diff(positions)
    rough = np.quantile(gaps, 0.25, method="lower")
    unit = np.abs(gaps / rough - 1) < 2.5 * JITTER
    step = gaps[unit].mean()
    counts = np.round(gaps / step)
    short = counts <= _LONG_GAP
    off = np.abs(gaps / step - counts)[short] > JITTER
    if unit.mean() >= 0.3 and off.mean() <= 0.002 and counts.min() >= 1 and counts.sum() < LIMITS["values"]:
        return np.r_[0, np.cumsum(counts)].astype(int)[inverse], step
    # Coarsely rounded positions have uneven steps, but stay near an even row.
    step = gaps.mean()
    if len(positions) > 50 and np.ptp(positions / step - np.arange(len(positions))) < 0.7:
        return inverse, step
    return None


def find_lattice(coords: np.ndarray, is_expected: bool = False) -> Lattice | None:
    """The lattice that holds `coords` (n, dim), unless it is mostly empty or many positions repeat.

    A line, or a map that `is_expected` to be a lattice, may be emptier.
    """
    axes = [_axis(column) for column in coords.T]
    found = [axis for axis in axes if axis is not None]
    if len(found) < len(axes):
        return None
    index = np.stack([axis[0] for axis in found], 1)
    shape = index.max(0) + 1
    cells = np.prod(shape.astype(float))
    if cells > min(len(coords) * (20 if len(axes) == 1 or is_expected else 2.5), LIMITS["values"]):
        return None
    repeats = len(coords) - np.count_nonzero(np.bincount(np.ravel_multi_index(tuple(index.T), shape)))
    if repeats > (max(1, 0.01 * len(coords)) if len(axes) == 1 else 0):
        return None
    return Lattice(index, tuple(float(f"{axis[1]:.10g}") for axis in found))
