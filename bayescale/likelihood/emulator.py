"""A cheap imitation of a field likelihood, good near the posterior. It only proposes; the real one decides.

The likelihood sees the parameters through γ, and is nearly quadratic in ln γ at a few lags even where it is far
from that in the parameters. What is left, how α and the level trade off, comes from a sample of the segments.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayescale.data.frame import Frame, planes
from bayescale.data.layout import Layout
from bayescale.likelihood.field import FieldLikelihood
from bayescale.likelihood.mean_squares import SegmentLaw, segment_law
from bayescale.likelihood.memory_law import MemoryLaw, memory_law
from bayescale.theory.arrays import Array, namespace, pad
from bayescale.theory.tool import SampleCurve

_NODES = 18  # lags at which ln γ is a feature; they divide evenly among one, two or three axes
_SEGMENTS = 128  # kept to stand for them all; it is the least size that a `SegmentLaw` is padded to
_SHARE = 0.85  # of the segments' weight; the rest is left to the quadratic, which must be concave
_LEAST_CURVATURE = 0.003  # in whitened features, so that no direction is quite flat
_VARIANCE_FLOOR = 1e-4  # of the features' greatest variance; whitening by less would magnify rounding error
_RIDGE = 1e-3  # keeps the linear terms determined where the features are collinear
_PENALTY = 3.0  # ADMM's; it sets only the speed of convergence
_ITERATIONS = 400
_NUGGET_LAG = 20  # γ at the spacing over this shows the nugget


class Emulator(NamedTuple):
    nodes: Array
    level: Array  #: weights that take ln γ at the nodes to the log scale of the innovations
    segments: SegmentLaw | MemoryLaw
    x: Array  #: the segments' log mean squares where that scale is 1
    centre: Array
    slope: Array
    curvature: Array
    axes: Array = None  #: the principal axes that the nodes lie along, where the anisotropy is rotated

    def known_parts(self, curve: SampleCurve, alpha: Array, log_memory: Array = None) -> tuple[Array, Array]:
        """The features (ln γ at the nodes, α and any cosines), and the log likelihood of the sampled segments."""
        xp = namespace(self, curve, alpha)
        log_gamma = xp.log(curve.along(self.nodes))
        of_segments = self.segments.log_likelihood(self.x - log_gamma @ self.level, alpha, log_memory).sum()
        return xp.concatenate([log_gamma, xp.stack([alpha, *self._cosines(curve)])]), of_segments

    def _cosines(self, curve: SampleCurve) -> list[Array]:
        """Between those axes, in the curve's isotropic coordinates. They are 0 until the anisotropy turns."""
        if self.axes is None:
            return []
        vectors = curve.frame.isotropic(self.axes.T)
        products = vectors @ vectors.T
        return [products[i, j] / (products[i, i] * products[j, j]) ** 0.5 for i, j in planes(len(self.axes))]

    def __call__(self, curve: SampleCurve, alpha: Array, log_memory: Array = None) -> Array:
        features, of_segments = self.known_parts(curve, alpha, log_memory)
        offset = features - self.centre
        return of_segments + (self.slope + self.curvature @ offset) @ offset

    def fitted(self, features: np.ndarray, excess: np.ndarray, weights: np.ndarray) -> "Emulator":
        """Least squares for the quadratic that stands for `excess`, the log likelihood less that of the segments.

        Each point has a row of values and then rows of derivatives: `excess` is (points, rows), and `features`
        is (points, rows, features).
        """
        centre = np.average(features[:, 0], 0, weights**2)
        variances, vectors = np.linalg.eigh(np.cov(features[:, 0].T, aweights=weights**2))
        basis = vectors / np.sqrt(variances + _VARIANCE_FLOOR * variances.max())
        z = ((features[:, 0] - centre) @ basis)[:, None]
        slopes = features[:, 1:] @ basis

        i, j = np.triu_indices(len(centre))
        terms = np.concatenate([np.ones_like(z[..., :1]), z, z[..., i] * z[..., j]], -1)
        product_slopes = z[..., i] * slopes[..., j] + slopes[..., i] * z[..., j]
        term_slopes = np.concatenate([np.zeros_like(slopes[..., :1]), slopes, product_slopes], -1)
        design = np.concatenate([terms, term_slopes], 1) * weights[:, None, None]
        target = excess * weights[:, None]
        slope, curvature = _concave_least_squares(design.reshape(-1, design.shape[-1]), target.ravel(), len(centre))
        return self._replace(centre=centre, slope=basis @ slope, curvature=basis @ curvature @ basis.T)


def _concave_least_squares(design: np.ndarray, target: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the negative definite curvature, by ADMM. Any convex direction would draw the chains away."""
    i, j = np.triu_indices(size)
    linear_terms = 1 + size
    norm = np.where(i == j, 1, np.sqrt(2))
    design = design * np.r_[np.ones(linear_terms), norm]  # so that the coefficients' length is the matrix's
    gram = design.T @ design
    moment = design.T @ target
    inverse = np.linalg.inv(gram + np.diag(np.r_[np.full(linear_terms, _RIDGE), np.full(len(i), _PENALTY)]))
    concave = np.zeros(len(i))
    dual = np.zeros(len(i))
    matrix = np.zeros((size, size))
    for _ in range(_ITERATIONS):
        pull = np.r_[np.zeros(linear_terms), _PENALTY * (concave - dual)]
        unconstrained = (inverse @ (moment + pull))[linear_terms:]
        matrix[i, j] = matrix[j, i] = (unconstrained + dual) / norm
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * np.minimum(values, -_LEAST_CURVATURE) @ vectors.T
        concave = matrix[i, j] * norm
        dual += unconstrained - concave
    linear_gram = gram[:linear_terms, :linear_terms] + _RIDGE * np.eye(linear_terms)
    linear = np.linalg.solve(linear_gram, moment[:linear_terms] - gram[:linear_terms, linear_terms:] @ concave)
    return linear[1:], matrix


def _spacing(layout: Layout, frame: Frame) -> float:
    """The usual distance between neighbours, in lengths along the first axis."""
    if not layout.is_points:
        return float(np.linalg.norm(frame.isotropic(np.diag(layout.steps)), axis=1).min())
    places = frame.isotropic(np.unique(max((np.asarray(record.coords) for record in layout.records), key=len), axis=0))
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1]))


def neighbour_lags(layout: Layout, frame: Frame) -> np.ndarray:
    """A row for each principal axis: the lag along it that is as far as the usual neighbour."""
    return np.asarray(_spacing(layout, frame) * (frame.axes(layout.dim) * frame.ratios[: layout.dim]).T)


def _few_segments(likelihood: FieldLikelihood, family: str, x: np.ndarray) -> tuple[SegmentLaw | MemoryLaw, np.ndarray]:
    """A law and log mean squares that stand for all the segments."""
    every = likelihood.segments
    if isinstance(every, MemoryLaw):
        return memory_law(every.coefficients, every.highest, every.limits), x[every.weight > 0].mean(keepdims=True)
    ranked = np.argsort(x)[: np.isfinite(x).sum()]
    count = min(len(ranked), _SEGMENTS)
    chosen = ranked[((np.arange(count) + 0.5) / count * len(ranked)).astype(int)]
    segments = segment_law(family, every.dof[chosen], _SHARE * every.weight.sum() / count)
    return segments, pad(x[chosen], len(segments.dof))


def _reaches(layout: Layout, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Along each principal axis: the distance to the usual neighbour, and that across the data."""
    with np.errstate(divide="ignore", invalid="ignore"):
        chords = np.nanmin(layout.extents[:, None] / np.abs(frame.axes(layout.dim)), 0)
    return np.linalg.norm(neighbour_lags(layout, frame), axis=1), chords


def lags_along_axes(layout: Layout, frame: Frame, count: int) -> np.ndarray:
    """So many lag vectors, which between them span all the scales of the data."""
    shortest, chords = _reaches(layout, frame)
    lags = np.geomspace(shortest, np.maximum(chords, 2 * shortest), count // layout.dim)
    return np.asarray((lags[..., None] * frame.axes(layout.dim).T).reshape(-1, layout.dim))


def blank_emulator(likelihood: FieldLikelihood, family: str, layout: Layout, curve: SampleCurve) -> Emulator:
    """One with no quadratic yet, for variograms near `curve`."""
    dim = layout.dim
    frame = curve.frame
    axes = frame.axes(dim)
    shortest, chords = _reaches(layout, frame)
    longest = np.maximum(chords / 3, 2 * shortest)
    lags = np.vstack([shortest / _NUGGET_LAG, np.geomspace(shortest, longest, _NODES // dim - 1)])
    nodes = (lags[..., None] * axes.T).reshape(-1, dim)
    level = (np.arange(_NODES) // dim == 1) / dim  # the mean over the axes, at the shortest lag

    segments, x = _few_segments(likelihood, family, likelihood.log_mean_squares(curve))
    x = x + np.log(curve.along(nodes)) @ level
    is_rotated = frame.rotation is not None
    flat = np.zeros(_NODES + 1 + is_rotated * len(planes(dim)))
    return Emulator(nodes, level, segments, x, flat, flat, np.outer(flat, flat), axes if is_rotated else None)
