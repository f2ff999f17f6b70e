"""Holes cut in the data, whose centres are then kriged from the rest. They show the errors that prediction makes."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayescale.prediction.pyramid import THINNING, Pyramid
from bayescale.prediction.semivariances import Semivariances, Table
from bayescale.prediction.sequence import Sequence, each_alone, kriged
from bayescale.runtime import thread_map

_RADIUS_FACTOR = 2.5  # from one size of hole to the next
_LARGEST_RADIUS = 0.15  # of the data's extent
_CENTRES = 1500  # of each size, which fix a standard deviation to a few per cent
_SHARE_REMOVED = 0.12  # at once: little enough to leave most holes apart
_MOST_ROUNDS = 24
_SPACING_NEIGHBOUR = 4  # the distance to it is the local spacing of the data; a nearer one would be mostly chance
_SPARSEST = 0.9  # the quantile at which that is capped, so that a few lone data or the ends of a log do not rule
#: White noise that may be added to the variogram, as shares of its γ at the data's spacing.
_NOISE_SHARES = np.geomspace(1e-5, 1, 11)
_SIGNIFICANT = 4.0  # standard errors, by which it must lessen the errors


class Holes(NamedTuple):
    """One round of them."""

    data: Pyramid  #: what is left
    values: np.ndarray
    centres: np.ndarray
    truth: np.ndarray
    error_variances: np.ndarray  #: of `truth`
    distances: np.ndarray  #: from each centre to what is left
    weights: np.ndarray  #: of the centres; their mean is below 1 where the holes of different rounds overlap
    sequence: Sequence

    def errors(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """Of kriging, and their standard deviations by the variogram and any known errors."""
        mean, sd = kriged(self.data, self.values, self.centres, table, self.sequence)
        return self.truth - mean, np.hypot(sd, np.sqrt(self.error_variances))


def _radii(data: Pyramid, reach: float) -> list[float]:
    """From holes of one position to those as large as `reach`, if the data are wide enough."""
    extent = float(np.linalg.norm(np.ptp(data.points[:, :-1], axis=0)))
    found = [data.cell / 2]
    radius = data.cell * _RADIUS_FACTOR
    while radius < min(reach * _RADIUS_FACTOR, _LARGEST_RADIUS * extent):
        found.append(radius)
        radius *= _RADIUS_FACTOR
    return found


def _declustering(data: Pyramid, centres: np.ndarray) -> np.ndarray:
    """Weights with a mean of 1. Samples crowd where values are high, but a map covers all the ground alike.

    They go as the local spacing, and not as the area or volume, which would leave too few trials that count.
    """
    spacings = data.nearest(data.points[centres], _SPACING_NEIGHBOUR + 1)[0][:, -1].clip(data.cell, data.record_gap)
    spacings = np.minimum(spacings, np.quantile(spacings, _SPARSEST))
    return np.asarray(spacings / spacings.mean())


def _holes(data: Pyramid, values: np.ndarray, radius: float, rng: np.random.Generator) -> Iterator[Holes]:
    thinned = np.flatnonzero(data.levels >= data.level_at(radius / THINNING))
    tree = KDTree(data.points[thinned], balanced_tree=False)
    candidates = rng.permutation(len(thinned))[:_CENTRES]
    in_a_hole = float(np.mean(tree.query_ball_point(tree.data[candidates[:100]], radius, return_length=True)))
    at_once = max(int(_SHARE_REMOVED * len(thinned) / in_a_hole), 1)
    candidates = candidates[: at_once * _MOST_ROUNDS]
    # Errors are about independent half a radius apart.
    independent = len(thinned) / max(in_a_hole / 4 ** (data.points.shape[1] - 1), 1)
    weights = min(independent / len(candidates), 1.0) * _declustering(data, thinned[candidates])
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
            own = weights[start : start + at_once][reached]
            yield Holes(left, values[kept], points, truth, errors, distances[reached], own, each_alone(left, points))


def standardised(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.asarray(errors[sd > 0] / sd[sd > 0])


class Trials:
    """Rounds of holes of every size up to `reach`."""

    def __init__(
        self, data: Pyramid, values: np.ndarray, reach: float, tabulated: Callable[[Semivariances], Table], seed: int
    ) -> None:
        def of_a_size(numbered: tuple[int, float]) -> list[Holes]:
            number, radius = numbered
            return list(_holes(data, values, radius, np.random.default_rng([seed, 1, number])))

        self.rounds = [one for rounds in thread_map(of_a_size, enumerate(_radii(data, reach))) for one in rounds]
        self._spacing = data.cell
        self._tabulated = tabulated

    def errors(self, semivariances: Semivariances) -> np.ndarray:
        """Two rows: the errors in the holes, and the standard deviations that W = 1 gives them."""
        table = self._tabulated(semivariances)
        return np.concatenate([np.zeros((2, 0)), *(one.errors(table) for one in self.rounds)], 1)

    def needed_noise(self, semivariances: Semivariances) -> float:
        """The white noise that makes kriging in the holes best, or 0 unless it is clearly better than none."""
        if not self.rounds:
            return 0.0
        unit = float(semivariances.recorded(np.array([self._spacing]))[0])
        noises = [0.0, *(share * unit for share in _NOISE_SHARES)]
        rounds = self.rounds[:: len(self.rounds) // 16 + 1]

        def sizes(noise: float) -> np.ndarray:
            table = self._tabulated(semivariances.with_noise(noise))
            return np.sqrt(np.abs(np.concatenate([one.errors(table)[0] for one in rounds])))  # tames heavy tails

        found = np.array(thread_map(sizes, noises))
        best = int(found.mean(1).argmin())
        gain = found[0] - found[best]
        return float(noises[best]) if gain.mean() > _SIGNIFICANT * gain.std() / math.sqrt(len(gain)) else 0.0
