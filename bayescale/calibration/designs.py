"""Where a study simulates, and the priors that its truth is drawn from."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bayescale.calibration import realistic
from bayescale.calibration.replication import Contest, Experiment
from bayescale.data.field import Field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import coarser
from bayescale.errors import InputError, whole
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.measurements import TOOL_PARAMETERS, Direct, Tool
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.part import Scales
from bayescale.model.statistics import Lags, Values
from bayescale.model.variograms import SCALING
from bayescale.sampling.priors import Prior, fixed, lognormal, uniform
from bayescale.scaling.design import lag_design
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales, scales_of, with_log_scales
from bayescale.selection.select import chosen_likelihood
from bayescale.theory.subordinators import FAMILIES, GAUSSIAN

#: How far from a fit's median the truth is drawn, for parameters whose errors are not relative.
_REACHES = {"H": 0.15, "alpha": 0.25}
_REALISTIC_ALPHAS = {"nln": 1.25, "stable": 1.5}  # the first gives W a log standard deviation of 1.5
_USUAL_TOOL = 4  # steps
_BOUND_MARGIN = 0.01  # of a range, kept clear at each end: the generator may fail at a bound


def design_layout(shape: Any, points: int | None, gaps: float, realizations: int, rng: np.random.Generator) -> Layout:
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


def _usual_priors(model: Model, scales: Scales, layout: Layout) -> dict[str, Prior]:
    """Fields that the design can resolve: H clear of its bounds, and both cutoffs within the range of the lags."""
    top = model.priors["H"].support[1] if model.variogram.has_h else 1.0
    step = scales.shortest
    amid = math.sqrt(step * scales.longest)
    of_one_scale = {"length": lognormal(amid, 0.5), "nu": lognormal(0.8, 0.5), "nu_2": lognormal(0.8, 0.5)}
    if "length_2" in model.present:
        of_one_scale |= {"length": lognormal(2 * step, 0.3), "length_2": lognormal(2 * amid, 0.3)}
    return of_one_scale | {
        "share_2": uniform(0.1, 0.4),
        "H": uniform(0.1 * top, 0.9 * top),
        "lambda_l": lognormal(step / 4 if model.measurement.blurs else step, 0.5),
        "lambda_u": lognormal(max(layout.extents.max() / 20, 12 * step), 0.7),
        "gamma_ref": lognormal(1, 1),
        "nugget_share": uniform(0.02, 0.4),
        "alpha": uniform(1.1, 1.9),
        "ratio_1": lognormal(1, 0.4),
        "ratio_2": lognormal(1, 0.4),
    }


def _realistic_priors(model: Model, step: float) -> dict[str, Prior]:
    """Rocks like those behind public neutron logs."""
    low, high = model.priors["H"].support if model.variogram.has_h else (0.0, 1.0)
    return {
        "H": uniform(max(-0.3, low + 0.05), min(0.5, high - 0.05)),
        "lambda_l": fixed(step / 40),
        "lambda_u": Prior("loguniform", (200 * step, 2000 * step)),
        "alpha": fixed(_REALISTIC_ALPHAS.get(model.w.family, 2.0)),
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


def priors_around(fit: Fit) -> dict[str, Prior]:
    medians = fitted_of(fit).posterior.median()
    model = fitted_of(fit).model
    names = [name for name in model.present if not PARAMETERS[name].nuisance]
    return {name: _prior_around(name, model.priors[name], float(medians[name])) for name in names}


def experiment_for(
    layout: Layout,
    request: Request,
    truth: tuple[str, str],
    around: dict[str, Prior],
    own_priors: bool,
    reference_lag: float | None = None,
    **rest: Any,
) -> Experiment:
    """`truth` names the generating variogram and family. With `own_priors`, the fit is not told the truth's priors."""
    coarse = coarser(layout, request.coarsen)
    lags = chosen_likelihood(coarse, request)[0] == "lags"
    if lags:
        design = lag_design(coarse, request.lags, by_axis=bool(request.anisotropy), least=5, diagonals=request.rotated)
        scales = scales_of(design, design.lags.max())
    else:
        scales = design_and_scales(coarse, request.rotated)[1]
    given = around | request.priors
    has_tool = not isinstance(request.tool, str) or request.tool == "fitted" or bool(given.keys() & TOOL_PARAMETERS)
    has_memory = "lambda_w" in given
    if has_tool or has_memory:
        if not layout.is_log:
            raise InputError("A tool and a memory in W need a log; leave them out.")
        scales = with_log_scales(scales, coarse)._replace(resolution=_USUAL_TOOL * coarse.steps[0])

    measurement = Tool(filtered=lags) if has_tool else Direct()
    segment = rest["segment"] and rest["segment"] * request.coarsen
    context = Context(layout, scales, Lags() if lags else Values(), measurement, segment, has_memory)

    def true_model(priors: dict[str, Any]) -> Model:
        model = replace(request, priors=priors).model(context, *truth)
        return replace(model, reference_lag=reference_lag or scales.resolution) if has_tool else model

    usual = _usual_priors(true_model({}), scales, layout)
    if rest["distortion"] in realistic.KINDS:
        usual |= _realistic_priors(true_model({}), layout.steps[0])
    present = true_model(given).present
    priors = {name: prior for name, prior in usual.items() if name in present} | given
    model = true_model(priors)
    if has_tool:  # these are at the fit's resolution, which it finds for itself
        priors = {name: prior for name, prior in priors.items() if name not in ("gamma_ref", "nugget_share")}
    if own_priors:
        priors = {}
    elif request.family == GAUSSIAN:
        priors = {name: prior for name, prior in priors.items() if name not in ("alpha", "lambda_w")}
    # The papers' V = I is what the table sets beside the posterior.
    errors = "independent" if lags else "simulated"
    request = replace(request, priors=priors, errors=errors, likelihood="lags" if lags else "field")
    return Experiment(layout, model, request=request, **rest)


def contest_for(layout: Layout, request: Request, **rest: Any) -> Contest:
    variograms = SCALING if request.variogram == "auto" else [request.variogram]
    families = FAMILIES if request.family == "auto" else [request.family]
    made = [experiment_for(layout, request, truth, {}, True, **rest) for truth in product(variograms, families)]
    return Contest(tuple(replace(one, request=replace(one.request, errors="simulated")) for one in made))
