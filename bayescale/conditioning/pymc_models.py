"""A fit's PyMC model, with the very density that the package samples."""

from typing import Any

import numpy as np
import pymc as pm

from bayescale.conditioning.field_law import FieldLaw
from bayescale.model.model import Model, transforms_of
from bayescale.model.prepared import Prepared, PreparedField, PreparedLags
from bayescale.model.variograms import CUTOFFS
from bayescale.sampling.pymc_priors import declared_theta
from bayescale.sampling.theta import Theta


def _declare_lags(model: Model, prepared: PreparedLags, theta: Theta) -> None:
    summary = prepared.summary
    likelihood = summary.likelihood(model.w.family, prepared.memory, padded=False)
    assert likelihood.segments is not None
    log_kappa = theta.log("kappa")
    mean = likelihood.expected(model.curve(theta), log_kappa) + summary.bias
    covariance = summary.covariance + theta.tau**2 * np.eye(len(summary.bias))
    pm.modelcontext(None).add_coord("lag", prepared.lags)
    pm.MvNormal("log_semivariance", mean, covariance, observed=summary.statistic, dims="lag")
    of_segments = likelihood.segments.log_likelihood(likelihood.x - log_kappa, theta.alpha, theta.log("lambda_w"))
    pm.Potential("segments", of_segments.sum())


def _declare_field(model: Model, prepared: PreparedField, theta: Theta) -> None:
    values = prepared.layout.observed
    order = np.arange(len(values))
    law = FieldLaw(model.parts, prepared, prepared.layout, order, order[:, None])
    parameters, methods = law.arguments(model.curve(theta), theta.alpha, values.mean(), theta.log("lambda_w"))
    pm.CustomDist("field", *parameters, **methods, observed=values)


def pymc_model(model: Model, prepared: Prepared) -> Any:
    with pm.Model() as declared:
        theta = declared_theta(model.priors, transforms_of(model.priors), CUTOFFS)
        for name, value in model.derived(theta).items():
            pm.Deterministic(name, value)
        if isinstance(prepared, PreparedLags):
            _declare_lags(model, prepared, theta)
        elif isinstance(prepared, PreparedField):
            _declare_field(model, prepared, theta)
    return declared
