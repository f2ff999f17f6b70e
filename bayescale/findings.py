"""What a user should know before quoting a result, as data. Code asks a finding for its `code`, never for its words."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import pandas as pd

ON_PARAMETERS = ("parameters",)
ON_PREDICTIONS = ("predictions",)
ON_BOTH = ON_PARAMETERS + ON_PREDICTIONS


class Kind(NamedTuple):
    bears_on: tuple[str, ...]
    gist: str = ""  #: for a table. It follows the name of any parameter. Without one, only the whole text will do
    is_warning: bool = True  #: if not, it holds for nearly every fit that it could, and is only a remark in the table


#: By code. The codes are saved, so none is ever renamed.
KINDS = {
    # The input, as the reader found it.
    "data": Kind(ON_BOTH),
    # The chains.
    "unconverged": Kind(ON_BOTH, "the chains have not converged"),
    "divergent": Kind(ON_BOTH, "draws diverged"),
    "few_draws": Kind(ON_PARAMETERS, "the effective sample is small"),
    # One parameter. The first six have a limit.
    "behind_tool": Kind(ON_PARAMETERS, "cannot be told from the tool's smoothing", is_warning=False),
    "no_nugget": Kind(ON_PARAMETERS, "is not shown by the data", is_warning=False),
    "below_reach": Kind(ON_PARAMETERS, "is below the data's reach"),
    "beyond_reach": Kind(ON_PARAMETERS, "is beyond the data's reach", is_warning=False),
    "doubtful_tool": Kind(ON_PARAMETERS, "may be the rock's own smoothing"),
    "at_bound": Kind(ON_PARAMETERS, "sits at a bound of its range"),
    "unidentified": Kind(ON_PARAMETERS, "is hardly identified by the data"),
    "prior_conflict": Kind(ON_PARAMETERS, "lies far out in its prior"),
    "rests_on_prior": Kind(ON_PARAMETERS, "rests on the prior of a length", is_warning=False),
    "narrow_range": Kind(ON_PARAMETERS, "holds over less than a decade of scales"),
    "slope_differs": Kind(ON_PARAMETERS, "differs from the slope of S²"),
    "averaged": Kind(ON_PARAMETERS, "is an average over variograms", is_warning=False),
    "one_scale": Kind(ON_PARAMETERS, "describes no scaling, since one scale fits better"),
    "rival": Kind(ON_PARAMETERS, "differs under a variogram that fits nearly as well"),  # of fits that did not average
    "one_w_a_segment": Kind(ON_PARAMETERS, "is drawn toward 2 if W changes within a segment", is_warning=False),
    "leaking_tiles": Kind(ON_PARAMETERS, "has too narrow an interval on this grid"),
    "hiding_errors": Kind(ON_PARAMETERS, "is drawn toward 2 by the known errors"),
    # The model as a whole.
    "dwarfing_segments": Kind(ON_PARAMETERS, "a few segments dwarf the rest"),
    "untempered": Kind(ON_PARAMETERS, "the intervals are too narrow"),
    "narrow_term": Kind(ON_PARAMETERS, "the interval of a term of the mean is too narrow"),
    "spiky_w": Kind(ON_PARAMETERS, "spikes of W leak into calm rock"),
    "too_smooth": Kind(ON_BOTH, "the record is too smooth to fit"),
    "missing_tool": Kind(ON_BOTH, "the model lacks a tool that the log shows"),
    "misfit": Kind(ON_BOTH, "the model misses the sample variogram"),
    "crossover": Kind(ON_BOTH, "the scaling has a cross-over"),
    "rotated": Kind(ON_BOTH, "the anisotropy looks rotated"),
    "turning": Kind(ON_BOTH, "the direction of the anisotropy changes"),
    "failed_check": Kind(ON_BOTH, "a predictive check fails"),
    "slight_miss": Kind(ON_PARAMETERS, "a predictive check misses slightly", is_warning=False),
    "trend": Kind(ON_BOTH, "the data have a trend that the model lacks"),
    "possible_trend": Kind(ON_PARAMETERS, "the data may have a trend", is_warning=False),
    "rough_integral": Kind(ON_PARAMETERS, "the mean is only roughly integrated out"),
    "many_terms": Kind(ON_PARAMETERS, "the mean has too many terms"),
    "collinear": Kind(ON_PARAMETERS, "two terms of the mean are nearly collinear"),
    "own_mean": Kind(ON_PREDICTIONS),
    # A prediction, or its test on withheld values.
    "positions": Kind(ON_PREDICTIONS),
    "far_from_data": Kind(ON_PREDICTIONS),
    "absent_covariate": Kind(ON_PREDICTIONS),
    "unseen_category": Kind(ON_PREDICTIONS),
    "extrapolation": Kind(ON_PREDICTIONS),
    "unknown_level": Kind(ON_PREDICTIONS),
    "skewed_errors": Kind(ON_PREDICTIONS),
    "missed_coverage": Kind(ON_PREDICTIONS),
    "unstable_mean": Kind(ON_PREDICTIONS),
    "implausible_draws": Kind(ON_PREDICTIONS),
    "coarse_cells": Kind(ON_PREDICTIONS),
    # A dispersivity.
    "beyond_first_order": Kind(ON_PREDICTIONS),
    "open_dispersivity": Kind(ON_PREDICTIONS),
}


@dataclass(frozen=True)
class Finding:
    """One thing to know before quoting a result.

    Attributes
    ----------
    code
        What kind it is. The manual lists them.
    text
        The whole of it in words, with any remedy.
    parameter
        The one that it is about, if any.
    at_least, at_most
        The one-sided 95% limit to quote in place of that parameter's interval, if there is one.
    bears_on
        "parameters", "predictions", or both.
    """

    code: str
    text: str
    parameter: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def bears_on(self) -> tuple[str, ...]:
        return KINDS[self.code].bears_on


def as_rows(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    return [asdict(finding) | {"bears_on": list(finding.bears_on)} for finding in findings]


def from_rows(rows: Iterable[dict[str, Any]]) -> list[Finding]:
    return [Finding(**{key: value for key, value in row.items() if key != "bears_on"}) for row in rows]


def warnings_of(findings: Iterable[Finding]) -> list[str]:
    return [finding.text for finding in findings if KINDS[finding.code].is_warning]


def limits_of(findings: Iterable[Finding]) -> dict[str, Finding]:
    """Those that give a one-sided limit, by parameter."""
    return {one.parameter: one for one in findings if (one.at_least, one.at_most) != (None, None)}


def interval_to_quote(low: float, high: float, limit: Finding | None) -> tuple[float, float]:
    """With a one-sided limit, the other end is infinite."""
    if limit is None:
        return low, high
    return -math.inf if limit.at_least is None else limit.at_least, math.inf if limit.at_most is None else limit.at_most


def remarks_on(parameter: str, findings: Iterable[Finding]) -> str:
    return "; ".join(KINDS[one.code].gist.removeprefix("is ") for one in findings if one.parameter == parameter)


def with_limits(table: pd.DataFrame, findings: Iterable[Finding]) -> pd.DataFrame:
    """A summary as it should be quoted: a parameter with a one-sided limit has only that end, and no median."""
    table = table.copy()
    for name, limit in limits_of(findings).items():
        if name in table.index:
            table.loc[name, ["median", "q05", "q95"]] = [math.nan, *interval_to_quote(math.nan, math.nan, limit)]
    return table
