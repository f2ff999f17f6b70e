"""The hierarchical model: each record's value of a parameter is drawn from one normal law.

A record's likelihood is a sum of normal bumps, so its own value integrates out. That leaves a mean, a spread and a
slope to sample, however many records there are, and no funnel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayescale.analysis.record_likelihood import RecordLikelihood
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import Prior, fixed, lognormal, uniform
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.sampling.theta import POSITIVE, SIGNED, Theta, Transform
from bayescale.theory.arrays import Array, doubled_size, namespace

#: Of the half-normal prior of each spread: a sixth of H's range, a fifth of α's, and a factor of 4.5 in a length.
SPREAD_SCALES = {"H": 0.25, "alpha": 0.3, "lambda_l": 1.5, "lambda_u": 1.5}
_MEAN_SIGMA = 2.0  # of a length's lognormal prior, as in a single fit
_SLOPE_SCALE = 2.0  # in spread scales for each standard deviation of the covariate: it may explain all, and more
_BUMP = 0.6  # of a cell: wide enough that neighbours sum to a smooth curve
_LOGISTIC = 1.702  # makes the logistic function within 0.01 of the normal's distribution function
_SIDES = np.array([-1.0, 1.0])


class Records(NamedTuple):
    """The records' likelihoods, padded so that few sizes are compiled."""

    centres: Array  #: (record, cell)
    log_weights: Array
    widths: Array  #: (record, 1)
    ends: Array  #: (record, side)
    log_ends: Array  #: the likelihood beyond them. So a value past the parameter's bound counts as at the bound
    covariate: Array  #: (record, 1), standardised
    counted: Array

    def log_parts(self, mean: Array, spread: Array, slope: Array) -> Array:
        """Of each record's marginal likelihood: from each cell, and then from each side."""
        xp = namespace(self, mean, spread)
        expected = mean + slope * self.covariate
        sd = xp.sqrt(spread**2 + self.widths**2)
        cells = self.log_weights - ((self.centres - expected) / sd) ** 2 / 2 - xp.log(sd * math.sqrt(2 * math.pi))
        sides = self.log_ends - xp.logaddexp(0.0, _LOGISTIC * _SIDES * (self.ends - expected) / sd)
        return xp.concatenate([cells, sides], axis=-1)

    def log_likelihood(self, mean: Array, spread: Array, slope: Array) -> Array:
        xp = namespace(self, mean, spread)
        return (xp.logsumexp(self.log_parts(mean, spread, slope), axis=-1) * self.counted).sum()

    def __call__(self, theta: Theta) -> Array:
        return self.log_likelihood(theta.transformed("mean"), theta.spread, theta.slope)


def _stacked(likelihoods: Sequence[RecordLikelihood], covariate: np.ndarray) -> Records:
    rows = np.arange(doubled_size(len(likelihoods), 8))
    own = np.minimum(rows, len(likelihoods) - 1)
    edges = np.array([one.edges() for one in likelihoods])[own]
    log_values = np.array([one.log_values() for one in likelihoods])[own]
    cell = edges[:, 1:2] - edges[:, :1]
    return Records(
        centres=edges[:, :-1] + cell / 2,
        log_weights=log_values + np.log(cell),
        widths=_BUMP * cell,
        ends=edges[:, [0, -1]],
        log_ends=log_values[:, [0, -1]],
        covariate=covariate[own, None],
        counted=(rows == own).astype(float),
    )


@dataclass(frozen=True)
class Population:
    records: Records
    transform: Transform
    limits: tuple[float, float]  #: of the parameter, in all the records together
    sampled: Sampled  #: `slope` is for one standard deviation of the covariate

    def own_values(self, rng: np.random.Generator) -> np.ndarray:
        """Draws of each record's value given all the records, shaped (chain, draw, record)."""
        records = self.records
        theta = self.sampled._posterior.theta
        mean, spread, slope = (
            np.reshape(draws, (-1, 1, 1)) for draws in (theta.transformed("mean"), theta.spread, theta.slope)
        )
        parts = records.log_parts(mean, spread, slope)
        chosen = (parts + rng.gumbel(size=parts.shape)).argmax(-1)[..., None]
        side = np.maximum(chosen - records.centres.shape[1], 0)
        expected = mean + slope * records.covariate
        centre = np.take_along_axis(np.c_[records.centres, records.ends][None], chosen, -1)
        share = spread**2 / (spread**2 + records.widths**2)
        in_cell = rng.normal(expected + share * (centre - expected), np.sqrt(share) * records.widths)
        outward = _SIDES[side]
        beyond = expected + outward * spread * stats.truncnorm.rvs(
            outward * (centre - expected) / spread, np.inf, random_state=rng
        )
        values = self.transform.inverse(np.where(chosen < records.centres.shape[1], in_cell, beyond))[..., 0]
        return np.asarray(np.clip(values[:, records.counted > 0], *self.limits).reshape(*np.shape(theta.spread), -1))


def _mean_prior(likelihoods: Sequence[RecordLikelihood], limits: tuple[float, float]) -> Prior:
    if not likelihoods[0].transform.logarithmic:
        return uniform(*limits)
    return lognormal(np.exp(np.mean([np.log(one.prior.quantile(0.5)) for one in likelihoods])), _MEAN_SIGMA)


def population(
    name: str, likelihoods: Sequence[RecordLikelihood], covariate: np.ndarray | None, sampling: Sampling, seed: int
) -> Population:
    """`covariate` is standardised. A length is normal in its logarithm."""
    transform = likelihoods[0].transform
    supports = np.array([one.prior.support for one in likelihoods])
    limits = float(supports.min()), float(supports.max())
    scale = SPREAD_SCALES[name]
    priors = {
        "mean": _mean_prior(likelihoods, limits),
        "spread": Prior("normal", (0.0, scale), low=0.0),
        "slope": fixed(0.0) if covariate is None else Prior("normal", (0.0, _SLOPE_SCALE * scale)),
    }
    records = _stacked(likelihoods, np.zeros(len(likelihoods)) if covariate is None else covariate)
    medians = [one.prior.quantile(special.ndtr(np.median(one.prior_scores))) for one in likelihoods]
    guess = {"mean": float(np.median(medians)), "spread": scale / 2}
    transforms = {"mean": transform, "spread": POSITIVE, "slope": SIGNED}
    sampled = sample_small(priors, records, [guess], sampling, seed, transforms=transforms)
    return Population(records, transform, limits, sampled)
