"""A fit in format 1 or 2, brought up to date. Those have no parts, no prepared data, and findings only as words."""

import json
import re
from dataclasses import replace
from typing import Any

import xarray as xr

from bayescale.checks.parameters import RESTING_ON_A_PRIOR
from bayescale.data.field import Field, layout_of
from bayescale.data.filled import Run, samples_of, without_runs
from bayescale.data.reshape import as_points, coarser, reversed_layout, shifted, whole_blocks, without_copies
from bayescale.findings import Finding, as_rows
from bayescale.model.measurements import Direct, KnownErrors, Tool
from bayescale.model.parameters import Parts
from bayescale.model.prepared import Prepared
from bayescale.model.statistics import Lags, Values
from bayescale.model.variogram_part import ANGLES, RATIOS
from bayescale.model.variograms import VARIOGRAMS
from bayescale.model.w import w_for
from bayescale.saving.stored_model import layout_groups, parts_record

#: By code, how its warning began. A group is the parameter.
_BEGINNINGS = {
    "unconverged": r"The chains have not converged",
    "divergent": r"\d+ of \d+ draws diverged",
    "few_draws": r"The effective sample size",
    "behind_tool": r"(lambda_l) cannot be told",
    "no_nugget": r"The data do not show a (nugget)",
    "below_reach": r"(\w+) is below",
    "beyond_reach": r"(\w+) is beyond",
    "doubtful_tool": r"(tool_length) is bounded",
    "at_bound": r"(\w+) sits at its bound",
    "unidentified": r"The data hardly identify (\w+)",
    "prior_conflict": r"(\w+) lies far out",
    "narrow_range": r".* less than a decade apart.* (H) ",
    "slope_differs": r"(H) is .* log-log slope",
    "rival": r".* fits nearly as well, and has (H) ",
    "one_w_a_segment": r"(alpha) describes one W",
    "leaking_tiles": r"(alpha) is less well calibrated",
    "hiding_errors": r"The known errors make up.* (alpha) ",
    "dwarfing_segments": r"A few segments dwarf",
    "spiky_w": r"With a stable W",
    "too_smooth": r"The record is so smooth",
    "missing_tool": r"The finest scales look like",
    "misfit": r"The model misses",
    "crossover": r"There is a cross-over",
    "rotated": r"The anisotropy looks rotated",
    "turning": r"Even about the fitted axes",
    "failed_check": r"Fields drawn from the posterior",
}
_LIMIT = re.compile(r"one-sided.* ([<>]) (-?[\d.]*\d(?:e[-+]\d+)?)")


def _finding_in(text: str) -> Finding:
    """Any other warning was the reader's."""
    for code, beginning in _BEGINNINGS.items():
        if match := re.match(beginning, text):
            limit = _LIMIT.search(text)
            side = {"at_most" if limit[1] == "<" else "at_least": float(limit[2])} if limit else {}
            return Finding(code, text, "".join(match.groups()), **side)
    return Finding("data", text)


def _parts(settings: dict[str, Any], present: set[str], data: Field) -> Parts:
    ratios = len(present.intersection(RATIOS))
    variogram = replace(VARIOGRAMS[settings["variogram"]], ratios=ratios, angles=len(present.intersection(ANGLES)))
    segment = settings["segment"] and settings["segment"] * settings["coarsen"]
    has_nugget = not present.isdisjoint(("nugget", "nugget_share"))
    measurement = Direct(has_nugget) if data.error is None else KnownErrors(has_nugget)
    if "tool_length" in present:
        measurement = Tool(has_nugget, filtered="noise_filter" in present)
    statistic = Lags() if settings["likelihood"] == Lags.kind else Values()
    return Parts(variogram, w_for(settings["family"], segment, "lambda_w" in present), measurement, statistic)


def _prepared(settings: dict[str, Any], arrangement: dict[str, Any], data: Field) -> Prepared:
    """By the steps that those releases took."""
    resolution = settings.get("resolution", 1)
    runs = [Run(*run) for run in json.loads(arrangement.get("left_out", "[]"))]
    layout = without_runs(without_copies(layout_of(data)), runs)
    layout = as_points(layout) if layout.has_errors else whole_blocks(coarser(layout, settings["coarsen"]), resolution)
    if settings["likelihood"] == Values.kind:
        layout = coarser(layout, resolution)
    if arrangement["reverse"]:
        layout = reversed_layout(layout)
    if "shifts" in arrangement:
        layout = shifted(layout, json.loads(arrangement["shifts"]))
    samples_per_mean = resolution * settings["coarsen"]
    return Prepared(samples_of(layout_of(data)), layout, samples_per_mean=samples_per_mean, transform=data._transform)


def upgraded(
    groups: dict[str, xr.Dataset], data: Field, record: dict[str, Any]
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Nothing that it held is changed, its warnings included."""
    settings = record["settings"]
    findings = [_finding_in(text) for text in record["warnings"]]
    if any("rest on its prior" in text for text in record["warnings"]):
        findings += RESTING_ON_A_PRIOR
    added = {
        "parts": parts_record(_parts(settings, set(record["parameters"]), data)),
        "findings": as_rows(findings),
        "w_models": record.get("w_models", []),
    }
    return groups | layout_groups(_prepared(settings, groups["constant_data"].attrs, data), data), record | added
