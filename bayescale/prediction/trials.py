"""Holes cut in the data, whose centres are then kriged from the rest. They show the errors that prediction makes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayescale.prediction.pyramid import Pyramid
from bayescale.prediction.semivariances import Table
from bayescale.prediction.sequence import Sequence, each_alone, kriged

_RADIUS_FACTOR = 2.5  # from one size of hole to the next
_LARGEST_RADIUS = 0.15  # of the data's extent
_CENTRES = 1500  # of each size, which fix a standard deviation to a few per cent
_SHARE_REMOVED = 0.12  # at once: little enough to leave most holes apart
_MOST_ROUNDS = 24
#: Data closer together than a hole's radius over this add little, so they are thinned.
THINNING = 16


class Holes(NamedTuple):
    """One round of them."""

    data: Pyramid  #: what is left
    values: np.ndarray
    centres: np.ndarray
    truth: np.ndarray
    error_variances: np.ndarray  #: of `truth`
    distances: np.ndarray  #: from each centre to what is left
    weight: float  #: of each centre; below 1 where the holes of different rounds overlap
    sequence: Sequence

    def errors(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """Of kriging, and their standard deviations by the variogram and any known errors."""
        mean, sd = kriged(self.data, self.values, self.centres, table, self.sequence)
        return self.truth - mean, np.hypot(sd, np.sqrt(self.error_variances))


def radii(data: Pyramid, reach: float) -> list[float]:
    """From holes of one position to those as large as `reach`, if the data are wide enough."""
    extent = float(np.linalg.norm(np.ptp(data.points[:, :-1], axis=0)))
    found = [data.cell / 2]
    radius = data.cell * _RADIUS_FACTOR
    while radius < min(reach * _RADIUS_FACTOR, _LARGEST_RADIUS * extent):
        found.append(radius)
        radius *= _RADIUS_FACTOR
    return found


def holes(data: Pyramid, values: np.ndarray, radius: float, rng: np.random.Generator) -> Iterator[Holes]:
    thinned = np.flatnonzero(data.levels >= data.level_at(radius / THINNING))
    tree = KDTree(data.points[thinned], balanced_tree=False)
    candidates = rng.permutation(len(thinned))[:_CENTRES]
    in_a_hole = float(np.mean(tree.query_ball_point(tree.data[candidates[:100]], radius, return_length=True)))
    at_once = max(int(_SHARE_REMOVED * len(thinned) / in_a_hole), 1)
    candidates = candidates[: at_once * _MOST_ROUNDS]
    # Errors are about independent half a radius apart.
    independent = len(thinned) / max(in_a_hole / 4 ** (data.points.shape[1] - 1), 1)
    weight = min(independent / len(candidates), 1.0)
    for start in range(0, len(candidates), at_once):
        centres = thinned[candidates[start : start + at_once]]
        kept = np.delete(thinned, np.concatenate(tree.query_ball_point(data.points[centres], radius)))
        if len(kept) == 0:
            continue
        left = data.subset(kept)
        distances = left.nearest(data.points[centres], 1)[0][:, 0]
        reached = np.isfinite(distances)  # a hole may take a whole record
        if reached.any():
            points = data.points[centres[reached]]
            truth = values[centres[reached]]
            errors = data.error_variances[centres[reached]]
            yield Holes(left, values[kept], points, truth, errors, distances[reached], weight, each_alone(left, points))
