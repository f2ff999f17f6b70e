"""Simulation-based calibration of the models that the package fits."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.calibration import realistic
from bayescale.calibration.coverage import Calibration, ModelChoice
from bayescale.calibration.designs import contest_for, design_layout, experiment_for, priors_around
from bayescale.calibration.replication import DISTORTIONS, OF_VALUES
from bayescale.calibration.studies import run_study, saved_seed
from bayescale.calibration.tail_replication import TailExperiment
from bayescale.calibration.true_means import TrueMean
from bayescale.data.field import Field, as_field, varying_layout
from bayescale.data.reshape import without_copies
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, choice, whole
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.means import Mean
from bayescale.model.parameters import PARAMETERS
from bayescale.runtime import Seed, working
from bayescale.sampling.posterior import short_chains
from bayescale.selection.mean_request import asked_mean, with_known_covariates
from bayescale.selection.request import Request
from bayescale.theory.subordinators import FAMILIES


def calibrate(
    like: Fit | Field | None = None,
    *,
    variogram: str | None = None,
    family: str | None = None,
    likelihood: str = "auto",
    study: str = "coverage",
    shape: int | Sequence[int] = 4096,
    points: int | None = None,
    gaps: float = 0.0,
    realizations: int = 1,
    segment: int | str = 32,
    lags: tuple[float, float] | None = None,
    tool: str | float = "auto",
    mean: str | None = None,
    tops: Any = None,
    priors: dict[str, Any] | None = None,
    default_priors: bool = False,
    true_family: str | None = None,
    distortion: str | None = None,
    replications: int = 200,
    draws: int = 250,
    executor: Any = None,
    checkpoint: str | Path | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Calibration | ModelChoice:
    """Draw parameters from fixed priors, simulate, fit as `fit` does, and see how the truth ranks.

    Parameters
    ----------
    like
        A `Field` lends its locations and gaps. A `Fit` also lends its model, and priors around its posterior.
    variogram
        Of the model; "tpv-gaussian" by default.
    family
        Of the model; "gaussian" by default.
    likelihood
        As in `fit`.
    lags
        As in `fit`.
    tool
        As in `fit`. A length, or "fitted", gives the truth a tool too.
    mean
        As in `fit`, over the coordinates and any covariates of `like`. The truth has it too, with each term varying
        about as much as the field does, and the coefficients are scored.
    tops
        Likewise. The step from each formation to the next is scored.
    study
        "coverage"; "choice", for how often each criterion picks the generating model, among the
        variograms and families that are not given; or "tails", for the fit of `extremes`.
    shape
        Without `like`, the size of a log or a grid of unit step.
    points
        Scatter this many points in a box of that shape instead.
    gaps
        The share of values that are missing.
    realizations
        The number of independent records.
    segment
        Of the generator. The fit is not told it.
    priors
        Replace those that the truth is drawn from. The fit uses them too, unless `default_priors`. One for
        `tool_length` gives the truth a tool, and one for `lambda_w` gives its W a memory.
    default_priors
        Whether the fit uses its own default priors, in place of those that the truth is drawn from.
    true_family
        Make the model wrong by generating from this family.
    distortion
        Or by applying a tool "filter" or a "trend", or by a "cut" at random from a record three times as long.
        "realistic" makes logs as files hold them, with no use of the fitted model's tool or W, and fits them with
        the defaults. "box", "triangle", "lagging", "filtered-noise" and "resampled" are such logs with that feature.
        "skewed" makes the values lognormal, and "censored" puts 35% of them under a limit; the model allows for both.
    replications
        With 200, a coverage of 90% has a standard error of 2 points.
    draws
        For each of a replication's two chains.
    executor
        A `concurrent.futures` executor, a Dask client, or a number of local processes (all cores by default).
    checkpoint
        A folder that keeps finished replications, so that the same call resumes.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Calibration or ModelChoice
        The second for the study "choice".

    Examples
    --------
    >>> import bayescale as bs
    >>> study = bs.calibrate(variogram="power", shape=1024, replications=4, executor=1, random_seed=1)
    >>> study.ranks.columns.tolist()
    ['H', 'B', 'A']
    """
    choice("study", study, ("coverage", "choice", "tails"))
    seed = saved_seed(checkpoint, random_seed)
    sampling = short_chains(draws)
    request = Request(likelihood=likelihood, lags=lags, tool=tool, warp="auto")
    around = {}
    reference_lag = None
    if isinstance(like, Fit):
        fitted = like.settings
        if (variogram, family, likelihood, lags, mean, tops) != (None, None, "auto", None, None, None):
            raise InputError("A fit brings its own model; leave out variogram, family, likelihood, lags and the mean.")
        mean, tops = fitted.get("mean"), fitted.get("tops")
        inherited = {name: fitted[name] for name in ("likelihood", "lags", "nugget", "anisotropy", "coarsen")}
        request = replace(request, **inherited)
        if study == "coverage":
            variogram = fitted["variogram"]
            family = fitted["family"]
            around = priors_around(like)
            reference_lag = fitted["reference_lag"]
        segment = fitted["segment"] or ("realization" if len(fitted_of(like).prepared.layout.records) > 1 else 32)
        like = like.data
    if like is None:
        layout = design_layout(shape, points, gaps, realizations, np.random.default_rng([seed, 5, 0]))
    design_data, part, priors = asked_mean(like or as_field(layout), mean, tops, priors)
    design_data = with_known_covariates(design_data, [part])
    request = replace(request, priors=priors, mean=part)
    if like is not None:
        layout = without_copies(varying_layout(design_data)).without_flags()
    if distortion is not None and choice("distortion", distortion, DISTORTIONS) not in OF_VALUES and layout.is_points:
        raise InputError(f"The distortion {distortion} needs a log or a grid; leave it out.")
    is_realistic = distortion in realistic.KINDS
    if is_realistic and not layout.is_log:
        raise InputError(f"The distortion {distortion} needs a log; give a shape with one size.")
    rest: dict[str, Any] = {"segment": checked_segment(segment), "sampling": sampling, "distortion": distortion}
    if isinstance(part, Mean):
        if study == "tails" or distortion in ("filter", "trend", "cut"):
            raise InputError(f"A mean has no place in a study of {distortion or study}; leave one of them out.")
        MeanTerms(part, design_data)  # so that a bad one fails before the slow part
        rest["mean"] = TrueMean(design_data, part)
    design = f"{len(layout.observed)} values, {layout.dim}-D, {'scattered' if layout.is_points else 'regular'}"
    settings: dict[str, Any] = {"design": design, "seed": seed}

    with working(progressbar):
        if study == "tails":
            tails = TailExperiment(layout, sampling)
            records = run_study(tails, replications, seed, executor, checkpoint)
            return Calibration(records, settings | {"priors": tails.priors}, "ML, independent peaks")
        if study == "choice":
            contest = contest_for(
                layout, replace(request, variogram=variogram or "auto", family=family or "auto"), **rest
            )
            truths = [experiment.true_names for experiment in contest.experiments]
            if len(truths) == 1 or whole("replications", replications) < len(truths):
                raise InputError("A choice needs several models, and a replication for each; leave out the family.")
            return ModelChoice(run_study(contest, replications, seed, executor, checkpoint), truths, settings)
        if "auto" in (variogram, family):
            raise InputError("Coverage is of one model; name the variogram and the family, or use the study 'choice'.")
        true_variogram = variogram or "tpv-gaussian"
        if is_realistic:  # the fit is told nothing, unless the caller tells it
            request = replace(request, variogram=variogram or "auto", family=family or "auto")
        else:
            request = replace(request, variogram=true_variogram, family=family or "gaussian")
        usual_family = "nln" if is_realistic else "gaussian"
        truth = true_variogram, choice("family", true_family or family or usual_family, FAMILIES)
        told_segments = replace(request, segment=None if "lambda_w" in request.priors else segment)
        told_segments.families(layout)  # refuses an α that this design cannot show
        own_priors = default_priors or is_realistic
        experiment = experiment_for(layout, request, truth, around, own_priors, reference_lag, **rest)
        records = run_study(experiment, replications, seed, executor, checkpoint)
    used = experiment.request
    model = experiment.truth
    settings |= {"variogram": used.variogram, "family": used.family, "likelihood": used.likelihood}
    wrong = {"true_family": true_family, "distortion": distortion, "default_priors": default_priors}
    wrong["mean"] = part.varies and part.label
    settings |= {key: value for key, value in wrong.items() if value}
    settings["priors"] = {name: str(model.priors[name]) for name in model.present if not PARAMETERS[name].nuisance}
    return Calibration(records, settings, "ML, V = I" if used.likelihood == "lags" else "ML")
