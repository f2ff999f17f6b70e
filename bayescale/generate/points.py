"""Gaussian fields at scattered points: exact for the first few thousand, then block by block."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from bayescale.data.neighbours import Blocks, blocks
from bayescale.theory.curve import Curve
from bayescale.theory.kriging import contrast_covariance, distance_span, pairwise, with_identity

DENSE = 2500  # points whose Cholesky factor still takes under a second
NEIGHBOURS = 48  # more than the likelihood usually has
_MANY_NEIGHBOURS = 128  # under a nugget, the nearest points do not screen the rest
_TOLERATED_ERROR = 0.005  # it moves a fit of 5,000 points by about a tenth of a standard deviation
_MOST_REFINED = 100_000  # points; for more, so many neighbours would take minutes and gigabytes


def _cholesky(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, float]:
    """The factor, and the nugget that had to be added for one to exist."""
    identity = np.eye(matrix.shape[-1])
    jitter = 0.0
    while True:
        try:
            return np.linalg.cholesky(matrix + jitter * (identity + 1)), jitter
        except np.linalg.LinAlgError:
            if not np.isfinite(matrix).all():
                raise
            jitter = max(30 * jitter, 1e-13 * floor)


class Points:
    def __init__(
        self, curve: Curve, sill: float, coords: np.ndarray, dense: int = DENSE, neighbours: int = NEIGHBOURS
    ) -> None:
        self.size: tuple[int, ...] = (len(coords),)
        coords, self.span = coords - coords.min(0), distance_span(coords)
        self.head, rest = blocks(coords, curve.frame, dense, neighbours)
        self.top = float(curve(self.span[1]))
        gamma = pairwise(curve, coords[self.head], self.span)
        self.factor, jitter = _cholesky(contrast_covariance(gamma), self.top)
        cross = -gamma[0, 1:] - jitter
        self.level = linalg.solve_triangular(self.factor, cross, lower=True) * (sill > 0)
        self.level_sd = np.sqrt(max(sill - self.level @ self.level, 0))
        self._error_of_head = jitter / float(np.median(np.where(gamma > 0, gamma, self.top).min(1)))
        self._curve = curve
        self._coords = coords
        self.recursion: Any = None
        if len(rest.points):
            self._prepare(curve, coords, rest, neighbours)

    def _prepare(self, curve: Curve, coords: np.ndarray, rest: Blocks, neighbours: int) -> None:
        """The sparse triangular system that predicts each later point from earlier ones."""
        self.order = np.r_[self.head, rest.points[:, neighbours:][rest.member]]
        position = np.argsort(self.order)
        weights = []
        sd = []
        for part in np.array_split(np.arange(len(rest.points)), len(rest.points) // 200 + 1):
            points = rest.points[part]
            member = rest.member[part]
            gamma = pairwise(curve, coords[points], self.span)
            factor = _cholesky(with_identity(contrast_covariance(gamma) / self.top, points[:, 1:] >= 0), 1.0)[0]
            rows = np.linalg.inv(factor)[:, neighbours - 1 :]
            diagonal = np.diagonal(factor, 0, 1, 2)[:, neighbours - 1 :]
            rows = np.tril(rows * diagonal[..., None], neighbours - 1)
            weights.append(np.concatenate([-rows.sum(-1, keepdims=True), rows], -1)[member])
            sd.append(diagonal[member] * np.sqrt(self.top))
        columns = position[np.repeat(rest.points, rest.member.sum(1), 0)]
        values = np.concatenate(weights)
        first = len(self.head)
        row, slot = np.nonzero(values)
        matrix = sparse.csr_array((values[row, slot], (row + first, columns[row, slot])), self.size * 2)
        self.recursion = sparse.csr_array(sparse.tril(matrix, -1) + sparse.eye_array(self.size[0]))
        self.sd = np.concatenate(sd)

    @cached_property
    def error(self) -> float:
        """Of the variogram that the recursion implies, at sample pairs both far apart and close together."""
        if self.recursion is None:
            return self._error_of_head
        curve = self._curve
        coords = self._coords
        first = len(self.head)
        rng = np.random.default_rng(0)
        count = min(256, 20_000_000 // self.size[0] + 8)
        placed = curve.frame.isotropic(coords[self.order])
        one = rng.integers(first, self.size[0], count)
        pairs = np.arange(count)
        near = KDTree(placed).query(placed[one], 64)[1][pairs, rng.integers(1, 64, count)]
        other = np.where(pairs % 2, near, rng.integers(0, self.size[0], count))
        load = np.zeros((self.size[0], count))
        load[one, pairs] = 1
        load[other, pairs] = -1
        load = spsolve_triangular(self.recursion.T.tocsr(), load, lower=False, unit_diagonal=True)
        implied = ((self.factor.T @ load[1:first]) ** 2).sum(0) + self.sd**2 @ load[first:] ** 2
        vectors = coords[self.order[one]] - coords[self.order[other]]
        apart = vectors.any(1)
        return float(np.abs(implied[apart] / 2 / curve.along(vectors[apart]) - 1).max(initial=self._error_of_head))

    def colour(self, innovations: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        early = innovations[:, self.head[1:]]
        level = early @ self.level + self.level_sd * innovations[:, self.head[0]]
        values = np.zeros_like(innovations)
        values[:, self.head[1:]] = early @ self.factor.T
        if self.recursion is not None:
            later = self.order[len(self.head) :]
            values[:, later] = innovations[:, later] * self.sd
            values[:, self.order] = spsolve_triangular(self.recursion, values[:, self.order].T, unit_diagonal=True).T
        return values + level[:, None]


def accurate_points(curve: Curve, sill: float, coords: np.ndarray) -> Points:
    """With more neighbours where the usual number leaves an error that a fit would find."""
    points = Points(curve, sill, coords)
    if points.recursion is None or len(coords) > _MOST_REFINED or points.error <= _TOLERATED_ERROR:
        return points
    return Points(curve, sill, coords, neighbours=_MANY_NEIGHBOURS)
