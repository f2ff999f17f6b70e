"""A cheap imitation of a field likelihood, good near the posterior. It only proposes; the real one decides.

The likelihood sees the parameters through γ, and is nearly quadratic in ln γ at a few lags even where it is far
from that in the parameters. What is left, how α and the level trade off, comes from a sample of the segments.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayescale.data.layout import Layout
from bayescale.likelihood.field import FieldLikelihood
from bayescale.likelihood.spread import Spread, spread_of
from bayescale.theory.arrays import Array, namespace, pad
from bayescale.theory.curve import Curve

_NODES, _SEGMENTS = 18, 128
_LEAST_CURVATURE = 0.003
_SHARE = 0.85  # of the segments' weight; the rest is left to the quadratic, which must be concave


class Emulator(NamedTuple):
    nodes: Array
    level: Array  #: weights that take the features to the log scale of the innovations
    spread: Spread
    x: Array  #: the segments' log mean squares where that scale is 1
    centre: Array
    slope: Array
    curvature: Array

    def features(self, curve: Curve, alpha: Array) -> Array:
        xp = namespace(self, curve, alpha)
        return xp.concatenate([xp.log(curve.along(self.nodes)), xp.stack([alpha])])

    def of_segments(self, features: Array) -> Array:
        return self.spread.log_likelihood(self.x - features @ self.level, features[-1]).sum()

    def __call__(self, curve: Curve, alpha: Array, tau: Array = None, log_kappa: Array = None) -> Array:
        features = self.features(curve, alpha)
        offset = features - self.centre
        return self.of_segments(features) + (self.slope + self.curvature @ offset) @ offset

    def fitted(self, features: np.ndarray, excess: np.ndarray, weights: np.ndarray) -> "Emulator":
        """Least squares for the quadratic that stands for `excess`, the log likelihood less `of_segments`.

        Each point has a row of values and then rows of derivatives: `excess` is (points, rows), and `features`
        is (points, rows, features).
        """
        centre = np.average(features[:, 0], 0, weights**2)
        variances, vectors = np.linalg.eigh(np.cov(features[:, 0].T, aweights=weights**2))
        basis = vectors / np.sqrt(variances + 1e-4 * variances.max())
        z, slopes = ((features[:, 0] - centre) @ basis)[:, None], features[:, 1:] @ basis
        i, j = np.triu_indices(len(centre))
        values = np.concatenate([np.ones_like(z[..., :1]), z, z[..., i] * z[..., j]], -1)
        products = z[..., i] * slopes[..., j] + slopes[..., i] * z[..., j]
        design = np.concatenate([values, np.concatenate([0 * slopes[..., :1], slopes, products], -1)], 1)
        design, target = (design * weights[:, None, None]).reshape(-1, design.shape[-1]), excess * weights[:, None]
        slope, curvature = _concave_least_squares(design, target.ravel(), len(centre))
        return self._replace(centre=centre, slope=basis @ slope, curvature=basis @ curvature @ basis.T)


def _concave_least_squares(design: np.ndarray, target: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the negative definite curvature, by ADMM. Any convex direction would draw the chains away."""
    i, j = np.triu_indices(size)
    free, norm = 1 + size, np.where(i == j, 1, np.sqrt(2))
    design = design * np.r_[np.ones(free), norm]  # so that the coefficients' length is the matrix's
    gram, moment, penalty = design.T @ design, design.T @ target, 3.0
    inverse = np.linalg.inv(gram + np.diag(np.r_[np.full(free, 1e-3), np.full(len(i), penalty)]))
    (held, dual), matrix = np.zeros((2, len(i))), np.zeros((size, size))
    for _ in range(400):
        found = (inverse @ (moment + np.r_[np.zeros(free), penalty * (held - dual)]))[free:]
        matrix[i, j] = matrix[j, i] = (found + dual) / norm
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * np.minimum(values, -_LEAST_CURVATURE) @ vectors.T
        held = matrix[i, j] * norm
        dual += found - held
    linear = np.linalg.solve(gram[:free, :free] + 1e-3 * np.eye(free), moment[:free] - gram[:free, free:] @ held)
    return linear[1:], matrix


def _spacing(layout: Layout, ratios: np.ndarray) -> float:
    """The usual distance between neighbours, in lengths along the first axis."""
    if not layout.is_points:
        return float((layout.steps / ratios).min())
    places = np.unique(max((np.asarray(record.coords) for record in layout.records), key=len), axis=0) / ratios
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1]))


def blank_emulator(likelihood: FieldLikelihood, family: str, layout: Layout, curve: Curve) -> Emulator:
    """One with no quadratic yet, for variograms near `curve`."""
    dim, ratios = layout.dim, np.asarray(curve.ratios)[: layout.dim]
    shortest, each = _spacing(layout, ratios) * ratios, _NODES // dim
    lags = np.vstack([shortest / 20, np.geomspace(shortest, np.maximum(layout.extents / 3, 2 * shortest), each - 1)])
    nodes = (lags[..., None] * np.eye(dim)).reshape(-1, dim)
    level = (np.arange(_NODES + 1) // dim == 1) / dim

    x, whole = likelihood.log_mean_squares(curve), likelihood.spread
    ranked = np.argsort(x)[: np.isfinite(x).sum()]
    count = min(len(ranked), _SEGMENTS)
    chosen = ranked[((np.arange(count) + 0.5) / count * len(ranked)).astype(int)]
    spread = spread_of(family, whole.dof[chosen], _SHARE * whole.weight.sum() / count)
    x = pad(x[chosen], len(spread.dof)) + np.log(curve.along(nodes)) @ level[:-1]
    return Emulator(nodes, level, spread, x, 0 * level, 0 * level, 0 * np.outer(level, level))
