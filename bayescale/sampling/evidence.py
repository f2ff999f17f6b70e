"""The evidence from posterior draws, by bridge sampling (Meng and Wong, 1996)."""

import numpy as np
from scipy import special, stats

from bayescale.runtime import thread_map
from bayescale.sampling.diagnostics import ess_and_r_hat
from bayescale.sampling.nuts import Draws
from bayescale.sampling.target import Target

# The proposal is Student's t, whose tails cover the posterior's. Its scale is cut to keep about the same variance.
_PROPOSAL_DOF = 8
_PROPOSAL_SCALE = 0.8
_MOST_PROPOSALS = 600  # each costs an evaluation, and more would not match the chains' own error
_ITERATIONS = 100  # the fixed point is reached in about ten
_UNKNOWN_ESS = 10  # stands in where the chains are too short to give one


def bridge_evidence(target: Target, draws: Draws, rng: np.random.Generator) -> tuple[float, float]:
    """The log evidence and its standard error. Half of each chain shapes the proposal, and half is bridged."""
    free = target.free
    _, length, coordinates = draws.u.shape
    half = length // 2
    early = draws.u[:, :half, free].reshape(-1, len(free))
    proposal = stats.multivariate_t(early.mean(0), np.cov(early.T) * _PROPOSAL_SCALE, _PROPOSAL_DOF, seed=rng)
    proposed = np.reshape(proposal.rvs(min(len(early), _MOST_PROPOSALS)), (-1, len(free)))

    # Fixed parameters stay at the peak of their standard normal, whose height is taken out.
    offset = (coordinates - len(free)) * np.log(2 * np.pi) / 2
    potentials = np.array(thread_map(target.value, proposed @ np.eye(coordinates)[free]))
    # The log of the posterior's density over the proposal's, at the draws of each.
    at_proposals = offset - potentials - proposal.logpdf(proposed)
    at_draws = offset + draws.lp[:, half:] - proposal.logpdf(draws.u[:, half:, free])

    ess = min(np.nan_to_num(ess_and_r_hat(at_draws)[0], nan=_UNKNOWN_ESS), at_draws.size)
    log_odds = np.log(ess / len(proposed))
    estimate = np.median(at_draws)
    for _ in range(_ITERATIONS):
        numerator = special.expit(at_proposals - estimate + log_odds)
        denominator = special.expit(estimate - at_draws - log_odds)
        estimate += np.log(numerator.mean() / denominator.mean()) - log_odds
    variance = numerator.var() / numerator.mean() ** 2 / len(numerator)
    variance += denominator.var() / denominator.mean() ** 2 / ess
    return float(estimate), float(np.sqrt(variance))
