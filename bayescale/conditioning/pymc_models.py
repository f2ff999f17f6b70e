"""A fit's PyMC model, with the density that the package samples."""

from typing import Any

import numpy as np
import pymc as pm

from bayescale.conditioning.field_law import Behind, FieldLaw, as_tensor, declared_excess
from bayescale.conditioning.pymc_means import declared_mean
from bayescale.data.censoring import Bounds
from bayescale.model.fitted import Fitted
from bayescale.model.model import Model, transforms_of
from bayescale.model.prepared import PreparedField, PreparedLags
from bayescale.model.warps import TERMS, Warp
from bayescale.sampling.pymc_priors import declared_theta
from bayescale.sampling.theta import Theta


def _declare_lags(model: Model, prepared: PreparedLags, theta: Theta) -> None:
    summary = prepared.summary
    likelihood = summary.likelihood(model.w.family, prepared.memory, padded=False)
    assert likelihood.segments is not None
    log_kappa = theta.log("kappa")
    mean = likelihood.expected(model.curve(theta), log_kappa) + summary.bias
    covariance = summary.covariance + theta.tau**2 * np.eye(len(summary.bias))
    if isinstance(warp := model.warp, Warp) and prepared.by_warp is not None:
        # The lags cannot show a warp, so it has the law that the values gave it. The summary has it integrated out.
        steps = pm.MvNormal("warp", np.array(warp.coefficients), warp.covariance_matrix) - np.array(warp.coefficients)
        mean = mean - steps @ prepared.by_warp.T
        covariance = covariance - prepared.by_warp @ warp.covariance_matrix @ prepared.by_warp.T
    pm.modelcontext(None).add_coord("lag", prepared.lags)
    pm.MvNormal("log_semivariance", mean, covariance, observed=summary.statistic, dims="lag")
    of_segments = likelihood.segments.log_likelihood(likelihood.x - log_kappa, theta.alpha, theta.log("lambda_w"))
    pm.Potential("segments", of_segments.sum())


def _declare_field(model: Model, prepared: PreparedField, theta: Theta, mean: Any) -> None:
    values = prepared.layout.observed + prepared.mean
    mean = values.mean() + (mean[prepared.members].mean(1) if model.mean.varies else 0.0)
    order = np.arange(len(values))
    law = FieldLaw(model.parts, prepared, prepared.layout, order, order[:, None])
    parameters, methods = law.arguments(model.curve(theta), theta.alpha, mean, theta.log("lambda_w"))
    pm.CustomDist("field", *parameters, **methods, observed=values)


def _declare_field_behind(model: Model, prepared: PreparedField, theta: Theta, mean: Any, bounds: Bounds) -> None:
    """The samples are observed as they were recorded. The warp, and what lies beyond each limit, are variables."""
    samples = prepared.samples
    recorded = samples.observed
    warp = model.warp
    at_limits = warp.forward(recorded)
    excess, log_term = declared_excess("beyond_limit", samples.flags, float(at_limits.std()) / 2)
    coefficients = pm.Normal("warp", shape=TERMS) if warp.bends else np.zeros(1)
    offsets = warp.forward(recorded, coefficients) - recorded + excess
    behind = Behind(offsets, log_term, warp, coefficients, bounds)
    law = FieldLaw(model.parts, prepared, samples, np.arange(len(recorded)), prepared.members)
    level = prepared.layout.observed.mean() + mean
    parameters, methods = law.arguments(model.curve(theta), theta.alpha, level, theta.log("lambda_w"), behind)
    pm.CustomDist("field", *parameters, **methods, observed=recorded)


def pymc_model(fitted: Fitted) -> Any:
    model = fitted.model
    prepared = fitted.prepared
    with pm.Model() as declared:
        theta = declared_theta(model.priors, transforms_of(model.priors), model.variogram.ordered)
        for name, value in model.derived(theta).items():
            pm.Deterministic(name, as_tensor(value))
        mean = 0.0
        if fitted.mean_terms is not None:
            # Where W has a memory, the field's density trusts calm zones too much to give the coefficients an interval.
            is_observed = isinstance(prepared, PreparedField) and not model.w.has_memory
            mean = declared_mean(fitted.mean_terms, fitted.coefficients, is_observed)
        if isinstance(prepared, PreparedLags):
            _declare_lags(model, prepared, theta)
        elif isinstance(prepared, PreparedField) and (model.warp.bends or prepared.samples.has_limits):
            _declare_field_behind(model, prepared, theta, mean, fitted.data._bounds)
        elif isinstance(prepared, PreparedField):
            _declare_field(model, prepared, theta, mean)
    return declared
