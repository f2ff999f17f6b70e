"""Data less a fitted mean, for the analyses that have no mean of their own."""

from dataclasses import replace
from typing import Any

from bayescale.data.censoring import Bounds
from bayescale.data.entries import with_values
from bayescale.data.field import Field, varying_layout
from bayescale.findings import warnings_of
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.means import Mean
from bayescale.runtime import working
from bayescale.selection.mean_estimate import mean_estimate
from bayescale.selection.mean_request import asked_mean, with_known_covariates
from bayescale.selection.request import Request


def about_mean(data: Field, mean: Any, tops: Any) -> Field:
    """`mean` and `tops` are as in `fit`. With neither, the data themselves."""
    varying_layout(data)
    data, part, _ = asked_mean(data, mean, tops)
    if not isinstance(part, Mean):
        return data
    data = with_known_covariates(data, [part])
    terms = MeanTerms(part, data)
    with working(progressbar=False):
        estimate = mean_estimate(terms, terms.samples.without_flags(), Request(likelihood="lags"))
    residual = estimate.estimator.residual(terms.samples.observed)
    note = f"The values are less their mean ({part.label}), which was fitted by generalized least squares."
    return replace(
        with_values(data, terms.samples, residual - residual.mean()),
        name=f"residual {data.name}",
        notes=(*data.notes, note),
        warnings=(*data.warnings, *warnings_of(terms.findings())),
        _bounds=Bounds(),
    )
