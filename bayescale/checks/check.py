"""Everything that is said of a posterior, beside its draws."""

from typing import NamedTuple

import xarray as xr

from bayescale.checks.envelopes import Outcome
from bayescale.checks.misfits import integral_findings, lag_findings, rival_findings, tool_findings, w_findings
from bayescale.checks.notes import method_notes
from bayescale.checks.parameters import parameter_findings
from bayescale.checks.predictive import predictive_checks, predictive_findings
from bayescale.checks.rotation import rotation_findings
from bayescale.checks.trend import trend_findings
from bayescale.checks.w_profile import w_profile
from bayescale.data.field import Field
from bayescale.findings import Finding
from bayescale.model.model import Model
from bayescale.sampling.posterior import Posterior
from bayescale.selection.selection import Selection


class Checked(NamedTuple):
    findings: list[Finding]
    outcomes: list[Outcome]  #: of the predictive checks
    groups: dict[str, xr.Dataset]  #: for the figures
    notes: list[str]


def check(data: Field, selection: Selection, model: Model, posterior: Posterior) -> Checked:
    notes = list(method_notes(selection, posterior, data))
    groups: dict[str, xr.Dataset] = {}
    outcomes: list[Outcome] = []
    asymmetry = None
    unit = f" {data.length_unit}".rstrip()
    if selection.design is not None:
        outcomes, groups, noise, asymmetry = predictive_checks(selection, posterior.theta, unit)
        if noise is not None:
            growth = f"W^{noise.exponent:g}"
            notes.append(f"In the predictive checks, the noise's variance grows as {growth}, as in the data.")
    if (profile := w_profile(selection, posterior.theta.median())) is not None:
        groups["subordinator"] = profile

    of_parameters = parameter_findings(model, selection.context.scales, posterior.table, unit)
    findings = [
        *posterior.findings,
        *(Finding("data", text) for text in data.warnings),
        *selection.findings,
        *(one for one in of_parameters if one.code != "unidentified" or one.parameter not in selection.learnt),
        *lag_findings(selection, posterior.table, unit),
        *w_findings(selection, posterior.table),
        *tool_findings(selection),
        *rival_findings(selection),
        *rotation_findings(selection, asymmetry, data.axes),
        *integral_findings(selection, posterior.theta),
        *trend_findings(data, selection, model.curve(posterior.theta.median())),
        *predictive_findings(outcomes, may_warp=not (model.warp.bends or selection.request.gives_variogram)),
    ]
    notes += [finding.text for finding in findings if finding.code in ("slight_miss", "possible_trend")]
    return Checked(findings, outcomes, groups, notes)
