"""Covariances of contrasts. They need only the variogram, so they serve unbounded ones too."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayescale.theory.arrays import NUMPY, Array, namespace
from bayescale.theory.curve import Curve

#: From values at -1, 0, 1 and 2 to the coefficients of the cubic through them.
CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))


def contrast_covariance(gamma: Array) -> Array:
    """Cov(Y_i - Y_0, Y_j - Y_0) for i, j ≥ 1, from the semivariances (..., m, m) between the points."""
    first = gamma[..., 0, 1:]
    return first[..., :, None] + first[..., None, :] - gamma[..., 1:, 1:] - gamma[..., :1, :1]


def with_identity(matrix: Array, used: Array) -> Array:
    """`matrix` with the rows and columns that are not `used` replaced by those of the identity."""
    keep = used[..., :, None] & used[..., None, :]
    return namespace(matrix, used).where(keep, matrix, np.eye(used.shape[-1]))


def separations(coords: np.ndarray) -> np.ndarray:
    """The vectors, shaped (dim, ..., pairs), between the points of `coords` (..., m, dim)."""
    i, j = np.tril_indices(coords.shape[-2], -1)
    along = np.moveaxis(coords, -1, 0)
    return np.asarray(along.take(i, -1) - along.take(j, -1))


def distinct_separations(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones, (dim, count), and the index of each pair's. Blocks overlap, and boreholes repeat a spacing."""
    flat = vectors.reshape(len(vectors), -1)
    key = np.zeros(flat.shape[1], "uint64")
    for along in flat:  # the last 16 bits are rounding error; the rest are mixed into a hash
        key = (key ^ ((along.view("uint64") + np.uint64(2**15)) >> np.uint64(16))) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    which, kinds = pd.factorize(key)
    distinct = np.empty((len(flat), len(kinds)))
    distinct[:, which] = flat
    return distinct, which.reshape(vectors.shape[1:]).astype("int32")


def pairwise(curve: Curve, coords: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The matrix of γ between the points of `coords` (..., m, dim), from a fine table."""
    return np.asarray(NUMPY.symmetric(tabulated(curve, separations(coords), span, 2048), coords.shape[-2]))


def tabulated(curve: Curve, vectors: Array, span: Array, nodes: int = 256) -> Array:
    """γ at `separations`, whose non-zero distances lie within `span`.

    ln γ is interpolated in ln s, which is exact for a power law. Two points at one place differ by the nugget.
    """
    xp = namespace(curve, vectors)
    dim = len(vectors)
    ratios = curve.ratios[:dim]
    if curve.rotation is not None:
        vectors = [sum(curve.rotation[row, axis] * vectors[row] for row in range(dim)) for axis in range(dim)]
    square = sum(ratios[axis] ** -2 * vectors[axis] ** 2 for axis in range(dim))
    low = xp.constant(xp.log(span[0] / ratios.max()) - 0.01)
    step = xp.constant(xp.log(span[1] / ratios.min()) + 0.01 - low) / nodes
    table = xp.log(curve.continuous(low + step * np.arange(-1.0, nodes + 2)))
    cubics = xp.stack([table[k : k + nodes] for k in range(4)], -1) @ CUBIC.T
    apart = square > 0
    position = xp.where(apart, (xp.log(xp.where(apart, square, 1.0)) / 2 - low) / step, 0.5)
    cell = xp.constant(xp.clip(xp.floor(position), 0, nodes - 1))
    t = position - cell
    c = cubics[cell.astype("int32")]
    value = xp.exp(c[..., 0] + t * (c[..., 1] + t * (c[..., 2] + t * c[..., 3])))
    return xp.where(apart, value, 0.0) + curve.nugget


def distance_span(coords: np.ndarray) -> np.ndarray:
    """The least non-zero distance between the points, and a bound on the greatest."""
    distinct = np.unique(coords, axis=0)
    if len(distinct) < 2:
        return np.array([1.0, 1.0])
    nearest = KDTree(distinct).query(distinct, 2)[0][:, 1]
    return np.array([nearest.min(), np.linalg.norm(np.ptp(coords, axis=0))])
