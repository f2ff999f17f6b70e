"""One replication: draw the truth from the priors, simulate, fit as `fit` does, and compare."""

import copy
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from bayescale.calibration import realistic
from bayescale.calibration.identity import call_text, layout_text, model_text, request_text
from bayescale.calibration.true_means import TrueMean, scored_coefficients
from bayescale.checks.predictive import predictive_checks, predictive_findings
from bayescale.conditioning.condition import condition
from bayescale.data.censoring import AT_MOST
from bayescale.data.field import Field, as_field
from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, per_record
from bayescale.findings import warnings_of
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.rivals import Rival, averaged_h
from bayescale.model.w import drawn_alpha
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.sampling.theta import Theta
from bayescale.selection.coefficients import has_own_level
from bayescale.selection.ml import Estimate
from bayescale.selection.request import Request
from bayescale.selection.select import select
from bayescale.selection.selection import Selection
from bayescale.selection.weighing import close_rivals, weighed_variograms
from bayescale.theory.subordinators import GAUSSIAN

LEVELS = (0.5, 0.9, 0.95)
#: Those that the model can describe, at any locations.
OF_VALUES = ("skewed", "censored")
DISTORTIONS = (*OF_VALUES, "filter", "trend", "cut", *realistic.KINDS)
_SKEW = 0.6  # the standard deviation of the logarithm of the skewed values, which gives them a skewness of 2.3
_AVERAGED_DRAWS = 4000  # so many that drawing them again adds no error
_CENSORED_SHARE = 0.35
#: Of a realistic log, only these have a true value that a fit could find.
_OF_THE_ROCK = ("H", "lambda_u", "length")


@dataclass(frozen=True)
class Experiment:
    """`truth` generates at the locations of `layout`, and `request` fits."""

    layout: Layout
    truth: Model
    segment: int | None
    request: Request
    sampling: Sampling
    distortion: str | None = None
    mean: TrueMean | None = None

    def __repr__(self) -> str:
        """What a checkpoint knows this study by."""
        return call_text(
            "Experiment",
            layout=layout_text(self.layout),
            truth=model_text(self.truth),
            segment=repr(self.segment),
            request=request_text(self.request),
            sampling=self.sampling,
            distortion=repr(self.distortion),
            **({} if self.mean is None else {"mean": self.mean}),
        )

    @property
    def true_names(self) -> list[str]:
        return [self.truth.variogram.name, self.truth.w.family]

    def _true_theta(self, rng: np.random.Generator) -> Theta:
        lower, upper = self.truth.variogram.ordered or ("", "")
        values: dict[str, float] = {}
        for name, prior in self.truth.priors.items():
            if name == upper and not prior.fixed:
                prior = prior.within(name, values[lower], math.inf)
            values[name] = float(prior.quantile(rng.random()))
        return self.truth.space.theta_of(values)

    def draw(self, rng: np.random.Generator) -> tuple[dict[str, float], Field]:
        """The truth, and samples from it as a file would hold them."""
        theta = self._true_theta(rng)
        truth = {name: float(value) for name, value in self.truth.quantities(theta).items()}
        if self.distortion in realistic.KINDS:
            of_mean, data = self._realistic(theta, rng)
            return {name: truth[name] for name in _OF_THE_ROCK if name in truth} | of_mean, data
        batch = self.truth.sampler(theta, self._simulated_layout(), stationary=True).draw(1, rng)
        field = self.layout.holding([self._distorted(values, rng) for (values,) in batch])
        data = as_field(field)
        if self.mean is not None:
            contact = float(theta.tool_length) / math.sqrt(12)
            terms, coefficients, mean = self.mean.drawn(field, contact, has_own_level(self.truth, field), rng)
            truth |= scored_coefficients(terms, coefficients, knows_level=self.distortion != "skewed")
            data = self.mean.holding(holding_observed(field, field.observed + mean))
        if self.distortion == "skewed":
            return truth, _skewed(data)
        return truth, _censored(data) if self.distortion == "censored" else data

    def _realistic(self, theta: Theta, rng: np.random.Generator) -> tuple[dict[str, float], Field]:
        """With the coefficients of any mean. That is in the rock, so the same logs are made again with it there."""

        def logs(means: list[np.ndarray], rng: np.random.Generator) -> Layout:
            rock = self.truth.rock(theta)
            records = []
            for mean in means:
                acquisition = realistic.random_acquisition(str(self.distortion), rng)
                law = self.truth.w.family, drawn_alpha(theta)
                log = realistic.realistic_log(rock, self.layout.steps[0], len(mean), *law, acquisition, rng, mean)
                records.append(log)
            return self.layout.holding(records)

        again = copy.deepcopy(rng)
        field = logs([np.zeros(len(record.values)) for record in self.layout.records], rng)
        if self.mean is None:
            return {}, as_field(field)
        terms, coefficients, mean = self.mean.drawn(field, 0.0, False, rng)
        data = self.mean.holding(logs(per_record(field, mean), again))
        return scored_coefficients(terms, coefficients, knows_level=False), data

    def _optional(self) -> list[str]:
        """The parameters that the fit may wrongly leave out of its model. That counts as a miss."""
        names = ["lambda_w"] if self.request.family != GAUSSIAN else []
        return (
            names + ["tool_length"] * (self.request.tool == "auto") + ["lambda_u"] * (self.request.variogram == "auto")
        )

    def _simulated_layout(self) -> Layout:
        if self.distortion != "cut":
            return self.layout
        longer = (record._replace(values=np.concatenate([record.values] * 3)) for record in self.layout.records)
        return self.layout._replace(records=tuple(longer))

    def _distorted(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.distortion == "cut":  # W varies beyond the ends too, and segments do not start where the record does
            length = len(values) // 3
            start = rng.integers(length // 2, length * 3 // 2)
            return values[start : start + length]
        if self.distortion == "filter":  # a logging tool that averages three samples
            return np.asarray(ndimage.uniform_filter1d(values, 3, 0))
        if self.distortion == "trend":  # a rise of four standard deviations along the record
            return values + 4 * values.std() * np.linspace(-0.5, 0.5, len(values)).reshape(-1, *[1] * (values.ndim - 1))
        return values

    def __call__(self, seed: tuple[int, int]) -> dict[str, Any]:
        started = time.perf_counter()
        rng = np.random.default_rng(seed)
        truth, data = self.draw(rng)
        fit_seed = int(rng.integers(2**31))
        selection = select(data, self.request, fit_seed)
        best = selection.best.model
        fixed_names = {name for name, prior in best.priors.items() if prior.fixed}
        scored_names = {name for name in truth if name in PARAMETERS and PARAMETERS[name].calibrated} - fixed_names

        def reported(theta: Theta) -> dict[str, np.ndarray]:
            return {name: draws for name, draws in best.quantities(theta).items() if name in scored_names}

        model, posterior = condition(*selection.choice, self.sampling, fit_seed, reported)
        record = scored(truth, posterior, selection.best.ml, rng)
        rivals = close_rivals(selection, weighed_variograms(selection), posterior.theta)
        if "H" in truth and (average := averaged_h([Rival(model, posterior.theta), *rivals])) is not None:
            quoted = rng.choice(average.values, _AVERAGED_DRAWS, p=average.weights)
            of_ml = {key: record["parameters"]["H"][key] for key in ("ml", "ml_error")}
            record["parameters"]["H"] = _scored_draws(truth["H"], quoted, rng) | of_ml
        if (of_mean := selection.coefficients) is not None:
            draws = scored_coefficients(of_mean.terms, of_mean.draws(model, posterior.theta, fit_seed), True)
            for name in (name for name in draws if name in truth and np.ptp(draws[name]) > 0):
                record["parameters"][name] = _scored_draws(float(truth[name]), draws[name], rng)
        record["warped"] = best.warp.bends
        for name in self._optional():
            if name in truth and name not in best.present:
                record["parameters"][name] = _missed(truth[name])
        if self.distortion in realistic.KINDS:
            record["family_found"] = best.w.family == self.truth.w.family
            record["checks_failed"] = bool(
                warnings_of(predictive_findings(predictive_checks(selection, posterior.theta).outcomes))
            )
        return record | {"seconds": time.perf_counter() - started}


def _skewed(field: Field) -> Field:
    """Lognormal. The geometric mean of the slope is 1, as that of a fitted warp is, so the true amplitude stays."""
    scale = np.nanstd(field.values) / _SKEW
    return replace(field, values=scale * np.exp((field.values - np.nanmean(field.values)) / scale))


def _censored(field: Field) -> Field:
    limit = np.nanquantile(field.values, _CENSORED_SHARE)
    return replace(field, values=np.maximum(field.values, limit), censored=AT_MOST * (field.values <= limit))


def _missed(truth: float) -> dict[str, Any]:
    limits = [[math.nan, math.nan]] * len(LEVELS)
    return {"truth": truth, "rank": 1.0, "median": math.nan, "limits": limits, "ml": None, "ml_error": None}


def _scored_draws(truth: float, draws: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {
        "truth": truth,
        "rank": float((np.count_nonzero(draws < truth) + rng.random()) / (len(draws) + 1)),
        "median": float(np.median(draws)),
        "limits": [np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist() for level in LEVELS],
        "ml": None,
        "ml_error": None,
    }


def scored(truth: dict[str, float], posterior: Posterior, ml: Estimate, rng: np.random.Generator) -> dict[str, Any]:
    parameters = {}
    for name, draws in posterior.dataset.data_vars.items():
        values = draws.to_numpy().ravel()
        true = truth[str(name)]
        if name in posterior.theta:  # an angle is right if it is so in any period
            true = posterior.theta.transform(str(name)).nearest(true, float(np.median(values)))
        of_ml = {"ml": ml.values.get(str(name)), "ml_error": ml.errors.get(str(name))}
        parameters[name] = _scored_draws(true, values, rng) | of_ml
    return {
        "parameters": parameters,
        "r_hat": float(posterior.table.r_hat.max()),
        "divergent": float(posterior.draws.diverging.mean()),
    }


def _winners(selection: Selection) -> dict[str, list[Any]]:
    rows = [candidate.row() | {"evidence": -candidate.log_evidence} for candidate in selection.candidates]
    winners = {}
    for criterion in ("nll", "aic", "bic", "kic", "evidence"):
        rivals = rows
        if selection.families is not None:
            scores = selection.families.assign(evidence=-selection.families.log_evidence)[criterion]
            rivals = [row for row in rows if row["family"] == selection.families.family[scores.idxmin()]]
        winner = min(rivals, key=lambda row: np.nan_to_num(row[criterion], nan=np.inf))
        winners[criterion] = [winner["variogram"], winner["family"]]
    return winners


@dataclass(frozen=True)
class Contest:
    """Generate from each experiment in turn, fit every candidate, and note which each criterion picks."""

    experiments: tuple[Experiment, ...]

    def __call__(self, seed: tuple[int, int]) -> dict[str, Any]:
        experiment = self.experiments[seed[1] % len(self.experiments)]
        rng = np.random.default_rng(seed)
        selection = select(experiment.draw(rng)[1], experiment.request, int(rng.integers(2**31)))
        return {"truth": experiment.true_names, "winners": _winners(selection)}
