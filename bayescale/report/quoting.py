"""A fit's parameters, sorted for a reader: what to quote, what follows from it, and what only the sampler needs."""

import re

import pandas as pd

from bayescale.digits import significant, with_interval
from bayescale.display import Section
from bayescale.fitting.directions import axes_of
from bayescale.fitting.findings import one_sided_limits
from bayescale.fitting.parameters import ANGLES, PARAMETERS
from bayescale.fitting.results import Fit

_SLOPES = ("H_within", "H_between")  # they stand among the other exponents
_SAMPLED_ONLY = ("gamma_ref", "nugget_share")
_REST_ON_PRIORS = "The sill and the integral scale rest on its prior"
INTERVAL = ["median", "q05", "q95"]


def _is_internal(name: str) -> bool:
    return name in _SAMPLED_ONLY or (name in PARAMETERS and PARAMETERS[name].nuisance)


def _is_quoted(name: str) -> bool:
    return name in PARAMETERS and bool(PARAMETERS[name].meaning)


def _own_warnings(fit: Fit, name: str) -> list[str]:
    """Those that say how to quote it, which the table says in their place."""
    limited = [text for text in fit.warnings if name in one_sided_limits([text])]
    return limited + [text for text in fit.warnings if text.startswith(f"The data hardly identify {name}:")]


def _quotation(fit: Fit, name: str, row: pd.Series) -> tuple[str, str]:
    """The value as it should be written, and a remark."""
    unit = f" {fit._units(name)}".rstrip()
    own = _own_warnings(fit, name)
    if name in (limits := one_sided_limits(own)):
        side, limit = limits[name]
        reason = re.split(r"[.;] ", own[0].removeprefix(name))[0]
        return f"{side} {significant(limit, 2)}{unit}", f"A one-sided 95% limit: it{reason}."
    if own:
        return "not identified", "Its posterior is nearly its prior."
    if row.q05 == row.q95:
        return f"{row['median']:.4g}{unit}", "Fixed."
    length = fit.settings.get("alpha_length") if name == "alpha" else None
    remark = f"At a length of {significant(length, 2)} {fit.data.length_unit}".rstrip() + "." if length else ""
    return with_interval(*row[INTERVAL]) + unit, remark


def to_quote(fit: Fit) -> pd.DataFrame:
    summary = fit.summary()
    rows = []
    for name in filter(_is_quoted, summary.index):
        value, remark = _quotation(fit, name, summary.loc[name])
        if axes := axes_of(name, fit.data._axes, fit._spec.is_rotated):
            remark = f"{'Measured' if name in ANGLES else 'The length'} {axes}. {remark}".rstrip()
        rows.append([PARAMETERS[name].meaning, re.sub(r"^-", "−", value), remark])
    return pd.DataFrame(rows, columns=["quantity", "value (90% interval)", "remark"])


def caveats(fit: Fit, has_regimes: bool) -> list[str]:
    """The warnings that the table does not give. An analysis of the regimes has its own cross-over."""
    said = {text for name in filter(_is_quoted, fit.summary().index) for text in _own_warnings(fit, name)}
    left = [text for text in fit.warnings if text not in said]
    return [
        "S¹ has two regimes, which one model fits only roughly. Fit each side with --lags."
        if has_regimes and text.startswith("There is a cross-over")
        else text
        for text in left
    ]


def _remark(fit: Fit, name: str) -> str:
    rests = name in ("sill", "integral_scale") and any(_REST_ON_PRIORS in text for text in fit.warnings)
    return "Rests on the prior of a cutoff." if rests else ""


def derived_sections(fit: Fit) -> list[Section]:
    summary = fit.summary()
    names = [name for name in summary.index if not (_is_quoted(name) or _is_internal(name) or name in _SLOPES)]
    table = summary.loc[names, INTERVAL]
    table["unit"] = [fit._units(name) for name in names]
    table["remark"] = [_remark(fit, name) for name in names]
    return [("The amplitude, and what follows from it", table), ("Posterior predictive checks", fit.checks)]


def diagnostic_sections(fit: Fit) -> list[Section]:
    summary = fit.summary()
    chains = summary[["ess_bulk", "r_hat"]].assign(prior=[fit.priors.get(name, "") for name in summary.index])
    diverging = fit._groups["sample_stats"]["diverging"]
    return [
        (f"The chains ({diverging.size:,} draws, {int(diverging.sum())} divergent)", chains),
        ("The sampler's own parameters", summary.loc[list(filter(_is_internal, summary.index)), INTERVAL]),
        *fit._choice_sections(),
    ]
