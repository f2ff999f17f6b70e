"""Runs along a log that are constant or straight, as where a tool stuck or a gap was filled in."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.reshape import without_copies

KINDS = ("constant", "a straight line")
#: Values. A shorter run does not sway a fit; a longer one passes for the calmest rock of all, and draws α down.
LONG_RUN = 32
_LEAST_SHARE_LEFT = 0.25  # a log with less outside its runs is made of blocks, and they are its data


class Run(NamedTuple):
    record: int
    first: int
    last: int


def _beyond_chance(flags: np.ndarray) -> np.ndarray:
    """(start, stop) of the runs of True that are too long to be chance."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    chance = min(max(lengths[lengths < 12].sum() / max(len(flags) - lengths[lengths >= 12].sum(), 1), 1e-9), 0.9)
    return edges[lengths >= max(10, 2 * math.log(0.01 / (len(flags) + 1)) / math.log(chance))]


def filled_runs(layout: Layout) -> Iterator[tuple[str, Run]]:
    """Each with its kind."""
    constant, straight = KINDS
    for index, record in enumerate(layout.records):
        # A run of limits is no fault.
        slope = np.diff(record.values if record.censored is None else np.where(record.censored, np.nan, record.values))
        distinct = np.diff(np.unique(record.values[np.isfinite(record.values)]))
        if len(distinct) == 0:
            continue
        for first, last in _beyond_chance(slope == 0).tolist():
            yield constant, Run(index, first, last)
        rounding = max(1.01 * distinct.min(), 1e-12 * np.nanmax(np.abs(record.values)))
        for first, stop in _beyond_chance((np.abs(np.diff(slope)) <= rounding) & (slope[1:] != 0)).tolist():
            values = record.values[first : stop + 2]
            if np.ptp(values - np.linspace(values[0], values[-1], len(values))) <= 2 * rounding:
                yield straight, Run(index, first, stop + 1)


def values_within(runs: Sequence[Run]) -> int:
    return sum(run.last - run.first - 1 for run in runs)


def long_runs(layout: Layout) -> list[Run]:
    """Those that a fit takes as gaps."""
    if not layout.is_log:
        return []
    runs = [run for _, run in filled_runs(layout) if run.last - run.first + 1 >= LONG_RUN]
    return runs if values_within(runs) <= (1 - _LEAST_SHARE_LEFT) * len(layout.observed) else []


def without_runs(layout: Layout, runs: Sequence[Run]) -> Layout:
    """The ends of each run stay."""
    if not runs:
        return layout
    records = [record._replace(values=record.values.copy()) for record in layout.records]
    for index, first, last in runs:
        records[index].values[first + 1 : last] = np.nan
    return layout._replace(records=tuple(records))


def samples_of(layout: Layout) -> Layout:
    """The values that a fit takes as measured: not copies of a point, nor the inside of a long run."""
    return without_runs(without_copies(layout), long_runs(layout))
