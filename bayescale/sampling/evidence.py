"""The evidence from posterior draws, by bridge sampling (Meng and Wong, 1996)."""

import numpy as np
from scipy import special, stats

from bayescale.runtime import thread_map
from bayescale.sampling.compat import ess_and_r_hat
from bayescale.sampling.nuts import Draws
from bayescale.sampling.target import Target


def bridge_evidence(target: Target, draws: Draws, rng: np.random.Generator) -> tuple[float, float]:
    """The log evidence and its standard error. Half of each chain shapes the proposal, and half is bridged."""
    free, half = target.free, draws.u.shape[1] // 2
    early = draws.u[:, :half, free].reshape(-1, len(free))
    proposal = stats.multivariate_t(early.mean(0), np.cov(early.T) * 0.8, 8, seed=rng)
    proposed = np.reshape(proposal.rvs(min(len(early), 600)), (-1, len(free)))
    # Fixed parameters stay at the peak of their standard normal, whose height is taken out.
    offset = (draws.u.shape[-1] - len(free)) * np.log(2 * np.pi) / 2
    placed = proposed @ np.eye(draws.u.shape[-1])[free]
    of_proposal = offset - np.array(thread_map(target.value, placed)) - proposal.logpdf(proposed)
    of_posterior = offset + draws.lp[:, half:] - proposal.logpdf(draws.u[:, half:, free])
    worth = min(np.nan_to_num(ess_and_r_hat(of_posterior)[0], nan=10), of_posterior.size)
    estimate, odds = np.median(of_posterior), np.log(worth / len(proposed))
    for _ in range(100):
        above, below = special.expit(of_proposal - estimate + odds), special.expit(estimate - of_posterior - odds)
        estimate += np.log(above.mean() / below.mean()) - odds
    variance = above.var() / above.mean() ** 2 / len(above) + below.var() / below.mean() ** 2 / worth
    return float(estimate), float(np.sqrt(variance))
