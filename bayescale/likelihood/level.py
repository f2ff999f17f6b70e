"""The mean of a stationary field, which no likelihood here sees, since they are all of contrasts."""

from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist, squareform

from bayescale.data.layout import Layout
from bayescale.data.reshape import as_points
from bayescale.theory.tool import SampleCurve

_LEVEL_SITES = 400  # whose dense kriging system gives the field's level
_TABLE_NODES = 128
_JITTER = 1e-6  # of the sill: above the table's error, so that a smooth field can be solved for


class Level:
    """The level of one stationary field, by kriging its mean from some hundreds of its values."""

    def __init__(self, layout: Layout) -> None:
        count = len(layout.observed)
        self._layout = layout
        self._rows = np.sort(np.random.default_rng(0).permutation(count)[:_LEVEL_SITES])

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.asarray(as_points(self._layout).records[0].coords)[self._rows]

    def weights(self, curve: SampleCurve) -> tuple[np.ndarray, float]:
        """For each observed value, and the variance of that estimate where W is 1."""
        distances = pdist(curve.frame.isotropic(self._positions - self._positions[0]))
        log_distances = np.log(np.maximum(distances, distances[distances > 0].min() / 1e3))
        nodes = np.linspace(log_distances.min() - 0.1, log_distances.max() + 0.1, _TABLE_NODES)
        gamma = squareform(np.exp(CubicSpline(nodes, np.log(curve(np.exp(nodes))))(log_distances)))
        noise = self._layout.error_variances[self._rows] + _JITTER * gamma.max()
        system = np.block([[np.diag(noise) - gamma, np.ones((len(noise), 1))], [np.ones(len(noise)), 0]])
        *of_sites, multiplier = np.linalg.solve(system, np.eye(len(system))[-1])
        weights = np.zeros(len(self._layout.observed))
        weights[self._rows] = of_sites
        return weights, max(float(curve.variance - multiplier), 0.0)
