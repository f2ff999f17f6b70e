"""The field behind the recorded values: any warp of them, what lies beyond their limits, and the mean it is about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayescale.data.censoring import count_text
from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed
from bayescale.errors import InputError
from bayescale.likelihood.regression import no_terms
from bayescale.likelihood.warping import WarpFit
from bayescale.model.means import ConstantMean
from bayescale.model.warps import SYMMETRIC_TERMS, TERMS, NoWarp, Warp, as_warped, straight_warp
from bayescale.runtime import progress
from bayescale.selection.histogram import histogram_of
from bayescale.selection.mean_estimate import MeanEstimate
from bayescale.selection.pilot import Pilot
from bayescale.selection.request import Request
from bayescale.selection.working_models import Completed, Working, completed, kriged, pilot_of, regressed
from bayescale.theory.evidence import CLEAR_EVIDENCE

_LEAST_MEASURED = 16  # as many as a fit needs
_LEAST_DISTINCT = 8  # measured values, for a curve to mean anything
_ROUNDS = 2  # of fitting the whitening and the warp in turn; a third moves it by a small part of its uncertainty
#: Draws of the values beyond the limits: enough that their own chance adds little. Large data get the fewer.
_COMPLETIONS = (24, 64)
_VALUES_COMPLETED = 120_000  # over all those draws, which takes some seconds
_BURN_IN = 0.2  # as a share of them


@dataclass(frozen=True, eq=False)
class Latent:
    layout: Layout  #: of the field, with no limits left, and less any mean
    warp: NoWarp = NoWarp()  # noqa: RUF009  (it is frozen)
    #: Other values that the field might as well have, one set to a row, and the warp's coefficients for each.
    #: Their spread is what the data leave open.
    others: Sequence[np.ndarray] = ()
    other_coefficients: Sequence[np.ndarray] = ()
    log_bayes_factor: float | None = None  #: of a warp over the better of its rivals, if one was tried
    pilot: Pilot | None = None
    has_limits: bool = False  #: whether the `layout` has draws in place of any
    mean: MeanEstimate | None = None
    scores: Sequence[np.ndarray] = ()  #: the mean's standardised coefficients in the `layout`, and in each of `others`

    @property
    def mean_part(self) -> ConstantMean:
        return ConstantMean() if self.mean is None else self.mean.terms.mean

    def changes(self, own: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
        """Of a statistic. One draw beyond the limits is off the centre by chance. A fitted warp is the centre."""
        return np.asarray(np.array(others) - (own if self.has_limits else np.mean(others, 0)))

    def with_mean_left_in(self) -> "Latent":
        if self.mean is None:
            return self
        means = self.mean.terms.basis.values(np.array(self.scores))
        own, *others = np.array([self.layout.observed, *self.others]) + means
        return replace(self, layout=holding_observed(self.layout, own), others=others, mean=None, scores=(), pilot=None)

    def about(self, mean: MeanEstimate | None) -> "Latent":
        """From one that has its mean left in."""
        if mean is None:
            return self
        fields = np.array([self.layout.observed, *self.others])
        own, *others = mean.estimator.residual(fields)
        layout = holding_observed(self.layout, own)
        pilot = self.pilot or (mean.pilot if layout.is_points else None)
        scores = list(mean.estimator.scores(fields))
        return replace(self, layout=layout, others=others, mean=mean, scores=scores, pilot=pilot)


def latent_notes(latent: Latent, samples: Layout) -> Iterator[str]:
    if latent.warp.bends:
        yield (
            f"The values are warped (log Bayes factor {latent.log_bayes_factor:.1f}). H, alpha and the "
            "variogram are those of the warped field, which keeps the data's unit; the intervals allow for the warp."
        )
    if samples.has_limits:
        yield (
            f"The values that are only limits ({count_text(samples)}) are data. What lies beyond them was drawn "
            f"{len(latent.others)} times, and the intervals allow for that; the evidences and the checks of the "
            "increments are of one such draw."
        )


@dataclass(frozen=True, eq=False)
class _Trial:
    """A warp, fitted under one way of whitening."""

    straight: Warp
    fit: WarpFit
    weight: float
    log_bayes_factor: float
    pull: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 0.0)  #: as `Histogram.pull_on` gives it

    @property
    def warp(self) -> Warp:
        change, added_covariance = self.pull
        return _bent(self.straight, self.fit.coefficients + change, self.fit.covariance + added_covariance)


def _bent(straight: Warp, coefficients: np.ndarray, covariance: np.ndarray) -> Warp:
    return replace(straight, coefficients=tuple(coefficients.tolist()), covariance=tuple(covariance.ravel().tolist()))


def _tried(working: Working, straight: Warp, start: np.ndarray) -> _Trial:
    """A warp that only draws in both tails does what W does, so any other must beat that one too."""
    likelihood = working.likelihood(straight)
    untempered = likelihood.fitted(start)
    weight = likelihood.weight(untempered, working.zones)
    fit = likelihood.fitted(untempered.coefficients, weight)
    rival = likelihood.fitted(start, weight, free=np.array([])).log_evidence
    symmetric = likelihood.fitted(start, weight, free=SYMMETRIC_TERMS)
    log_slopes = straight.design @ symmetric.coefficients
    if log_slopes[[0, -1]].mean() < 0:
        rival = max(rival, symmetric.log_evidence)
    return _Trial(straight, fit, weight, fit.log_evidence - rival)


def _sought(working: Working, straight: Warp, is_required: bool) -> tuple[Working, _Trial]:
    """A whitening favours the warp that it was fitted under. So the evidence is the mean of that under each."""
    first = last = _tried(working, straight, np.zeros(TERMS))
    if first.log_bayes_factor < 0 and not is_required:
        return working, first
    warped = working
    for _ in range(_ROUNDS):
        warped = warped.following(last.warp)
        last = _tried(warped, straight, last.fit.coefficients)
    last = replace(last, log_bayes_factor=(first.log_bayes_factor + last.log_bayes_factor) / 2)
    if last.log_bayes_factor < CLEAR_EVIDENCE and not is_required:
        return working, last
    return warped, last


def _field_of(samples: Layout, working: Working) -> Layout:
    return as_warped(samples, working.warp, working.excess if samples.has_limits else 0.0)


def _with_histogram(samples: Layout, working: Working, trial: _Trial, seed: int) -> _Trial:
    field = _field_of(samples, working)
    residual = working.mean.residual(field.observed)
    parts = holding_observed(field, residual), holding_observed(field, field.observed - residual)
    histogram = histogram_of(samples, *parts, working.request, pilot_of(working), seed)
    return trial if histogram is None else replace(trial, pull=histogram.pull_on(trial.warp))


def _other_warps(warp: Warp) -> np.ndarray:
    """Coefficients on each side along each axis of their posterior, which together have its covariance."""
    steps = np.linalg.cholesky(warp.covariance_matrix).T * np.sqrt(TERMS - 0.5)
    return np.asarray(warp.coefficients + np.vstack([steps, -steps]))


def _chain(state: Completed, trial: _Trial | None) -> tuple[Completed, list[np.ndarray], list[np.ndarray]]:
    """Its last state, under the centre of any warp's posterior; the field at each step; and the warp's coefficients."""
    count = int(np.clip(_VALUES_COMPLETED / len(state.values), *_COMPLETIONS))
    burn_in = round(_BURN_IN * count)
    fields = []
    coefficients = []
    centres = []
    with progress("Drawing the values beyond their limits", burn_in + count) as advance:
        for _ in range(burn_in + count):
            state = state.imputed()
            if trial is not None:
                fit = state.likelihood(trial.straight).fitted(trial.fit.coefficients, trial.weight)
                trial = replace(trial, fit=fit)
                centres.append(trial.warp.coefficients)
                coefficients.append(trial.warp.draw(state.rng))
                state = replace(state, warp=_bent(trial.straight, coefficients[-1], trial.fit.covariance))
            fields.append(state.field)
            state = state.with_new_variogram()
            advance(1)
    if trial is not None:
        covariance = np.cov(np.transpose(coefficients[burn_in:]))
        state = replace(state, warp=_bent(trial.straight, np.mean(centres[burn_in:], 0), covariance))
    return state.imputed(), fields[burn_in:], coefficients[burn_in:]


def _may_warp(measured: np.ndarray, request: Request) -> bool:
    distinct = len(np.unique(measured))
    if distinct < _LEAST_DISTINCT and request.warp == "fitted":
        raise InputError(f"Only {distinct} of the values differ, which is too few for a warp; leave it out.")
    return request.warp != "none" and not request.gives_variogram and distinct >= _LEAST_DISTINCT


def _working_model(samples: Layout, request: Request, mean: MeanEstimate | None, seed: int) -> Working:
    estimator = no_terms(len(samples.observed)) if mean is None else mean.estimator
    if samples.has_limits:
        return completed(samples, request, estimator, np.random.default_rng([seed, 15]))
    is_plain_lattice = not (samples.is_points or samples.has_errors)
    found = regressed(samples, request, estimator) if is_plain_lattice else None
    return found or kriged(samples, request, estimator, mean.pilot if mean and samples.is_points else None)


def latent_field(samples: Layout, request: Request, seed: int, mean: MeanEstimate | None = None) -> Latent:
    """`mean` is a first estimate of any, from the values as they were recorded."""
    recorded = samples.observed
    is_measured = samples.flags == 0
    if is_measured.sum() < _LEAST_MEASURED or np.ptp(recorded[is_measured]) == 0:
        raise InputError(
            f"Only {is_measured.sum()} of the {len(recorded):,} values are measured, and the rest are limits; a fit "
            f"needs at least {_LEAST_MEASURED} measurements that differ."
        )
    may_warp = _may_warp(recorded[is_measured], request)
    if not (may_warp or samples.has_limits):
        return Latent(samples).about(mean)

    trial = None
    with progress("Looking at the values", 1):
        working = _working_model(samples, request, mean, seed)
        if may_warp:
            working, trial = _sought(working, straight_warp(samples), request.warp == "fitted")
        if trial is not None and working.warp.bends:
            trial = _with_histogram(samples, working, trial, seed)
            working = working.following(trial.warp)
        if mean is not None and (working.warp.bends or samples.has_limits):
            mean = mean.refitted(_field_of(samples, working), pilot_of(working))
            working = replace(working, mean=mean.estimator)
    log_bayes_factor = None if trial is None else trial.log_bayes_factor
    found = Latent(samples, working.warp, log_bayes_factor=log_bayes_factor, pilot=pilot_of(working))
    if isinstance(working, Completed):
        state, others, coefficients = _chain(working.under_given_priors(), trial if working.warp.bends else None)
        found = replace(found, layout=as_warped(samples, state.warp, state.excess), has_limits=True)
        found = replace(found, warp=state.warp, others=others, other_coefficients=coefficients)
    elif isinstance(warp := working.warp, Warp):
        coefficients = list(_other_warps(warp))
        others = [warp.forward(recorded, one) for one in coefficients]
        found = replace(found, layout=as_warped(samples, warp), others=others, other_coefficients=coefficients)
    return found.about(mean)
