"""A fit's parameters, sorted for a reader: what to quote, what follows from it, and what only the sampler needs."""

import re

import numpy as np
import pandas as pd

from bayescale.digits import significant, with_interval
from bayescale.display import Section
from bayescale.findings import KINDS, Finding, interval_to_quote, limits_of, remarks_on, with_limits
from bayescale.fitting.results import Fit, fitted_of
from bayescale.fitting.sections import choice_sections, mean_sections
from bayescale.model.directions import axes_of
from bayescale.model.parameters import PARAMETERS
from bayescale.model.variogram_part import ANGLES

_SLOPES = ("H_within", "H_between")  # they stand among the other exponents
_SAMPLED_ONLY = ("gamma_ref", "nugget_share", "share_2")
_STATISTICS = {
    "mean": "Mean of the process",
    "variance": "Variance of the process",
    "mean_in_volume": "Mean within the sampled volume",
    "variance_in_volume": "Variance within the sampled volume",
    **{f"length_principal_axis_{number}": f"Correlation length along principal axis {number}" for number in (1, 2, 3)},
}
INTERVAL = ["median", "q05", "q95"]


def _is_internal(name: str) -> bool:
    return name in _SAMPLED_ONLY or (name in PARAMETERS and PARAMETERS[name].nuisance)


def _is_quoted(name: str) -> bool:
    return name in PARAMETERS and bool(PARAMETERS[name].meaning)


def _in_the_table(fit: Fit) -> dict[str, Finding]:
    """By parameter: the findings that say how to quote it, which the table says in their place."""
    unidentified = {finding.parameter: finding for finding in fit.findings if finding.code == "unidentified"}
    return {name: finding for name, finding in (unidentified | limits_of(fit.findings)).items() if _is_quoted(name)}


def _quotation(fit: Fit, name: str, row: pd.Series, unwarped: dict[str, float] | None) -> tuple[str, str]:
    """The value as it should be written, and a remark."""
    unit = f" {fitted_of(fit).unit_of(name)}".rstrip()
    finding = _in_the_table(fit).get(name)
    if finding is not None and finding.code == "unidentified":
        return "not identified", "Its posterior is nearly its prior."
    if row.q05 == row.q95:
        return f"{row['median']:.4g}{unit}", "Fixed."
    value = with_interval(row["median"], *interval_to_quote(row.q05, row.q95, finding)) + unit
    remarks = [] if finding is None else [f"A one-sided 95% limit: it {KINDS[finding.code].gist}."]
    if name == "alpha" and (length := fit.settings.get("alpha_length")):
        remarks.append(f"At a length of {significant(length, 2)} {fit.data.length_unit}".rstrip() + ".")
    if unwarped is not None:
        remarks.append(f"Of the warped field; with no warp it is {with_interval(*unwarped.values())}.")
    others = (one for one in fit.findings if one.parameter == name and one != finding and one.text not in fit.warnings)
    return value, " ".join([*remarks, *(f"It {KINDS[one.code].gist}." for one in others)])


def to_quote(fit: Fit) -> pd.DataFrame:
    summary = fit.summary()
    unwarped = fit.to_dict()["warp"]["unwarped"]
    is_rotated = fitted_of(fit).model.variogram.angles > 0
    rows = []
    for name in filter(_is_quoted, summary.index):
        value, remark = _quotation(fit, name, summary.loc[name], unwarped.get(name))
        if axes := axes_of(name, fit.data._axes, is_rotated):
            remark = f"{'Measured' if name in ANGLES else 'The length'} {axes}. {remark}".rstrip()
        rows.append([PARAMETERS[name].meaning, re.sub(r"^([<>] )?-", r"\1−", value), remark])
    return pd.DataFrame(rows, columns=["quantity", "value (90% interval)", "remark"])


def statistics_to_quote(fit: Fit) -> pd.DataFrame:
    rows = []
    for name, row in fit.statistics(progressbar=False).iterrows():
        words = _STATISTICS.get(name) or f"Correlation length along {name.removeprefix('length_')}"
        if not np.isfinite(row["median"]):
            value = "none" if np.isnan(row["median"]) else "infinite"
        elif row.q05 == row.q95:
            value = f"{row['median']:.4g} {row.unit}"
        else:
            value = f"{with_interval(row['median'], row.q05, row.q95)} {row.unit}"
        rows.append([words, re.sub(r"^-", "−", value.rstrip()), row.remark])
    return pd.DataFrame(rows, columns=["quantity", "value (90% interval)", "remark"])


def caveats(fit: Fit, has_regimes: bool) -> list[str]:
    """The warnings that the table does not give. An analysis of the regimes has its own cross-over."""
    said = {finding.text for finding in _in_the_table(fit).values()}
    crossovers = {finding.text for finding in fit.findings if finding.code == "crossover" and has_regimes}
    two_regimes = "S¹ has two regimes, which one model fits only roughly. Fit each side with --lags."
    return [two_regimes if text in crossovers else text for text in fit.warnings if text not in said]


def _of_parameters(fit: Fit) -> pd.DataFrame:
    return with_limits(fit.summary().drop(list(fitted_of(fit).coefficients)), fit.findings)


def derived_sections(fit: Fit) -> list[Section]:
    summary = _of_parameters(fit)
    names = [name for name in summary.index if not (_is_quoted(name) or _is_internal(name) or name in _SLOPES)]
    table = summary.loc[names, INTERVAL]
    table["unit"] = [fitted_of(fit).unit_of(name) for name in names]
    table["remark"] = [remarks_on(name, fit.findings) for name in names]
    return [
        *mean_sections(fitted_of(fit)),
        ("The amplitude, and what follows from it", table),
        ("Posterior predictive checks", fit.checks),
    ]


def _without_h(body: pd.DataFrame | str) -> pd.DataFrame | str:
    """The page gives one interval for H, at its top."""
    return body if isinstance(body, str) else body.drop(columns=["H", "H_q05", "H_q95"], errors="ignore")


def diagnostic_sections(fit: Fit) -> list[Section]:
    summary = _of_parameters(fit)
    chains = summary[["ess_bulk", "r_hat"]].assign(prior=[fit.priors.get(name, "") for name in summary.index])
    diverging = fitted_of(fit).groups["sample_stats"]["diverging"]
    return [
        (f"The chains ({diverging.size:,} draws, {int(diverging.sum())} divergent)", chains),
        ("The sampler's own parameters", summary.loc[list(filter(_is_internal, summary.index)), INTERVAL]),
        *((title, _without_h(body)) for title, body in choice_sections(fitted_of(fit), fit.to_dict())),
    ]
