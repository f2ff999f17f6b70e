"""The order in which targets are drawn, and the sites that each is conditioned on (Vecchia's approximation).

Targets go from coarse to fine, beginning with those farthest from the data. Close ones form a block, which shares
its neighbours and one factorization.
"""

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
_COARSER = (0.5, 2.0, 8.0, 32.0)
_COARSER_NEIGHBOURS = {1: 6, 2: 8, 3: 10}
_BLOCK_SIDE = {1: 8, 2: 4, 3: 3}  # in spacings of its level
_MOST_MEMBERS = 32
_SEARCH_CHUNK = 100_000  # targets, so that the distances to their neighbours take little memory


class Sequence(NamedTuple):
    order: np.ndarray  #: of the targets
    starts: np.ndarray  #: the first site of each block, and the end of the last
    shared: np.ndarray  #: (blocks, slots) of sites, with -1 in an empty slot
    own: np.ndarray  #: (targets, slots)

    def draw(self, positions: np.ndarray, table: Table, values: np.ndarray, blocks: slice = slice(None)) -> None:
        """As `draw_blocks`. Earlier `blocks` must be done by now."""
        first, stop, _ = blocks.indices(len(self.shared))
        starts = self.starts[first : stop + 1]
        draw_blocks(positions, int(self.starts[0]), starts, self.shared[first:stop], self.own, *table, values)


def _data_neighbours(data: Pyramid, centres: np.ndarray, count: int) -> np.ndarray:
    distances, nearest = data.nearest(centres, count)
    distance = np.maximum(distances[:, 0], data.cell)
    each = _COARSER_NEIGHBOURS[centres.shape[1] - 1]
    return np.hstack([nearest, *(data.nearest(centres, each, factor * distance)[1] for factor in _COARSER)])


def each_alone(data: Pyramid, targets: np.ndarray) -> Sequence:
    """For kriging: no target depends on another."""
    count = len(targets)
    shared = _data_neighbours(data, targets, max(_OWN_NEIGHBOURS[targets.shape[1] - 1], _EARLIER_NEIGHBOURS))
    return Sequence(np.arange(count), len(data.points) + np.arange(count + 1), shared, np.zeros((count, 0), np.int32))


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
    shared = data.nearest(targets[order[firsts]], most)[1]
    return Sequence(order, len(data.points) + np.r_[0, np.cumsum(sizes)], shared, np.zeros((len(order), 0), np.int32))


def _block_starts(is_first: np.ndarray) -> np.ndarray:
    index = np.arange(len(is_first))
    place_in_block = index - np.maximum.accumulate(index * is_first)
    return np.r_[np.flatnonzero(place_in_block % _MOST_MEMBERS == 0), len(index)]


def nearby_sequence(data: Pyramid, targets: np.ndarray, distances: np.ndarray) -> Sequence:
    dim = targets.shape[1] - 1
    levels, cell = _target_levels(data, targets, distances)
    keys = cell_keys(targets, _BLOCK_SIDE[dim] * cell * 2.0 ** levels[:, None])
    order = np.lexsort((-distances, keys, targets[:, -1], -levels))
    levels = levels[order]
    keys = keys[order]
    targets = targets[order]
    starts = _block_starts(np.r_[True, (np.diff(keys) != 0) | (np.diff(levels) != 0) | (np.diff(targets[:, -1]) != 0)])
    centres = np.add.reduceat(targets, starts[:-1]) / np.diff(starts)[:, None]

    sites = np.vstack([data.points, targets])
    own = np.empty((len(targets), _OWN_NEIGHBOURS[dim]), np.int32)
    earlier = np.empty((len(centres), _EARLIER_NEIGHBOURS), np.int32)
    search = data.search()
    for level in np.unique(levels)[::-1]:
        blocks = levels[starts[:-1]] == level
        earlier[blocks] = search.nearest(centres[blocks], _EARLIER_NEIGHBOURS)[1]
        members = np.flatnonzero(levels == level)
        search = Search(sites, np.arange(len(data.points) + members[-1] + 1), data.record_gap)
        for part in np.array_split(members, len(members) // _SEARCH_CHUNK + 1):
            own[part] = search.nearest(targets[part], own.shape[1])[1]
    shared = np.hstack([earlier, _data_neighbours(data, centres, _DATA_NEIGHBOURS)])
    return Sequence(order, len(data.points) + starts, shared, own)


def kriged(
    data: Pyramid, values: np.ndarray, targets: np.ndarray, table: Table, sequence: Sequence | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of ordinary kriging: the draws whose innovations are 0, and 1 more."""
    both = np.vstack([np.c_[values, values], np.tile([0.0, 1.0], (len(targets), 1))])
    positions = np.vstack([data.points[:, :-1], targets[:, :-1]])
    (sequence or each_alone(data, targets)).draw(positions, table, both)
    mean, one_above = both[len(values) :].T
    return mean, one_above - mean
