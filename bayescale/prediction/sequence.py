"""The order in which targets are drawn, and the sites that each is conditioned on (Vecchia's approximation).

Targets go from coarse to fine, beginning with those farthest from the data. Close ones form a block, which shares
its neighbours and one factorization.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayescale.prediction.pyramid import FINEST, Pyramid, Search, cell_keys, levels_of, typical_spacing
from bayescale.prediction.semivariances import Table
from bayescale.prediction.solver import draw_blocks

#: By dimension. A filtered log needs many, since its finest scales are told from differences of a high order.
_OWN_NEIGHBOURS = {1: 48, 2: 14, 3: 20}
_EARLIER_NEIGHBOURS = 40  # of a block's centre, among the data and the coarser targets
_DATA_NEIGHBOURS = 12  # among the data alone
#: Further data are taken from levels whose spacing is so many times the block's distance from them.
_COARSER = (0.125, 0.5, 2.0, 8.0)
_COARSER_NEIGHBOURS = {1: 6, 2: 8, 3: 10}
_BLOCK_SIDE = {1: 8, 2: 4, 3: 3}  # in spacings of its level
_MOST_MEMBERS = 32
_USUAL_SITES = 90  # of a block, with the numbers of neighbours above
#: Sites cubed, over the blocks of a level and all passes: about half a second. A level with few blocks, on which all
#: the finer ones rest, spends it on more neighbours.
_LEVEL_BUDGET = 1e10
_MOST_BREADTH = 12.0
_BLOCKS_PER_STAGE = 4000  # so that a search takes little memory, and progress is seen


class Stage(NamedTuple):
    """Consecutive blocks."""

    starts: np.ndarray  #: the first site of each, and the end of the last
    shared: np.ndarray  #: (blocks, slots) of sites, with -1 in an empty slot
    own: np.ndarray  #: (members, slots)


class Sequence(NamedTuple):
    order: np.ndarray  #: of the targets
    stages: list[Stage]
    error_variances: np.ndarray  #: of the data

    def draw(
        self, positions: np.ndarray, table: Table, values: np.ndarray, advance: Callable[[float], None] | None = None
    ) -> None:
        """As `draw_blocks`. `advance` is given the share of the targets in each stage."""
        for stage in self.stages:
            draw_blocks(positions, self.error_variances, *stage, *table, values)
            if advance is not None:
                advance(len(stage.own) / len(self.order))


def _data_neighbours(data: Pyramid, centres: np.ndarray, count: int, breadth: float = 1.0) -> np.ndarray:
    distances, nearest = data.nearest(centres, round(count * breadth))
    distance = np.maximum(distances[:, 0], data.cell)
    each = round(_COARSER_NEIGHBOURS[centres.shape[1] - 1] * breadth)
    return np.hstack([nearest, *(data.nearest(centres, each, factor * distance)[1] for factor in _COARSER)])


def _without_own(data: Pyramid, order: np.ndarray, sizes: np.ndarray, shared: np.ndarray) -> Sequence:
    starts = len(data.points) + np.r_[0, np.cumsum(sizes)]
    return Sequence(order, [Stage(starts, shared, np.zeros((len(order), 0), np.int32))], data.error_variances)


def each_alone(data: Pyramid, targets: np.ndarray) -> Sequence:
    """For kriging: no target depends on another."""
    shared = _data_neighbours(data, targets, max(_OWN_NEIGHBOURS[targets.shape[1] - 1], _EARLIER_NEIGHBOURS))
    return _without_own(data, np.arange(len(targets)), np.ones(len(targets), int), shared)


def _target_levels(data: Pyramid, targets: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, float]:
    """Each target is about cell × 2^level from the data and from the targets of higher levels."""
    cell = min(data.cell, typical_spacing(targets))
    from_data = np.floor(np.log2(np.maximum(distances / cell, 2.0**FINEST)) + 1e-6).astype(int)
    return np.minimum(levels_of(targets, cell, from_data), from_data), cell


def exact_sequence(data: Pyramid, targets: np.ndarray, distances: np.ndarray) -> Sequence:
    """One block for each record, conditioned on all of its data."""
    levels, _ = _target_levels(data, targets, distances)
    order = np.lexsort((-distances, -levels, targets[:, -1]))
    _, firsts, sizes = np.unique(targets[order, -1], return_index=True, return_counts=True)
    most = int(np.unique(data.points[:, -1], return_counts=True)[1].max())
    return _without_own(data, order, sizes, data.nearest(targets[order[firsts]], most)[1])


def _block_starts(targets: np.ndarray, keys: np.ndarray) -> np.ndarray:
    is_first = np.r_[True, (np.diff(keys) != 0) | (np.diff(targets[:, -1]) != 0)]
    index = np.arange(len(is_first))
    place_in_block = index - np.maximum.accumulate(index * is_first)
    return np.r_[np.flatnonzero(place_in_block % _MOST_MEMBERS == 0), len(index)]


def _level_stages(
    data: Pyramid, sites: np.ndarray, starts: np.ndarray, earlier: Search, current: Search, passes: int
) -> Iterator[Stage]:
    """`earlier` searches the sites before this level, and `current` its own too."""
    blocks = len(starts) - 1
    breadth = float(np.clip((_LEVEL_BUDGET / blocks / passes) ** (1 / 3) / _USUAL_SITES, 1, _MOST_BREADTH))
    for first in range(0, blocks, _BLOCKS_PER_STAGE):
        bounds = starts[first : first + _BLOCKS_PER_STAGE + 1]
        members = sites[bounds[0] : bounds[-1]]
        centres = np.add.reduceat(members, bounds[:-1] - bounds[0]) / np.diff(bounds)[:, None]
        nearby = earlier.nearest(centres, round(_EARLIER_NEIGHBOURS * breadth))[1]
        own = current.nearest(members, round(_OWN_NEIGHBOURS[sites.shape[1] - 1] * breadth))[1]
        yield Stage(bounds, np.hstack([nearby, _data_neighbours(data, centres, _DATA_NEIGHBOURS, breadth)]), own)


def nearby_sequence(data: Pyramid, targets: np.ndarray, distances: np.ndarray, passes: int) -> Sequence:
    """To be drawn in so many `passes`."""
    levels, cell = _target_levels(data, targets, distances)
    keys = cell_keys(targets, _BLOCK_SIDE[targets.shape[1] - 1] * cell * 2.0 ** levels[:, None])
    order = np.lexsort((-distances, keys, targets[:, -1], -levels))
    sites = np.vstack([data.points, targets[order]])
    stages: list[Stage] = []
    earlier = data.search()
    done = len(data.points)
    for members in np.split(order, np.flatnonzero(np.diff(levels[order])) + 1):
        starts = done + _block_starts(targets[members], keys[members])
        done += len(members)
        current = Search(sites, np.arange(done), data.record_gap)
        stages += _level_stages(data, sites, starts, earlier, current, passes)
        earlier = current
    return Sequence(order, stages, data.error_variances)


def kriged(
    data: Pyramid, values: np.ndarray, targets: np.ndarray, table: Table, sequence: Sequence | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of ordinary kriging: the draws whose innovations are 0, and 1 more."""
    both = np.vstack([np.c_[values, values], np.tile([0.0, 1.0], (len(targets), 1))])
    positions = np.vstack([data.points[:, :-1], targets[:, :-1]])
    (sequence or each_alone(data, targets)).draw(positions, table, both)
    mean, one_above = both[len(values) :].T
    return mean, one_above - mean
