"""A fit's PyMC model, with the very density that the package samples."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.segments import Segment
from bayescale.distributions.field import FieldDensity
from bayescale.fitting.field_study import saved_plan, saved_weights
from bayescale.fitting.lag_study import summary_from
from bayescale.fitting.parameters import CUTOFFS
from bayescale.fitting.spec import ModelSpec, transforms_of
from bayescale.fitting.study import saved_memory_law
from bayescale.sampling.pymc_priors import declared_theta
from bayescale.sampling.theta import Theta
from bayescale.theory.modes import MODES


def _declare_lags(spec: ModelSpec, theta: Theta, state: xr.Dataset) -> None:
    summary = summary_from(state)
    likelihood = summary.likelihood(spec.family, saved_memory_law(state), padded=False)
    assert likelihood.segments is not None
    log_kappa = theta.log("kappa")
    mean = likelihood.expected(spec.curve(theta), log_kappa) + summary.bias
    covariance = summary.covariance + theta.tau**2 * np.eye(len(summary.bias))
    pm.modelcontext(None).add_coord("lag", state.lag.to_numpy())
    pm.MvNormal("log_semivariance", mean, covariance, observed=summary.statistic, dims="lag")
    of_segments = likelihood.segments.log_likelihood(likelihood.x - log_kappa, theta.alpha, theta.log("lambda_w"))
    pm.Potential("segments", of_segments.sum())


def _declare_field(spec: ModelSpec, theta: Theta, state: xr.Dataset, layout: Layout, segment: Segment) -> None:
    values = layout.observed
    density = FieldDensity(
        layout=layout,
        plan=saved_plan(layout, state),
        order=np.arange(len(values)),
        family=spec.family,
        segment=segment,
        modes=MODES[spec.modes],
        weights=saved_weights(state),
        has_tool=spec.has_tool,
        memory=saved_memory_law(state),
    )
    parameters, methods = density.arguments(spec.curve(theta), theta.alpha, values.mean(), theta.log("lambda_w"))
    pm.CustomDist("field", *parameters, **methods, observed=values)


def pymc_model(spec: ModelSpec, state: xr.Dataset, layout: Layout, segment: Segment) -> Any:
    """`state` is what `Study.state` gave."""
    with pm.Model() as model:
        theta = declared_theta(spec.priors, transforms_of(spec.priors), CUTOFFS)
        for name, value in spec.derived(theta).items():
            pm.Deterministic(name, value)
        if "statistic" in state:
            _declare_lags(spec, theta, state)
        else:
            _declare_field(spec, theta, state, layout, segment)
    return model
