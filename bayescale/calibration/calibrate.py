"""Simulation-based calibration of the models that the package fits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.calibration.coverage import Calibration, ModelChoice
from bayescale.calibration.replication import DISTORTIONS, Contest, Experiment
from bayescale.calibration.studies import run_study, saved_seed
from bayescale.calibration.tail_replication import TailExperiment
from bayescale.data.field import Field, layout_of, varying_layout
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import measured, without_copies
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, choice, whole
from bayescale.fitting.field_study import design_and_scales
from bayescale.fitting.parameters import PARAMETERS, Scales
from bayescale.fitting.prepare import chosen_likelihood
from bayescale.fitting.request import Request
from bayescale.fitting.results import Fit
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.study import scales_of
from bayescale.runtime import Seed, working
from bayescale.sampling.posterior import short_chains
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.scaling.design import lag_design
from bayescale.theory.modes import VARIOGRAMS
from bayescale.theory.subordinators import FAMILIES

#: How far from a fit's median the truth is drawn, for parameters whose errors are not relative.
_REACHES = {"H": 0.15, "alpha": 0.25}
_BOUND_MARGIN = 0.01  # of a range, kept clear at each end: the generator may fail at a bound


def _layout(shape: Any, points: int | None, gaps: float, realizations: int, rng: np.random.Generator) -> Layout:
    sizes = [whole("Each size in shape", size, 8) for size in np.atleast_1d(shape).tolist()]
    count = whole("realizations", realizations)
    within_limit("values", count * float(points or np.prod(sizes, dtype=float)), "The design", "ask for fewer")
    if not 0 <= gaps <= 0.5:
        raise InputError(f"gaps is {gaps}; give the share of values that are missing, from 0 to 0.5.")
    if points is not None:
        coords = rng.random((whole("points", points, 16) * count, len(sizes))) * sizes
        return layout_of(Field(rng.standard_normal(len(coords)), coords=coords, groups=np.arange(len(coords)) % count))
    values = rng.standard_normal((count, *sizes))
    while np.isnan(values).mean() < gaps:  # runs of one sample up to a fiftieth of the record
        length = round(np.exp(rng.random() * np.log(values.size / count / 50 + 1)))
        start = rng.integers(1, values.size - length)
        values.reshape(-1)[start : start + length] = np.nan
    return layout_of(Field(values, groups=np.arange(count)))


def _usual_priors(model: ModelSpec, scales: Scales, layout: Layout) -> dict[str, Prior]:
    top = model.priors["H"].support[1]
    step = scales.shortest
    return {
        "H": uniform(0.1 * top, 0.9 * top),
        "lambda_l": lognormal(step, 0.5),
        "lambda_u": lognormal(max(layout.extents.max() / 20, 12 * step), 0.7),
        "gamma_ref": lognormal(1, 1),
        "nugget_share": uniform(0.02, 0.4),
        "alpha": uniform(1.1, 1.9),
        "ratio_1": lognormal(1, 0.4),
        "ratio_2": lognormal(1, 0.4),
    }


def _prior_around(name: str, prior: Prior, centre: float) -> Prior:
    """Wider than a usual posterior about `centre`, so that the study shows what such data can learn."""
    if prior.fixed:
        return prior
    if PARAMETERS[name].relative_error:
        return lognormal(centre, 1.0 if name == "lambda_u" else 0.5)
    low, high = prior.support
    least, most = prior.quantile([0.35, 0.65])
    reach = _REACHES.get(name, (most - least) / 2)
    margin = _BOUND_MARGIN * (high - low) if np.isfinite(high - low) else 0.0
    return uniform(max(centre - reach, low + margin), min(centre + reach, high - margin))


def _priors_around(fit: Fit) -> dict[str, Prior]:
    medians = fit.summary()["median"]
    names = [name for name in fit._spec.present if not PARAMETERS[name].nuisance]
    return {name: _prior_around(name, fit._spec.priors[name], medians[name]) for name in names}


def _experiment(
    layout: Layout, request: Request, truth: tuple[str, str], around: dict[str, Prior], own_priors: bool, **rest: Any
) -> Experiment:
    coarse = measured(layout, request.measurement)
    lags = chosen_likelihood(coarse, request)[0] == "lags"
    if lags:
        design = lag_design(coarse, request.lags, by_axis=request.anisotropy, least=5)
        scales = scales_of(design, design.lags.max())
    else:
        scales = design_and_scales(coarse)[1]
    given = around | request.priors

    def true_spec(priors: dict[str, Any]) -> ModelSpec:
        return replace(request, priors=priors).spec(layout, *truth, scales, lags)

    usual = _usual_priors(true_spec({}), scales, layout)
    present = true_spec(given).present
    priors = {name: prior for name, prior in usual.items() if name in present} | given
    model = true_spec(priors)
    if own_priors:
        priors = {}
    elif request.family == "gaussian":
        priors.pop("alpha", None)
    # The papers' V = I is what the table sets beside the posterior.
    errors = "independent" if lags else "simulated"
    request = replace(request, priors=priors, errors=errors, likelihood="lags" if lags else "field")
    return Experiment(layout, model, request=request, **rest)


def _contest(layout: Layout, request: Request, **rest: Any) -> Contest:
    variograms = VARIOGRAMS if request.variogram == "auto" else [request.variogram]
    families = FAMILIES if request.family == "auto" else [request.family]
    made = [_experiment(layout, request, truth, {}, True, **rest) for truth in product(variograms, families)]
    return Contest(tuple(replace(one, request=replace(one.request, errors="simulated")) for one in made))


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
    variogram, family, likelihood, lags
        The model; Gaussian modes and the Gaussian family by default.
    study
        "coverage"; "choice", for how often each criterion picks the generating model, among the
        variograms and families that are not given; or "tails", for the fit of `extremes`.
    shape, points, gaps, realizations
        The design without `like`: a log or grid of unit step, or `points` scattered in a box of that shape.
        `gaps` is the share of values that are missing.
    segment
        Of the generator. The fit is not told it.
    priors
        Replace those that the truth is drawn from. The fit uses them too, unless `default_priors`.
    default_priors
        Whether the fit uses its own default priors, in place of those that the truth is drawn from.
    true_family, distortion
        Make the model wrong: generate from another family, or apply a tool "filter" or a "trend", or "cut" the
        record at random from one three times as long.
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
    request = Request(likelihood=likelihood, lags=lags, priors=priors or {})
    around = {}
    if isinstance(like, Fit):
        fitted = like.settings
        request = replace(
            request, nugget=fitted["nugget"], anisotropy=fitted["anisotropy"], measurement=like._layout.measurement
        )
        if (variogram, family, likelihood, lags) != (None, None, "auto", None):
            raise InputError("A fit brings its own model; leave out variogram, family, likelihood and lags.")
        request = replace(request, likelihood=fitted["likelihood"], lags=fitted["lags"])
        if study == "coverage":
            variogram = fitted["variogram"]
            family = fitted["family"]
            around = _priors_around(like)
        segment = fitted["segment"] or ("realization" if len(like._layout.records) > 1 else 32)
        like = like.data
    if like is None:
        layout = _layout(shape, points, gaps, realizations, np.random.default_rng([seed, 5, 0]))
    else:
        layout = without_copies(varying_layout(like))
    if distortion is not None and choice("distortion", distortion, DISTORTIONS) and layout.is_points:
        raise InputError("A distortion needs a log or a grid; leave it out.")
    rest = {"segment": checked_segment(segment), "sampling": sampling, "distortion": distortion}
    design = f"{len(layout.observed)} values, {layout.dim}-D, {'scattered' if layout.is_points else 'regular'}"
    settings: dict[str, Any] = {"design": design, "seed": seed}

    with working(progressbar):
        if study == "tails":
            tails = TailExperiment(layout, sampling)
            records = run_study(tails, replications, seed, executor, checkpoint)
            return Calibration(records, settings | {"priors": tails.priors}, "ML, independent peaks")
        if study == "choice":
            contest = _contest(layout, replace(request, variogram=variogram or "auto", family=family or "auto"), **rest)
            truths = [[experiment.truth.variogram, experiment.truth.family] for experiment in contest.experiments]
            if len(truths) == 1 or whole("replications", replications) < len(truths):
                raise InputError("A choice needs several models, and a replication for each; leave out the family.")
            return ModelChoice(run_study(contest, replications, seed, executor, checkpoint), truths, settings)
        request = replace(request, variogram=variogram or "tpv-gaussian", family=family or "gaussian")
        if "auto" in (request.variogram, request.family):
            raise InputError("Coverage is of one model; name the variogram and the family, or use the study 'choice'.")
        truth = request.variogram, choice("family", true_family or request.family, FAMILIES)
        replace(request, segment=segment).families(layout)
        experiment = _experiment(layout, request, truth, around, default_priors, **rest)
        records = run_study(experiment, replications, seed, executor, checkpoint)
    used = experiment.request
    model = experiment.truth
    settings |= {"variogram": used.variogram, "family": used.family, "likelihood": used.likelihood}
    wrong = {"true_family": true_family, "distortion": distortion, "default_priors": default_priors}
    settings |= {key: value for key, value in wrong.items() if value}
    settings["priors"] = {name: str(model.priors[name]) for name in model.present if not PARAMETERS[name].nuisance}
    return Calibration(records, settings, "ML, V = I" if used.likelihood == "lags" else "ML")
