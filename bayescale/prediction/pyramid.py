"""The data at every coarseness, so that a neighbourhood reaches past the nearest borehole.

Distances are in the variogram's metric. A last coordinate puts the records so far apart that no search joins them.
"""

import numpy as np
from scipy.spatial import KDTree

from bayescale.runtime import cores

#: Large odd numbers, which mix a cell's indices into one key.
_MIXERS = np.array([0x1E3779B97F4A7C15, 0x3F58476D1CE4E5B9, 0x14D049BB133111EB, 0x2545F4914F6CDD1D])
#: The level of a point that shares even the finest cell with another.
FINEST = -1
#: Data that are closer together than their distance from a target over this add little, so they are thinned.
THINNING = 16
_TOP = 60  # doublings of a cell, which no set of positions outspans
_SPACING_SAMPLE = 5000
_RADII_SAMPLE = 30
_THREADED_SEARCH = 2000  # points, from which threads repay their start


def cell_keys(points: np.ndarray, side: float | np.ndarray) -> np.ndarray:
    """Equal for the points in one cube of this side. A lattice of that step has a point in the middle of each."""
    cells = np.floor(points / side + 0.5).astype(np.int64)
    return np.asarray(cells @ _MIXERS[: points.shape[1]])


def first_of_each(keys: np.ndarray, *preferences: np.ndarray) -> np.ndarray:
    """For each key, the index of its entry with the least preferences. The first of those counts most."""
    ranked = np.lexsort((*preferences[::-1], keys))
    return ranked[np.r_[True, keys[ranked[1:]] != keys[ranked[:-1]]]]


def levels_of(points: np.ndarray, cell: float, priority: np.ndarray | None = None) -> np.ndarray:
    """For each point, the greatest k at which it stands for its cube of side cell × 2^k."""
    levels = np.full(len(points), FINEST)
    standing = np.arange(len(points))
    extent = np.abs(points[:, :-1]).max()
    for level in range(_TOP):
        side = cell * 2.0**level
        within = points[standing, :-1] / side
        off_centre = ((within - np.floor(within + 0.5)) ** 2).sum(1)
        preferences = (off_centre,) if priority is None else (-priority[standing], off_centre)
        standing = standing[first_of_each(cell_keys(points[standing], side), *preferences)]
        levels[standing] = level
        if side > extent:
            break
    return levels


class Search:
    """Among the `members` of some points."""

    def __init__(self, points: np.ndarray, members: np.ndarray, record_gap: float) -> None:
        self._tree = KDTree(points[members], balanced_tree=False, compact_nodes=False)
        self._members = np.r_[members, -1].astype(np.int32)
        self._within = record_gap / 2

    def nearest(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Distances and indices, the nearest first. Where a record runs out, they are infinite and -1."""
        workers = cores() if len(points) > _THREADED_SEARCH else 1
        distances, found = self._tree.query(points, range(1, count + 1), 0, 2, self._within, workers)
        return distances, self._members[found]


def typical_spacing(points: np.ndarray) -> float:
    """The median distance from a position to the nearest other one; infinite if there is none."""
    sample = points[:: len(points) // _SPACING_SAMPLE + 1]
    distances = KDTree(points, balanced_tree=False, compact_nodes=False).query(sample, range(2, 10))[0]
    return float(np.median(np.where(distances > 0, distances, np.inf).min(1)))


class Pyramid:
    """Level k holds about one datum in each cube of side cell × 2^k."""

    def __init__(
        self,
        points: np.ndarray,
        cell: float,
        record_gap: float,
        error_variances: np.ndarray,
        levels: np.ndarray | None = None,
    ) -> None:
        self.points = points
        self.error_variances = error_variances
        self.cell = cell
        self.record_gap = record_gap
        self.levels = levels_of(points, cell) if levels is None else levels
        self._top = int(self.levels.max())
        self._searches: dict[int, Search] = {}

    def subset(self, kept: np.ndarray) -> "Pyramid":
        return Pyramid(self.points[kept], self.cell, self.record_gap, self.error_variances[kept], self.levels[kept])

    def typical_radii(self, count: int) -> np.ndarray:
        """The distance from a datum to its nearest, its second nearest and so on: the median over a few data."""
        distances, _ = self.nearest(self.points[:: len(self.points) // _RADII_SAMPLE + 1], count + 1)
        return np.minimum(np.median(distances[:, 1:], 0), self.record_gap)

    def level_at(self, spacing: np.ndarray | float) -> np.ndarray:
        """The level whose data are about this far apart. Level 0 is hardly thinner than all the data."""
        level = np.minimum(np.round(np.log2(np.maximum(spacing, self.cell) / self.cell)), self._top).astype(int)
        return np.where(level > 0, level, FINEST)

    def search(self, level: int = FINEST) -> Search:
        if level not in self._searches:
            self._searches[level] = Search(self.points, np.flatnonzero(self.levels >= level), self.record_gap)
        return self._searches[level]

    def nearest(
        self, points: np.ndarray, count: int, spacing: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Among data thinned to about this `spacing`, which may differ from point to point."""
        levels = np.broadcast_to(self.level_at(spacing), len(points))
        distances = np.empty((len(points), count))
        found = np.empty((len(points), count), np.int32)
        for level in np.unique(levels).tolist():
            rows = levels == level
            distances[rows], found[rows] = self.search(level).nearest(points[rows], count)
        return distances, found
