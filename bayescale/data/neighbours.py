"""An order for scattered points, from coarse to fine, and the earlier points that each block leans on."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayescale.data.frame import Frame
from bayescale.data.segments import clusters
from bayescale.runtime import cores

MEMBERS = 16  # points that share one set of neighbours, and so one factorization
_WORTH_THREADS = 20_000  # neighbours in one search, which then takes some milliseconds


class Blocks(NamedTuple):
    points: np.ndarray  #: (blocks, slots): the neighbours, then the members; -1 in an empty slot
    member: np.ndarray  #: (blocks, MEMBERS): which of the last slots are filled


def ordering(coords: np.ndarray) -> list[list[np.ndarray]]:
    """Levels that approach the max-min order, each halving the spacing, and each cut into clusters."""
    unit = (coords - coords.min(0)) / max(np.ptp(coords, axis=0).max(), 1e-300) * (1 - 1e-9)
    taken = np.zeros(len(coords), bool)
    levels = []
    for depth in range(1, 21):
        if taken.mean() > 0.6:
            break
        scaled = unit * 2**depth
        cell = np.ravel_multi_index(tuple(scaled.astype(int).T), (2**depth,) * coords.shape[1])
        ranked = np.lexsort((((scaled % 1 - 0.5) ** 2).sum(1), ~taken, cell))
        first = ranked[np.r_[True, np.diff(cell[ranked]) != 0]]
        levels.append(first[~taken[first]])
        taken[first] = True
    levels.append(np.flatnonzero(~taken))
    return [[level[part] for part in clusters(coords[level], MEMBERS)] for level in levels if len(level)]


def _nearest(coords: np.ndarray, among: np.ndarray, to: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    workers = cores() if len(to) * k > _WORTH_THREADS else 1
    distance, index = KDTree(coords[among]).query(coords[to], range(1, min(k, len(among)) + 1), workers=workers)
    return distance, among[index]


def blocks(coords: np.ndarray, frame: Frame, head: int, count: int) -> tuple[np.ndarray, Blocks]:
    """About the first `head` points, to be treated jointly, and blocks with `count` neighbours for the rest.

    The order does not depend on the `frame`, so that it defines one model; only the neighbours do.
    """
    levels = ordering(coords)
    parts = [part for level in levels for part in level]
    order = np.concatenate(parts)
    sizes = np.cumsum([len(part) for part in parts])
    head = int(sizes[sizes <= head].max(initial=sizes[0]))
    position = np.argsort(order)
    scaled = frame.isotropic(coords - coords.min(0))
    rows = []
    done = 0
    for level in levels:
        own = np.concatenate(level)
        if done + len(own) > head:
            found = [_nearest(scaled, among, own, count) for among in (order[:done], own) if len(among)]
            distance, index = (np.concatenate(pair, 1) for pair in zip(*found, strict=True))
        for part in level:
            start = position[part[0]]
            if start < head:
                continue
            mine = slice(start - done, start - done + len(part))
            near = np.where(position[index[mine]] < start, distance[mine], np.inf)
            ranked = np.argsort(near, 1, kind="stable")
            # Each member's nearest, then each one's second nearest, and so on.
            wanted = np.take_along_axis(index[mine], ranked, 1).T.ravel()
            wanted = wanted[position[wanted] < start]
            chosen = wanted[np.sort(np.unique(wanted, return_index=True)[1])][:count]
            row = np.full(count + MEMBERS, -1)
            row[: len(chosen)] = chosen
            row[count : count + len(part)] = part
            rows.append(row)
        done += len(own)
    points = np.array(rows, int).reshape(-1, count + MEMBERS)
    return order[:head], Blocks(points, points[:, count:] >= 0)
