"""A posterior by importance sampling, as chains that ArviZ can judge. It needs no gradient, and no sampler compiled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.errors import InputError
from bayescale.runtime import progress
from bayescale.sampling.diagnostics import pareto_k
from bayescale.sampling.importance import ImportanceSampler, Weighted, systematic_choice
from bayescale.sampling.nuts import draws_without_steps
from bayescale.sampling.posterior import LEAST_WEIGHTED, Derive, Posterior, Sampling, collected, sample
from bayescale.sampling.target import Mode, Target

_DRAWS = 2000  # over all chains
_EFFECTIVE_SHARE = 0.5  # of the draws. The chains' own effective size is then 700 or more, at which R-hat seldom errs
_GROWTH = 0.25  # of the evaluations so far, in a later round; fitting a proposal to them all has its own cost


class Effort(NamedTuple):
    rounds: int  #: that only teach
    points_per_dimension: int  #: in each of those
    most_evaluations: int  #: for each effective draw; a posterior that needs more is better left to NUTS


#: With these, the tails' shares are within about 0.01 of those of long runs, on real logs and real points.
USUAL = Effort(8, 60, 40)
THOROUGH = Effort(10, 150, 120)  #: for a posterior with many narrow arms
_LEAST_DIMENSIONS = 4  # with fewer, a round would be too small to fit a mixture to


def _chains(target: Target, weighted: Weighted, shape: tuple[int, int], derive: Derive, seed: int) -> Posterior:
    """Each is resampled from its own share of the points, so R-hat compares separate estimates.

    A point's copies follow one another, as when a chain stays put. So the effective sample size counts them once.
    """
    rng = np.random.default_rng([seed, 26])
    chains, count = shape
    possible = rng.permutation(np.flatnonzero(np.isfinite(weighted.log_weights)))
    chosen = np.zeros(shape, int)
    for chain, share in enumerate(np.array_split(possible, chains)):
        chosen[chain] = share[systematic_choice(special.softmax(weighted.log_weights[share]), count, rng)]
    assert weighted.lp is not None
    posterior = collected(target, draws_without_steps(weighted.u[chosen], weighted.lp[chosen]), derive)
    return replace(posterior, weighted=weighted, pareto_k=pareto_k(weighted.log_weights))


def resampled_posterior(
    target: Target, mode: Mode, derive: Derive, sampling: Sampling, seed: int, effort: Effort = USUAL
) -> Posterior:
    """Rounds are added until the weights can be trusted, and with `draws` unset until the diagnostics pass too."""
    count = sampling.draws_each(_DRAWS)
    wanted = max(_EFFECTIVE_SHARE * sampling.chains * count, LEAST_WEIGHTED)
    most = effort.most_evaluations * max(wanted, _EFFECTIVE_SHARE * _DRAWS)
    sampler = ImportanceSampler(target, mode, np.random.default_rng([seed, 25]))
    shown = 0.0
    with progress("Sampling", wanted) as advance:
        sampler.temper(effort.points_per_dimension * max(len(target.free), _LEAST_DIMENSIONS), effort.rounds)
        while True:
            weighted = sampler.sample(round(max(wanted, _GROWTH * sampler.evaluations)))
            reached = max(min(weighted.effective_size, wanted), shown)
            advance(reached - shown)
            shown = reached
            is_last = sampler.evaluations >= most
            if weighted.effective_size < wanted and not is_last:
                continue
            posterior = _chains(target, weighted, (sampling.chains, count), derive, seed)
            if is_last or not posterior.weights_failed(sampling):
                return posterior


def quickest_posterior(
    target: Target, mode: Mode, derive: Derive, sampling: Sampling, seed: int, effort: Effort = USUAL
) -> Posterior:
    """Of a density that is cheap and all in JAX: by weights, or where those fail by NUTS."""
    if not len(target.free):
        raise InputError("Every parameter is fixed, so there is nothing to sample; free one in the priors.")
    posterior = resampled_posterior(target, mode, derive, sampling, seed, effort)
    return sample(target, mode, derive, sampling, seed) if posterior.weights_failed(sampling) else posterior
