"""The scaling variograms and the single-scale ones, weighed against each other in the chosen family."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.prepared import PreparedField
from bayescale.model.rivals import Rival
from bayescale.runtime import progress, thread_map
from bayescale.sampling.importance import Weighted, from_laplace, importance_sample
from bayescale.sampling.theta import Theta
from bayescale.selection.candidates import Candidate, log_prior_odds
from bayescale.selection.selection import Selection

# By Laplace's evidences, in nats. Within these, its error could matter.
_CLOSE = 5.0  # to the best of its own kind
_OPEN = 9.0  # between the kinds
_LEADING = 2.0  # one that is farther behind gets a single round of importance sampling
_EVALUATIONS = 4800
_WORK = 1e9  # in a solver's units: about two seconds. Many values leave a posterior nearly normal, and need few rounds
_LEAST_PROBABILITY = 0.02  # a rival with less could not move the end of a 90% interval by much
_DRAWS = 400  # that are kept of a rival


class Weighed(NamedTuple):
    candidate: Candidate
    model: Model  #: as it was sampled: under the lag likelihood, W's parameters are held
    draws: Weighted  #: with the whole log evidence

    @property
    def is_scaling(self) -> bool:
        return self.model.variogram.has_h


def log_shares(weighed: Sequence[Weighed], log_evidences: Sequence[float] | None = None) -> np.ndarray:
    """Each one's evidence times its prior probability within its kind. Each kind has a prior probability of 1/2."""
    is_scaling = np.array([one.is_scaling for one in weighed])
    log_priors = np.array([log_prior_odds(one.model) for one in weighed])
    for kind in (is_scaling, ~is_scaling):
        if kind.any():
            log_priors[kind] = special.log_softmax(log_priors[kind])
    return np.asarray(log_priors + (log_evidences or [one.draws.log_evidence for one in weighed]))


def log_bayes_factor(weighed: Sequence[Weighed], log_evidences: Sequence[float] | None = None) -> float:
    """Of scaling over one scale."""
    shares = log_shares(weighed, log_evidences)
    is_scaling = np.array([one.is_scaling for one in weighed])
    return float(special.logsumexp(shares[is_scaling]) - special.logsumexp(shares[~is_scaling]))


def _corrected_peak(selection: Selection, candidate: Candidate) -> Laplace:
    """Under the same weights as the model that is sampled."""
    prepared, _ = selection.corrected
    if prepared is selection.best.prepared:
        return candidate.peak
    return laplace_near(candidate.model, prepared.density(candidate.model), candidate.peak)


def _roughly(candidate: Candidate, peak: Laplace, rng: np.random.Generator) -> Weighed:
    draws = from_laplace(peak.target, peak.mode, rng)
    beside_the_mode = candidate.log_evidence - candidate.peak.mode.log_evidence
    return Weighed(candidate, peak.model, draws._replace(log_evidence=draws.log_evidence + beside_the_mode))


def _with_warp(candidate: Candidate, model: Model, draws: Weighted) -> Weighed:
    return Weighed(candidate, model, draws._replace(log_evidence=draws.log_evidence + candidate.log_occam_factor))


def _closely(selection: Selection, candidate: Candidate, peak: Laplace, most: int, rng: np.random.Generator) -> Weighed:
    prepared, peak = selection.integrated(selection.corrected[0], peak)
    work = prepared.likelihood(peak.model.w).solver.work if isinstance(prepared, PreparedField) else 1
    draws = importance_sample(peak.target, peak.mode, min(most, int(_WORK / work)), rng)
    return _with_warp(candidate, peak.model, draws)


def _evaluations(rough: Sequence[Weighed]) -> np.ndarray:
    """The most that each is worth. The first has chains of its own, so it needs some only to be weighed."""
    shares = log_shares(rough)
    is_scaling = np.array([one.is_scaling for one in rough])
    shortfalls = np.where(is_scaling, shares[is_scaling].max(), shares[~is_scaling].max()) - shares
    is_close = shortfalls < _CLOSE
    factor = log_bayes_factor(rough)
    has_scaling_rivals = (is_close & is_scaling)[1:].any()
    is_close[0] |= has_scaling_rivals
    is_weighed = np.where(is_scaling, has_scaling_rivals or abs(factor) < _OPEN, factor < _OPEN)
    return np.where(shortfalls < _LEADING, _EVALUATIONS, 1) * (is_close & is_weighed)


def weighed_variograms(selection: Selection, of_sampled: Weighted | None = None) -> list[Weighed]:
    """The first is the one that is sampled, and may have weighted draws already. A named variogram gives none."""
    if not selection.single_scale:
        return []
    best = selection.best
    others = [one for one in selection.candidates if one is not best and one.model.w == best.model.w]
    candidates = [best, *others, *selection.single_scale]
    rngs = [np.random.default_rng([selection.seed, 21, number]) for number in range(len(candidates))]
    with progress("Weighing the variograms", len(candidates)) as advance:
        peaks = [_corrected_peak(selection, one) for one in candidates]
        weighed = list(map(_roughly, candidates, peaks, rngs))

        def refined(job: tuple[int, int]) -> Weighed:
            number, most = job
            found = weighed[number]
            # Under the lag likelihood the sampled draws have W's parameters free, so they do not compare with the rest.
            if number == 0 and of_sampled is not None and isinstance(best.prepared, PreparedField):
                found = _with_warp(best, selection.choice.model, of_sampled)
            elif most:
                found = _closely(selection, candidates[number], peaks[number], most, rngs[number])
            advance(1)
            return found

        return thread_map(refined, enumerate(_evaluations(weighed).tolist()))


def _with_other_fields(u: np.ndarray, model: Model, selection: Selection, rng: np.random.Generator) -> np.ndarray:
    """The doubt about a warp, or about limits, is taken to move a coordinate as it moves the sampled model's."""
    sampled, prepared, _ = selection.choice
    shifts = prepared.mode_shifts
    if shifts is None:
        return u
    moves = rng.multivariate_normal(shifts.mean(0), np.cov(shifts.T), len(u), method="eigh")
    is_same = np.equal.outer(np.array(sampled.space.names, object), np.array(model.space.names, object))
    return np.asarray(u + moves @ is_same * model.space.free)


def _with_w_of(sampled: Theta, held: Theta, model: Model, rng: np.random.Generator) -> Theta:
    """The lags leave W's parameters to the sampled model's draws. They give the amplitude only over κ."""
    chosen = sampled.draw(rng.integers(sampled.size, size=held.size))
    free = model.space.free_names
    of_w = {name: chosen[name] for name in ("alpha", "kappa", "lambda_w") if name in free}
    sizes = [name for name in free if PARAMETERS[name].unit in ("variance", "coefficient")]
    return held.replace(**of_w, **{name: held[name] * chosen.kappa / held.kappa for name in sizes})


def close_rivals(selection: Selection, weighed: Sequence[Weighed], sampled: Theta) -> tuple[Rival, ...]:
    """Those that count in a prediction, or in the average of H. `sampled` has the draws of the first."""
    if not weighed:
        return ()
    shares = log_shares(weighed)
    of_scaling = special.logsumexp(shares[[one.is_scaling for one in weighed]])
    rivals = []
    for number, (one, share) in enumerate(zip(weighed, shares, strict=True)):
        total = of_scaling if one.is_scaling else special.logsumexp(shares)
        if number == 0 or share - total < math.log(_LEAST_PROBABILITY):
            continue
        rng = np.random.default_rng([selection.seed, 22, number])
        model = one.model
        draws = model.space.theta(_with_other_fields(one.draws.resampled(_DRAWS, rng), model, selection, rng))
        if model.parts.statistic.of_lags:
            model = one.candidate.model
            draws = _with_w_of(sampled, draws, model, rng)
        rivals.append(Rival(model, draws, float(share - shares[0])))
    return tuple(rivals)
