"""Draws of the field where the data give only limits, by Gibbs sampling of a truncated normal law.

One value at a time would hardly move a long run of them in a smooth field. So smooth bumps of every size are moved too,
as in multigrid Monte Carlo (Goodman and Sokal, 1989).
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayescale.data.frame import Frame
from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points, observed_sites
from bayescale.kernels.jit import jitted
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS
from bayescale.theory.subordinators import SCORES

_BUMP_RADIUS = 2.0  # in spacings of the bumps, so that together they can make a smooth surface
_GROWTH = 3.0  # from one size of bump to the next
_LARGEST_BUMP = 3.0  # times the greatest distance from a limit to a measurement; a wider one could not move
_W_NODES = slice(None, None, 3)  # of `SCORES`, which are finer than a segment's W can be known


@jitted
def _sweep(
    bump_starts: np.ndarray,
    bump_values: np.ndarray,
    heights: np.ndarray,
    effect_starts: np.ndarray,
    effect_rows: np.ndarray,
    effects: np.ndarray,
    precisions: np.ndarray,
    uniforms: np.ndarray,
    depths: np.ndarray,
    innovations: np.ndarray,
) -> None:
    """Move each bump in turn by a slice sampler, in place. The first six are two sparse matrices, by columns."""
    for bump in range(len(bump_starts) - 1):
        curvature = 0.0
        slope = 0.0
        for k in range(effect_starts[bump], effect_starts[bump + 1]):
            weighted = precisions[effect_rows[k]] * effects[k]
            curvature += weighted * effects[k]
            slope += weighted * innovations[effect_rows[k]]
        if curvature <= 0:
            continue
        least = -np.inf
        for k in range(bump_starts[bump], bump_starts[bump + 1]):
            least = max(least, -depths[bump_values[k]] / heights[k])
        centre = -slope / curvature
        reach = np.sqrt(centre**2 - 2 * np.log(1 - uniforms[bump, 0]) / curvature)
        low = max(centre - reach, least)
        move = low + uniforms[bump, 1] * (centre + reach - low)
        for k in range(bump_starts[bump], bump_starts[bump + 1]):
            depths[bump_values[k]] = max(depths[bump_values[k]] + move * heights[k], 0.0)
        for k in range(effect_starts[bump], effect_starts[bump + 1]):
            innovations[effect_rows[k]] += move * effects[k]


def _bumps(censored: np.ndarray, measured: np.ndarray, kinds: np.ndarray) -> sparse.csc_array:
    """A column for each, over the `censored` positions: single values, and then ever wider. None joins two `kinds`."""
    found = [sparse.eye_array(len(censored), format="csc")]
    to_measured = KDTree(measured).query(censored)[0]
    apart = KDTree(censored).query(censored, 2)[0][:, 1]
    apart = apart[np.isfinite(apart) & (apart > 0)]
    spacing = float(np.median(apart)) * 2 if len(apart) else np.inf
    tree = KDTree(censored)
    while _BUMP_RADIUS * spacing < _LARGEST_BUMP * to_measured.max():
        centres = np.unique(np.c_[np.floor(censored / spacing), kinds], axis=0, return_index=True)[1]
        radius = _BUMP_RADIUS * spacing
        pairs = tree.sparse_distance_matrix(KDTree(censored[centres]), radius * 0.999, output_type="ndarray")
        pairs = pairs[kinds[pairs["i"]] == kinds[centres[pairs["j"]]]]
        heights = (1 - (pairs["v"] / radius) ** 2) ** 3
        found.append(sparse.csc_array((heights, (pairs["i"], pairs["j"])), (len(censored), len(centres))))
        spacing *= _GROWTH
    return sparse.csc_array(sparse.hstack(found))


class Imputer:
    """For the limits of one layout. A `depth` is how far a value of the field lies beyond its limit."""

    def __init__(self, layout: Layout, frame: Frame) -> None:
        self.plan = BlockPlan(as_points(layout), frame, NEIGHBOURS[0], in_order=layout.is_log)
        flags = layout.flags
        self._censored = np.flatnonzero(flags)
        self._sides = flags[self._censored].astype(float)
        records, _ = observed_sites(layout)
        places = frame.isotropic(self.plan.places)
        kinds = (3 * records + flags)[self._censored]
        self._bumps = _bumps(places[self._censored], places[flags == 0], kinds)
        self.no_depths = np.zeros(len(self._censored))

    def excess(self, depths: np.ndarray) -> np.ndarray:
        """What each observed value must have added, on the scale of the field."""
        excess = np.zeros(len(self.plan.places))
        excess[self._censored] = self._sides * depths
        return excess

    def effects(self, whitening: sparse.csr_array) -> sparse.csc_array:
        """On the innovations, of moving each bump."""
        return sparse.csc_array((whitening[:, self._censored] * self._sides) @ self._bumps)

    def moved(
        self,
        depths: np.ndarray,
        innovations: np.ndarray,
        effects: sparse.csc_array,
        labels: np.ndarray,
        log_w: np.ndarray | None,
        sweeps: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """New depths, from these and their `innovations`.

        Before each sweep, the W of every segment in `labels` is drawn from the law that has the quantiles `log_w`.
        With none, W is 1.
        """
        depths = depths.copy()
        innovations = innovations.copy()
        bumps = self._bumps
        arrays = bumps.indptr, bumps.indices, bumps.data, effects.indptr, effects.indices, effects.data
        precisions = np.ones(len(innovations))
        counts = np.bincount(labels, self.plan.predicted)
        for _ in range(sweeps):
            if log_w is not None:
                squares = np.bincount(labels, innovations**2)
                precisions = np.exp(-_drawn_log_w(log_w[_W_NODES], counts, squares, rng))[labels]
            _sweep(*arrays, precisions, rng.random((bumps.shape[1], 2)), depths, innovations)
        return depths


def _drawn_log_w(log_w: np.ndarray, counts: np.ndarray, squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    log_density = -(SCORES[_W_NODES] ** 2 + np.outer(counts, log_w) + np.outer(squares, np.exp(-log_w))) / 2
    cumulative = np.cumsum(np.exp(log_density - log_density.max(1, keepdims=True)), 1)
    return np.asarray(log_w[(cumulative < rng.random((len(counts), 1)) * cumulative[:, -1:]).sum(1)])
