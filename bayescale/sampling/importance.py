"""The evidence, and weighted draws, by adaptive multiple importance sampling (Cornuet and others, 2012).

Laplace's approximation is poor where a cutoff is bounded on one side only, and can then be out by a nat or more.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.sampling.mixture import Mixture, first_mixture
from bayescale.sampling.target import Mode, Target

_ROUND = 200  # evaluations
_ENOUGH = 150  # effective draws, which give the evidence to about 0.08 nats
_LEAST_TO_LEARN_FROM = 0.25  # of all the points: the weights are flattened until so many count
_POWERS = np.linspace(1, 0, 21)
_EM_STEPS = 8
_WIDENING = 1.15  # of each proposal, since a few weighted points understate the tails


def _effective_size(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


class Weighted(NamedTuple):
    u: np.ndarray  #: (draws, coordinates)
    log_weights: np.ndarray
    log_evidence: float

    @property
    def effective_size(self) -> float:
        return _effective_size(self.log_weights)

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Values of u that have equal weights, in a random order."""
        marks = (np.arange(count) + rng.random()) / count
        chosen = np.searchsorted(np.cumsum(special.softmax(self.log_weights))[:-1], marks)
        return np.asarray(self.u[rng.permutation(chosen)])


def _laplace_axes(target: Target, mode: Mode) -> np.ndarray:
    """A row for each free coordinate: a step of one standard deviation in u."""
    factor = np.linalg.cholesky(mode.covariance[np.ix_(target.free, target.free)])
    return np.asarray(factor.T @ np.eye(len(mode.u))[target.free])


def from_laplace(target: Target, mode: Mode, rng: np.random.Generator) -> Weighted:
    """With no evaluation, for a posterior that hardly matters."""
    u = mode.u + rng.standard_normal((_ROUND, len(target.free))) @ _laplace_axes(target, mode)
    return Weighted(u, np.zeros(_ROUND), mode.log_evidence)


def _next_proposal(points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    finite = np.isfinite(log_weights)
    flattened = (power * log_weights[finite] for power in _POWERS)
    chosen = next(one for one in flattened if _effective_size(one) >= _LEAST_TO_LEARN_FROM * finite.sum())
    size = _effective_size(chosen)
    weights = special.softmax(chosen)
    mixture = first_mixture(rng.choice(points[finite], round(size), replace=False, p=weights), rng)
    for _ in range(_EM_STEPS):
        mixture = mixture.improved(points[finite], weights * size)
    return mixture._replace(factors=_WIDENING * mixture.factors)


def importance_sample(target: Target, mode: Mode, most_evaluations: int, rng: np.random.Generator) -> Weighted:
    """Each round's proposal is fitted to the earlier ones' draws. All count, as draws from the proposals' mixture."""
    axes = _laplace_axes(target, mode)
    dim = len(axes)
    # Fixed parameters stay at the peak of their standard normal, whose height is taken out.
    log_volume = np.linalg.slogdet(axes[:, target.free])[1] + (len(mode.u) - dim) * math.log(2 * math.pi) / 2
    proposals = [Mixture(np.ones(1), np.zeros((1, dim)), _WIDENING * np.eye(dim)[None])]
    points = np.zeros((0, dim))
    potentials = np.zeros(0)
    while True:
        new = proposals[-1].draw(_ROUND, rng)
        points = np.vstack([points, new])
        potentials = np.r_[potentials, [target.value_at_hand(u) for u in mode.u + new @ axes]]
        log_proposal = special.logsumexp([one.log_density(points) for one in proposals], 0) - math.log(len(proposals))
        log_weights = log_volume - potentials - log_proposal
        if len(points) >= most_evaluations or _effective_size(log_weights) >= _ENOUGH:
            log_evidence = float(special.logsumexp(log_weights)) - math.log(len(points))
            return Weighted(mode.u + points @ axes, log_weights, log_evidence)
        proposals.append(_next_proposal(points, log_weights, rng))
