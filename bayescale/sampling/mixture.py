"""A mixture of Student's t laws, fitted to weighted points. A few components can follow a curved posterior."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from bayescale.theory.arrays import NUMPY

_DOF = 7  # of each component. Its tails then cover a posterior's, and waste few proposals
_MOST_COMPONENTS = 12
_POINTS_PER_DIMENSION = 5  # that each component should have to start from
#: Of its earlier shape, in points. A component that holds few of them then cannot collapse.
_OLD_SHAPE_WEIGHT = 4.0
_LEAST_SHARE = 0.01  # so that a remote arm keeps its component
_POINTS_AT_ONCE = 2000  # whose arrays stay in the cache


def _monomials(points: np.ndarray) -> np.ndarray:
    """A column for each point x, with the entries of y yᵀ, where y is x and then 1.

    Any quadratic in x, and the first two moments of many x, are then one product of matrices.
    """
    extended = np.vstack([points.T, np.ones(len(points))])
    return np.asarray((extended[:, None] * extended).reshape(len(extended) ** 2, len(points)))


class Mixture(NamedTuple):
    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray  #: Cholesky's, of each component's shape

    def _by_component(self, monomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shaped (component, point): the log of its part of the density, and the squared distance from it."""
        dim = self.centres.shape[1]
        roots = np.linalg.inv(self.factors)
        standardising = np.concatenate([roots, -roots @ self.centres[..., None]], -1)
        squares = (standardising.mT @ standardising).reshape(len(roots), -1) @ monomials
        constant = gammaln((_DOF + dim) / 2) - gammaln(_DOF / 2) - dim / 2 * math.log(_DOF * math.pi)
        heights = constant + np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(1)
        return heights[:, None] - (_DOF + dim) / 2 * np.log1p(squares / _DOF), squares

    def log_density(self, points: np.ndarray) -> np.ndarray:
        parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        return np.concatenate([NUMPY.logsumexp(self._by_component(_monomials(part))[0], 0) for part in parts])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        student = normal / np.sqrt(rng.chisquare(_DOF, (count, 1)) / _DOF)
        return np.asarray(self.centres[which] + np.einsum("pij,pj->pi", self.factors[which], student))

    def with_component_at(self, point: np.ndarray, share: float) -> "Mixture":
        """It is shaped as the one that has most of the density there."""
        nearest = self._by_component(_monomials(point[None]))[0].argmax()
        shares = np.r_[self.shares, share] / (1 + share)
        return Mixture(shares, np.vstack([self.centres, point]), np.vstack([self.factors, self.factors[[nearest]]]))

    def improved(self, points: np.ndarray, weights: np.ndarray, steps: int) -> "Mixture":
        """By steps of expectation-maximization. The `weights` add up to the effective number of points."""
        monomials = _monomials(points)
        mixture = self
        for _ in range(steps):
            mixture = mixture._stepped(monomials, weights)
        return mixture

    def _stepped(self, monomials: np.ndarray, weights: np.ndarray) -> "Mixture":
        count, dim = self.centres.shape
        parts, squares = self._by_component(monomials)
        held = weights * softmax(parts, 0)
        pull = held * (_DOF + dim) / (_DOF + squares)  # a remote point counts less, as in any t fit
        moments = (pull @ monomials.T).reshape(count, dim + 1, dim + 1)
        centres = (moments[:, dim, :dim] + self.centres) / (moments[:, dim, dim:] + 1)
        centring = np.concatenate([np.broadcast_to(np.eye(dim), self.factors.shape), -centres[..., None]], -1)
        scatter = centring @ moments @ centring.mT
        scatter += _OLD_SHAPE_WEIGHT * self.factors @ self.factors.mT
        counts = held.sum(1)
        factors = np.linalg.cholesky(scatter / (counts + _OLD_SHAPE_WEIGHT)[:, None, None])
        shares = counts / counts.sum() + _LEAST_SHARE
        return Mixture(shares / shares.sum(), centres, factors)


def pooled(mixtures: list[Mixture]) -> Mixture:
    """In equal shares."""
    shares, centres, factors = map(np.concatenate, zip(*mixtures, strict=True))
    return Mixture(shares / len(mixtures), centres, factors)


def first_mixture(points: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A start for `improved`, from points of about unit covariance: round components, at some of them."""
    count, dim = points.shape
    components = int(np.clip(count // (_POINTS_PER_DIMENSION * dim), 1, _MOST_COMPONENTS))
    centres = rng.choice(points, components, replace=False)
    return Mixture(np.full(components, 1 / components), centres, np.tile(np.eye(dim), (components, 1, 1)))
