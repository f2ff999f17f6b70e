"""Values that are only limits: under a detection limit, over the top of a scale, or on a floor or a ceiling."""

import math
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
from scipy.special import ndtr, ndtri

from bayescale.data.layout import Layout
from bayescale.errors import InputError

AT_MOST = -1
AT_LEAST = 1
#: The common limit of a side covers this share of its limits, so that one coarse analysis does not hide all detail.
_SHARE_COVERED = 0.95
_GOLDEN = (math.sqrt(5) - 1) / 2  # any run of its multiples has fractions that are spread evenly


class Bounds(NamedTuple):
    """No value can be outside them."""

    floor: float = -math.inf
    ceiling: float = math.inf

    def flags_of(self, values: np.ndarray) -> np.ndarray:
        """A value on a bound is a limit: the field behind it may lie anywhere beyond."""
        return np.select([values <= self.floor, values >= self.ceiling], [AT_MOST, AT_LEAST], 0)

    def are_unknown(self, values: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """Which are only limits. A value on a bound is flagged too, but is known."""
        return np.asarray((flags != 0) & (self.flags_of(values) == 0))


def checked_flags(given: Any, values: np.ndarray) -> np.ndarray | None:
    """-1, 0 or +1 for each value; None if none is a limit."""
    flags = np.asarray(given)
    meaning = "-1 for a value that is at most the one given, +1 for at least, and 0 for a measurement"
    if flags.dtype.kind == "b":
        raise InputError(f"censored is True or False, which does not say on which side; give {meaning}.")
    if flags.shape != values.shape:
        raise InputError(f"censored has the shape {flags.shape}, and values {values.shape}; give one flag for each.")
    present = np.isfinite(values)
    if not np.isin(flags[present], (AT_MOST, 0, AT_LEAST)).all():
        raise InputError(f"censored holds other things than flags; give {meaning}.")
    flags = np.where(present, flags, 0).astype("int8")
    flags.flags.writeable = False
    return flags if flags.any() else None


def recording_limits(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For each observed value, the least and the greatest that a record could show there.

    A file does not say what limit a measured value had. So all are given one limit on each side, and the data, like
    whatever they are compared with, are cut there (Helsel, 2012, Statistics for Censored Environmental Data).
    """
    values = layout.observed
    flags = layout.flags
    ends = []
    for side in (AT_MOST, AT_LEAST):
        own = np.where(flags == side, -side * values, -np.inf)
        common = np.quantile(own[flags == side], _SHARE_COVERED, method="lower") if (flags == side).any() else -np.inf
        ends.append(-side * np.maximum(own, common))
    return ends[0], ends[1]


def with_tails_extended(layout: Layout) -> np.ndarray:
    """The observed values, with the limits spread out along the normal probability plot.

    This guesses the histogram, and no single value: one limit hardly moves, and many make a long tail. It is like
    Helsel's regression on order statistics, with the slope that the plot has just short of the limits.
    """
    extended = layout.observed
    count = len(extended)
    for side in (AT_MOST, AT_LEAST):
        is_limit = layout.flags == side
        if not is_limit.any():
            continue
        outward = side * layout.observed
        limits = outward[is_limit]
        shares_beyond = (count - np.searchsorted(np.sort(outward), limits)) / (count + 1)
        scores = -ndtri(shares_beyond)
        slope = np.median(limits) - np.quantile(outward, ndtr(np.median(scores) - 1))
        fractions = np.maximum((0.5 + _GOLDEN * np.arange(len(limits))) % 1, 0.5 / len(limits))
        further = -ndtri(fractions * shares_beyond) - scores
        extended[is_limit] = side * (limits + max(slope, 0.0) * further)
    return extended


def count_text(layout: Layout) -> str:
    """Such as "994 under a limit and 3 over one"."""
    under, over = (int(np.count_nonzero(layout.flags == side)) for side in (AT_MOST, AT_LEAST))
    if under and over:
        return f"{under:,} under a limit and {over:,} over one"
    return f"{under:,} under a limit" if under else f"{over:,} over a limit"


def as_measured_text(layout: Layout) -> str:
    return (
        f"Values that are only limits ({count_text(layout)}) are taken here as if measured at them, which understates "
        "the variability. `fit` allows for them."
    )


def warn_of_limits(layout: Layout) -> None:
    """For a public function that takes them as measurements, and whose result has no place for warnings."""
    if layout.has_limits:
        warn(as_measured_text(layout), stacklevel=3)
