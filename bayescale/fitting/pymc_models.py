"""PyMC models with the very densities that the package samples."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayescale.data.layout import Layout
from bayescale.data.segments import Segment
from bayescale.distributions.field import field_arguments
from bayescale.fitting.lag_study import summary_from
from bayescale.fitting.parameters import Parameters
from bayescale.likelihood.field import plan_for
from bayescale.sampling.pymc_priors import prior_vector


def variogram_model(parameters: Parameters, state: xr.Dataset, layout: Layout, segment: Segment) -> Any:
    with pm.Model() as model:
        y = prior_vector(parameters.priors, ordered=("lambda_l", "lambda_u"))
        for name, value in parameters.derived(y).items():
            pm.Deterministic(name, value)
        curve, alpha, family = parameters.form.curve(y), pt.exp(y[5]), parameters.family
        if "statistic" in state:
            summary = summary_from(state)
            lags = summary.likelihood(family, padded=False)
            assert lags.spread is not None
            model.add_coord("lag", state.lag.to_numpy())
            mean = lags.expected(curve, y[7]) + summary.bias
            covariance = summary.covariance + pt.exp(2 * pt.maximum(y[6], -300)) * np.eye(len(summary.bias))
            pm.MvNormal("log_semivariance", mean, covariance, observed=summary.statistic, dims="lag")
            pm.Potential("segments", lags.spread.log_likelihood(lags.x - y[7], alpha).sum())
        else:
            plan = plan_for(layout, state.metric.to_numpy(), int(state.neighbours))
            values = layout.observed
            inputs, methods = field_arguments(
                curve._replace(p=parameters.form.p, c=parameters.form.c),
                alpha,
                values.mean(),
                layout=layout,
                plan=plan,
                order=np.arange(len(values)),
                family=family,
                segment=segment,
                weights=(float(state.weight), float(state.trust)),
            )
            pm.CustomDist("field", *inputs, **methods, observed=values)
    return model
