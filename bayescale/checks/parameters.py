"""What a posterior does not show at a glance: the parameters that the data leave open."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescale.findings import Finding
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.part import Scales
from bayescale.model.rivals import AveragedH
from bayescale.sampling.identification import prior_findings
from bayescale.theory.tool import TOOL_PER_CUTOFF

_OPEN_RATIO = 4  # a cutoff outside the lags whose interval is wider than this factor is bounded on one side only
_OPEN_NUGGET_RATIO = 20  # likewise for a nugget, whose prior is wider
_OPEN_TOOL_RATIO = 2.5  # its prior spans a factor of 10, and a tool that is seen plainly under 2
_LONGEST = ("lambda_u", "length", "length_2")
RESTING_ON_A_PRIOR = [
    Finding("rests_on_prior", f"{name} rests on the prior of a cutoff.", name) for name in ("sill", "integral_scale")
]


def _upper_limits(model: Model, scales: Scales, table: pd.DataFrame, unit: str) -> Iterator[Finding]:
    """Of the smoothing and the noise at the finest scales."""
    spans = table.q95 / table.q05
    blurs = model.measurement.blurs
    if spans.get("lambda_l", 0) > _OPEN_RATIO and blurs:
        # Its own interval owes much to the prior, which gives the smoothing to the tool.
        limit = float(max(table.q95["lambda_l"], table.q95["tool_length"] / TOOL_PER_CUTOFF))
        text = (
            "lambda_l cannot be told from the tool's smoothing. Quote only the one-sided limit at which it would "
            f"explain all of that, lambda_l < {limit:.3g}{unit}."
        )
        yield Finding("behind_tool", text, "lambda_l", at_most=limit)
    elif spans.get("lambda_l", 0) > _OPEN_RATIO and table.q05["lambda_l"] < scales.shortest / 5:
        limit = float(table.q95["lambda_l"])
        text = f"lambda_l is below the data's reach; quote it as a one-sided 95% limit, lambda_l < {limit:.3g}{unit}."
        yield Finding("below_reach", text, "lambda_l", at_most=limit)
    if spans.get("tool_length", 0) > _OPEN_TOOL_RATIO:
        limit = float(table.q95["tool_length"])
        text = (
            "tool_length is bounded only from above, since the smoothing may be the rock's own; quote it as a "
            f"one-sided 95% limit, tool_length < {limit:.3g}{unit}, or give it with --tool."
        )
        yield Finding("doubtful_tool", text, "tool_length", at_most=limit)
    if spans.get("nugget", 0) > _OPEN_NUGGET_RATIO:
        limit = float(table.q95["nugget"])
        text = f"The data do not show a nugget; its one-sided 95% limit is nugget < {limit:.3g}."
        yield Finding("no_nugget", text, "nugget", at_most=limit)


def _lower_limits(scales: Scales, table: pd.DataFrame, unit: str) -> Iterator[Finding]:
    """Of the lengths that may be longer than the data can show."""
    for name, reach in (dict.fromkeys(_LONGEST, 2 * scales.longest) | {"lambda_w": scales.extent}).items():
        if name in table.index and table.q95[name] > max(reach, _OPEN_RATIO * table.q05[name]):
            limit = float(table.q05[name])
            text = f"{name} is beyond the data's reach; quote it as a one-sided 95% limit, {name} > {limit:.3g}{unit}."
            yield Finding("beyond_reach", text, name, at_least=limit)


def averaging_finding(average: AveragedH, sampled: pd.Series) -> Finding:
    """`sampled` is the row of H under the first of the variograms alone."""
    own = f"{sampled['median']:.2f} ({sampled.q05:.2f} to {sampled.q95:.2f})"
    text = (
        f"H is the average over the close scaling variograms ({', '.join(average.names)}). The other rows, the draws "
        f"and the checks are of {average.names[0]} alone, whose H is {own}."
    )
    return Finding("averaged", text, "H")


def parameter_findings(model: Model, scales: Scales, table: pd.DataFrame, unit: str) -> Iterator[Finding]:
    limits = [*_upper_limits(model, scales, table, unit), *_lower_limits(scales, table, unit)]
    yield from limits
    said = {finding.parameter for finding in limits}
    if "lambda_u" in said or ("lambda_l" in said and model.measurement.blurs and table.q05["H"] < 0):
        yield from RESTING_ON_A_PRIOR
    for length, sill in (("length", "sill"), ("length_2", "sill_2")):
        for name in (sill, "integral_scale") if length in said else ():
            yield Finding("rests_on_prior", f"{name} rests on the prior of {length}.", name)
    if model.variogram.has_cutoffs and not model.priors["H"].fixed:
        medians = table["median"]
        if medians["lambda_u"] < 10 * max(medians["lambda_l"], medians.get("tool_length", 0) / TOOL_PER_CUTOFF):
            ends = "The tool's length and lambda_u" if model.measurement.blurs else "The cutoffs"
            text = f"{ends} are less than a decade apart, so no range of scales follows the power law that H describes."
            yield Finding("narrow_range", text, "H")

    if "nugget" in said or model.measurement.blurs:  # a tool has its noise whether or not the user asked about one
        said |= {"nugget", "nugget_share"}
    for name in model.present:
        if name not in said and not PARAMETERS[name].nuisance:
            prior = model.priors[name]
            is_periodic = PARAMETERS[name].transform.period == np.ptp(prior.support)
            yield from prior_findings(name, prior, table.loc[name], is_periodic)
