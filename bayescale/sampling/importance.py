"""The evidence, and weighted draws, by adaptive importance sampling.

Laplace's approximation is poor where a cutoff is bounded on one side only, and can then be out by a nat or more. Such
a posterior has long, bent arms. So the first proposals are fitted to a low power of it, whose arms are thick enough
to be found, and the power rises from round to round.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.sampling.mixture import Mixture, pooled
from bayescale.sampling.target import Mode, Target

# The powers of the likelihood in the rounds that only teach. A higher start often misses a thin arm.
_LEAST_POWER = 0.01
_GREATEST_POWER = 0.6
_MOST_RISE = 1.8  # from one round to the next, as a factor
_WIDENING = 1.2  # of those rounds' proposals, which lets them reach farther along an arm
_LAST_POWER = 0.8  # in all the rounds that count, since a proposal had better be too wide
_PROPOSALS_POOLED = 2  # for a round that counts. One fit has gaps by chance, which another fills
_PRIOR_POWER = 0.65  # where the data say nothing, only this widens a proposal
_PRIOR_CURVATURE = 0.25  # in u, of a usual prior; it bounds the first proposal
_LEAST_ROUND = 300  # evaluations; fewer teach a mixture in eight dimensions too little
_LAPLACE_DRAWS = 200
_ENOUGH = 150  # effective draws, which give the evidence to about 0.08 nats
_LEAST_TO_LEARN_FROM = 0.1  # of all the points: the greatest weights are cut until so many count
# A proposal is fitted to no more points than this, and to none that weighs less than this share of an effective one.
_MOST_POINTS = 2500
_LEAST_WEIGHT = 0.2
_POINTS_PER_DIMENSION = 10  # effective ones, for each component
_MOST_COMPONENTS = 12  # twice as many did no better on real logs
_FIRST_SIZE = 0.8  # of a component, over that of all the points
_EM_STEPS = 10  # of expectation-maximization; a proposal need not be the best fit
# Components that are added where the fit serves worst, and the share of each: enough for a few dozen points there.
_SCOUTS = 4
_SCOUT_SHARE = 0.05


def _effective_size(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def systematic_choice(probabilities: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices, in their order. Each has its share of the `count` to within one."""
    marks = (np.arange(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(probabilities)[:-1], marks)


class Weighted(NamedTuple):
    u: np.ndarray  #: (draws, coordinates)
    log_weights: np.ndarray
    log_evidence: float
    lp: np.ndarray | None = None  #: the log density at each, if it was evaluated

    @property
    def effective_size(self) -> float:
        return _effective_size(self.log_weights)

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Values of u that have equal weights, in a random order."""
        chosen = systematic_choice(special.softmax(self.log_weights), count, rng)
        return np.asarray(self.u[rng.permutation(chosen)])


def _weighted(u: np.ndarray, log_weights: np.ndarray, lp: np.ndarray) -> Weighted:
    return Weighted(u, log_weights, float(special.logsumexp(log_weights)) - math.log(len(u)), lp)


def _joined(rounds: list[Weighted]) -> Weighted:
    u, log_weights, _, lp = zip(*rounds, strict=True)
    return _weighted(np.vstack(u), np.concatenate(log_weights), np.concatenate(lp))


def _laplace_axes(target: Target, mode: Mode) -> np.ndarray:
    """A row for each free coordinate: a step of one standard deviation in u."""
    factor = np.linalg.cholesky(mode.covariance[np.ix_(target.free, target.free)])
    return np.asarray(factor.T @ np.eye(len(mode.u))[target.free])


def from_laplace(target: Target, mode: Mode, rng: np.random.Generator) -> Weighted:
    """With no evaluation, for a posterior that hardly matters."""
    u = mode.u + rng.standard_normal((_LAPLACE_DRAWS, len(target.free))) @ _laplace_axes(target, mode)
    return Weighted(u, np.zeros(_LAPLACE_DRAWS), mode.log_evidence)


def _capped(log_weights: np.ndarray, least_size: float) -> np.ndarray:
    """With the greatest cut down, just until the effective size is as asked."""
    ranks = np.unique(np.geomspace(1, len(log_weights), 40).astype(int)) - 1
    for cap in np.sort(log_weights)[::-1][ranks]:
        capped = np.minimum(log_weights, cap)
        if _effective_size(capped) >= least_size:
            break
    return capped


def _fitted_mixture(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """The `weights` add up to the effective number of points."""
    dim = points.shape[1]
    count = int(np.clip(weights.sum() // (_POINTS_PER_DIMENSION * dim), 1, _MOST_COMPONENTS))
    spread = np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=weights)))
    centres = rng.choice(points, count, replace=False, p=weights / weights.sum())
    mixture = Mixture(np.full(count, 1 / count), centres, np.tile(_FIRST_SIZE * spread, (count, 1, 1)))
    return mixture.improved(points, weights, _EM_STEPS)


class ImportanceSampler:
    """Each round's proposal is fitted to all earlier points, as draws from the mixture of their proposals (Cornuet and
    others, 2012). The points are kept in standard deviations of Laplace's approximation.
    """

    def __init__(self, target: Target, mode: Mode, rng: np.random.Generator) -> None:
        self._target = target
        self._mode = mode
        self._rng = rng
        self._axes = _laplace_axes(target, mode)
        # Fixed parameters stay at the peak of their standard normal, whose height is taken out.
        of_fixed = (len(mode.u) - len(self._axes)) * math.log(2 * math.pi) / 2
        self._log_volume = np.linalg.slogdet(self._axes[:, target.free])[1] + of_fixed
        self._rounds: list[tuple[Mixture, int]] = []
        self._counted: list[Weighted] = []
        self._points = np.zeros((0, len(self._axes)))
        self._lp = np.zeros(0)
        self._log_priors = np.zeros(0)
        self._log_proposed = np.zeros(0)  #: of the density of points: the proposals', each times its count

    @property
    def evaluations(self) -> int:
        return len(self._points)

    def _first_proposal(self, power: float) -> Mixture:
        """Laplace's approximation, for this power of the likelihood."""
        steps = self._axes[:, self._target.free]
        precision = power * np.eye(len(steps)) + (1 - power) * _PRIOR_CURVATURE * steps @ steps.T
        curvatures, axes = np.linalg.eigh(precision)
        covariance = axes / np.minimum(curvatures, 1) @ axes.T
        return Mixture(np.ones(1), np.zeros((1, len(steps))), np.linalg.cholesky(covariance)[None])

    def _next_proposal(self, power: float) -> Mixture:
        """A fit alone would pass over the few heavy points that show a new arm. So scouts are put on those."""
        is_possible = np.isfinite(self._lp)
        if is_possible.sum() < _POINTS_PER_DIMENSION * len(self._axes):
            return self._first_proposal(power)
        tempered = power * self._lp[is_possible] + (_PRIOR_POWER - power) * self._log_priors[is_possible]
        log_weights = _capped(tempered - self._log_proposed[is_possible], _LEAST_TO_LEARN_FROM * len(tempered))
        weights = special.softmax(log_weights) * _effective_size(log_weights)
        # Light points are thinned at random, and those that stay take on the weight of the rest.
        least_weight = max(_LEAST_WEIGHT, weights.sum() / _MOST_POINTS)
        counts = weights > least_weight * self._rng.random(len(weights))
        weights = np.maximum(weights[counts], least_weight)
        points = self._points[is_possible][counts]
        mixture = _fitted_mixture(points, weights, self._rng)
        # Of two points that are equally ill served, the one that stands for more of the posterior comes first.
        need = tempered[counts] + log_weights[counts] / 2
        for _ in range(_SCOUTS):
            neediest = points[np.argmax(need - mixture.log_density(points))]
            mixture = mixture.with_component_at(neediest, _SCOUT_SHARE)
        return mixture

    def _add_round(self, proposal: Mixture, count: int) -> Weighted:
        """With the weights that its own proposal gives."""
        new = proposal.draw(count, self._rng)
        u = self._mode.u + new @ self._axes
        lp = -self._target.values(u)
        with np.errstate(all="ignore"):
            _, log_priors = self._target.space(u)
        self._rounds.append((proposal, count))
        by_round = [one.log_density(new) + math.log(size) for one, size in self._rounds]
        at_old = np.logaddexp(self._log_proposed, proposal.log_density(self._points) + math.log(count))
        self._points = np.vstack([self._points, new])
        self._lp = np.r_[self._lp, lp]
        self._log_priors = np.r_[self._log_priors, log_priors]
        self._log_proposed = np.r_[at_old, np.logaddexp.reduce(by_round)]
        return _weighted(u, lp - by_round[-1] + math.log(count) + self._log_volume, lp)

    def temper(self, count: int, rounds: int) -> None:
        """Rounds of so many points, which only teach. With fewer rounds, the first has a higher power."""
        first = max(_GREATEST_POWER / _MOST_RISE ** (rounds - 1), _LEAST_POWER)
        for power in np.geomspace(first, _GREATEST_POWER, rounds):
            proposal = self._next_proposal(power)
            self._add_round(proposal._replace(factors=_WIDENING * proposal.factors), count)

    def sample(self, count: int) -> Weighted:
        """After one more round of so many points: the latest rounds, as many as have the greatest effective size.

        A point's weight comes from its own proposal. Later ones were fitted to it, and would make it too light.
        """
        fits = _PROPOSALS_POOLED if self._rounds else 1
        self._counted.append(self._add_round(pooled([self._next_proposal(_LAST_POWER) for _ in range(fits)]), count))
        latest = (_joined(self._counted[first:]) for first in range(len(self._counted)))
        return max(latest, key=lambda weighted: weighted.effective_size)


def importance_sample(target: Target, mode: Mode, most_evaluations: int, rng: np.random.Generator) -> Weighted:
    """Enough for the evidence, and for a part in an average of posteriors. Half of the evaluations may only teach."""
    sampler = ImportanceSampler(target, mode, rng)
    sampler.temper(_LEAST_ROUND, most_evaluations // (2 * _LEAST_ROUND))
    count = max(sampler.evaluations // 3, _LEAST_ROUND)
    weighted = sampler.sample(count)
    while weighted.effective_size < _ENOUGH and sampler.evaluations + count <= most_evaluations:
        weighted = sampler.sample(count)
    return weighted
