"""What one record says of one parameter, apart from its prior: the posterior's density over the prior's.

Both are taken in normal scores. There the map from one to the other is nearly straight, so a few quantiles give it, and
it can be carried on past the last draw. A parameter that the record bounds on one side keeps its flat likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayescale.sampling.priors import Prior
from bayescale.sampling.theta import Transform

CELLS = 64
_KNOTS = np.array([-2.05, -1.28, -0.45, 0.45, 1.28, 2.05])  # from 2% to 98%, as far as 400 effective draws reach
_REACH = 6.0  # the posterior's score at which the likelihood is 18 nats down, and is left flat
_PRIOR_REACH = 2.5  # the prior's score beyond which too few draws would lie to tell a slope
_FAR = 60.0  # a score that no record reaches
_TINY = 1e-12


class RecordLikelihood(NamedTuple):
    prior: Prior
    transform: Transform
    posterior_scores: np.ndarray
    prior_scores: np.ndarray  #: of the same values

    def _prior_score(self, x: np.ndarray) -> np.ndarray:
        return _scores_under(self.prior, self.transform.inverse(x))

    def score(self, x: np.ndarray) -> np.ndarray:
        """How many of its standard deviations a transformed value lies above the posterior's median."""
        return np.asarray(np.interp(self._prior_score(x), self.prior_scores, self.posterior_scores))

    def edges(self) -> np.ndarray:
        """Of even cells, in the transformed parameter. The likelihood is flat beyond them."""
        low, high = np.interp([-_REACH, _REACH], self.posterior_scores, self.prior_scores)
        low = max(low, min(-_PRIOR_REACH, self.prior_scores[1]))
        high = min(high, max(_PRIOR_REACH, self.prior_scores[-2]))
        ends = self.transform.forward(self.prior.quantile(special.ndtr(np.array([low, high]))))
        return np.linspace(ends[0], ends[1], CELLS + 1)

    def log_values(self) -> np.ndarray:
        """In each cell."""
        edges = self.edges()
        return _log_masses(self.score(edges)) - _log_masses(self._prior_score(edges))


def _scores_under(prior: Prior, values: np.ndarray) -> np.ndarray:
    return np.asarray(special.ndtri(np.clip(prior.cdf(values), _TINY, 1 - _TINY)))


def _log_masses(scores: np.ndarray) -> np.ndarray:
    """Of a standard normal variable between successive scores, from the nearer tail."""
    masses = np.where(scores[1:] < 0, np.diff(special.ndtr(scores)), -np.diff(special.ndtr(-scores)))
    return np.asarray(np.log(np.maximum(masses, _TINY**2)))


def record_likelihood(draws: np.ndarray, prior: Prior, transform: Transform) -> RecordLikelihood:
    scores = np.quantile(_scores_under(prior, draws), special.ndtr(_KNOTS))
    scores = scores + _TINY**0.5 * _KNOTS  # so that they rise even if a chain has stuck
    # A slope above 1 would make the likelihood grow without end where there are no draws.
    slopes = np.minimum(np.diff(scores) / np.diff(_KNOTS), 1)
    beyond = _FAR - _KNOTS[-1]
    extended = np.r_[scores[0] - slopes[0] * beyond, scores, scores[-1] + slopes[-1] * beyond]
    return RecordLikelihood(prior, transform, np.r_[-_FAR, _KNOTS, _FAR], extended)


def sameness_p_value(records: Sequence[RecordLikelihood]) -> float:
    """Cochran's test that one value suits them all, in scores, so that skewed posteriors do not mislead it."""
    candidates = np.concatenate([record.edges() for record in records])
    squares = np.sum([record.score(candidates) ** 2 for record in records], 0)
    return float(stats.chi2.sf(squares.min(), len(records) - 1))
