"""What a posterior does not show at a glance: parameters that the data leave open, and models that misfit."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescale.data.layout import Layout
from bayescale.fitting.candidates import NOTABLE_MISFIT, chosen_from
from bayescale.fitting.parameters import PARAMETERS
from bayescale.fitting.spec import drawn_alpha
from bayescale.fitting.study import Study
from bayescale.likelihood.field import Weights
from bayescale.likelihood.tool_search import Verdict, search_for_tool
from bayescale.sampling.identification import prior_warning
from bayescale.sampling.priors import Prior
from bayescale.scaling.regression import broken_line, slope
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.tool import TOOL_PER_CUTOFF

_OPEN_RATIO = 4  # a cutoff outside the lags whose interval is wider than this factor is bounded on one side only
_OPEN_NUGGET_RATIO = 20  # likewise for a nugget, whose prior is wider
_NOTABLE_SLOPE_GAP = 0.05  # in H: about the width of its interval
_DWARFED_WEIGHT = 0.3  # of the directions; the intervals are then nearly twice as wide
_SPIKY_ALPHA = 1.5  # of a stable W; below it, simulated logs are covered less often than they should be
_CLOSE_EVIDENCE = 1.5  # nats, or odds under 5 to 1
_OPEN_TOOL_RATIO = 2.5  # its prior spans a factor of 10, and a tool that is seen plainly under 2
_HIDING_ERRORS = 0.3  # of the innovations' variance; a segment then says half as much of its W
TOOL_REACH = 4  # in its lengths: a bend below that is the tool's own


def _smoothing_limits(study: Study, table: pd.DataFrame, unit: str) -> dict[str, str]:
    """By parameter: the lower cutoff and the tool, where the data bound them on one side only."""
    found = {}
    is_open = table.q95 > _OPEN_RATIO * table.q05
    if is_open.get("lambda_l") and study.parts.tool:
        # Its own interval owes much to the prior, which gives the smoothing to the tool.
        limit = max(table.q95["lambda_l"], table.q95["tool_length"] / TOOL_PER_CUTOFF)
        found["lambda_l"] = (
            "lambda_l cannot be told from the tool's smoothing. Quote only the one-sided limit at which it would "
            f"explain all of that, lambda_l < {limit:.3g}{unit}."
        )
        if table.q05["H"] < 0:
            found["lambda_l"] += " The sill and the integral scale rest on its prior."
    elif is_open.get("lambda_l") and table.q05["lambda_l"] < study.scales.shortest / 5:
        found["lambda_l"] = (
            "lambda_l is below the data's reach; quote it as a one-sided 95% limit, lambda_l < "
            f"{table.q95['lambda_l']:.3g}{unit}."
        )
    if "tool_length" in table.index and table.q95["tool_length"] > _OPEN_TOOL_RATIO * table.q05["tool_length"]:
        found["tool_length"] = (
            "tool_length is bounded only from above, since the smoothing may be the rock's own; quote it as a "
            f"one-sided 95% limit, tool_length < {table.q95['tool_length']:.3g}{unit}, or give it with --tool."
        )
    return found


def _reach_limits(study: Study, table: pd.DataFrame, unit: str) -> dict[str, str]:
    """By parameter: the lengths that may be longer than the data can show."""
    found = {}
    for name, reach, rest in (
        ("lambda_u", 2 * study.scales.longest, " The sill and the integral scale rest on its prior."),
        ("lambda_w", study.scales.extent, ""),
    ):
        if name in table.index and table.q95[name] > max(reach, _OPEN_RATIO * table.q05[name]):
            limit = f"quote it as a one-sided 95% limit, {name} > {table.q05[name]:.3g}{unit}."
            found[name] = f"{name} is beyond the data's reach; {limit}{rest}"
    return found


def one_sided_limits(warnings: list[str]) -> dict[str, tuple[str, float]]:
    """By parameter: "<" or ">", and the limit that is to be quoted. A saved fit has them only in its warnings."""
    found = (re.search(r"^(\w+) .*one-sided.*, \1 ([<>]) (-?[\d.]*\d(?:e[-+]\d+)?)", text) for text in warnings)
    return {match[1]: (match[2], float(match[3])) for match in found if match}


def parameter_warnings(study: Study, priors: dict[str, Prior], table: pd.DataFrame, unit: str) -> Iterator[str]:
    unit = f" {unit}".rstrip()
    limits = _smoothing_limits(study, table, unit) | _reach_limits(study, table, unit)
    yield from limits.values()
    said = {name for name in priors if PARAMETERS[name].nuisance} | set(limits)
    if "lambda_l" in table.index and not priors["H"].fixed:
        medians = table["median"]
        if medians["lambda_u"] < 10 * max(medians["lambda_l"], medians.get("tool_length", 0) / TOOL_PER_CUTOFF):
            ends = "The tool's length and lambda_u" if study.parts.tool else "The cutoffs"
            yield f"{ends} are less than a decade apart, so no range of scales follows the power law that H describes."
    if study.parts.tool:  # its noise is in the model whether or not the user asked about a nugget
        said |= {"nugget", "nugget_share"}
    elif "nugget" in table.index and table.q95["nugget"] > _OPEN_NUGGET_RATIO * table.q05["nugget"]:
        said |= {"nugget", "nugget_share"}
        yield f"The data do not show a nugget; its one-sided 95% limit is nugget < {table.q95['nugget']:.3g}."
    for name, prior in priors.items():
        if name in table.index and name not in said:
            is_periodic = PARAMETERS[name].transform.period == np.ptp(prior.support)
            if message := prior_warning(name, prior, table.loc[name], is_periodic):
                yield message
    if study.segment and not study.parts.memory and "alpha" in table.index and not priors["alpha"].fixed:
        yield (
            "alpha is less well calibrated on a grid under the field likelihood: rough tiles leak into calm ones, "
            "which draws it toward 2, most of all for smooth fields. Take its interval as too narrow."
            if study.layout.is_grid and study.likelihood == "field"
            else f"alpha describes one W for every {study.segment_of_samples} values. If W also changes within such a "
            "segment, as is likely in real data, alpha may be drawn toward 2 and its interval is too narrow."
        )
    if "tau" in table.index and table.q05["tau"] > NOTABLE_MISFIT:
        yield (
            f"The model misses the sample variogram by about {table['median']['tau']:.0%} (tau), beyond sampling "
            "error. The intervals are widened for it, but describe only an approximation; try narrower --lags."
        )


def slope_warnings(study: Study, table: pd.DataFrame, unit: str) -> Iterator[str]:
    """Compare the fit with the plain log-log plot of S²."""
    design = study.design
    if study.likelihood != "lags" or design is None:
        return
    first = design.axis == design.axis[0]
    x = np.log(design.lags[first])
    log_s1, log_s2 = np.log(design.moments(design.data, [1, 2])[0][:, first])
    modelled = TOOL_REACH * table.q95.get("tool_length", 0)
    if len(x) >= 8 and (kink := broken_line(x, log_s1)).clear and np.exp(kink.knot) > modelled:
        where = f"{np.exp(kink.knot):.3g} {unit}".strip()
        yield (
            f"There is a cross-over near lag {where}: S¹ has slope {kink.before:.2f} below it and {kink.after:.2f} "
            "above. Fit each side with --lags, or see `bayescale scaling`."
        )
    H = table["median"]["H"]
    if study.best.spec.variogram != "power" or study.parts.tool or len(x) <= 2:
        return
    plain = slope(x, log_s2) / 2
    if abs(plain - H) > _NOTABLE_SLOPE_GAP:
        q = FAMILIES[study.best.spec.family].order
        order = f"the moment of order {q:g}, which rare jumps do not sway, and " * (q < 2 and not study.weighs_pairs)
        yield (
            f"H is {H:.2f}, but half the log-log slope of S² is {plain:.2f}. The fit uses {order}more weight on the "
            "short lags, which are far better known; the two differ by chance at long lags, or where S² bends."
        )


def jump_warnings(study: Study, weights: Weights) -> Iterator[str]:
    no_variance = np.isinf(FAMILIES[study.best.spec.family].log_moment(1.0, drawn_alpha(study.best.theta)))
    if study.likelihood == "field" and study.segment and (no_variance or weights.directions < _DWARFED_WEIGHT):
        yield (
            "A few segments dwarf the rest. The field likelihood is sensitive to such jumps, even to one just outside "
            "the record, so the intervals for H and lambda_u may be too narrow; check with --likelihood lags."
        )
    is_spiky = no_variance and drawn_alpha(study.best.theta) < _SPIKY_ALPHA
    if study.likelihood == "lags" and study.layout.is_log and study.segment and is_spiky:
        yield (
            f"With a stable W and alpha under {_SPIKY_ALPHA}, its spikes leak into calm rock. The interval of H is "
            "then somewhat too narrow, as is that of any memory in W."
        )


def ignored_tool_warnings(study: Study) -> Iterator[str]:
    """Where the user has ruled out a tool, and has not kept clear of the finest scales either."""
    request = study.request
    if study.log is None or request.tool != "none" or (request.lags and request.lags[0] > study.layout.steps[0]):
        return
    if search_for_tool(study.log.samples, request.asks_for_nugget).verdict is Verdict.CLEAR:
        yield (
            "The finest scales look like a logging tool's, which this model lacks. H and lambda_l may then describe "
            "the tool, not the rock; fit with --tool auto."
        )


def hidden_tool_warnings(layout: Layout) -> Iterator[str]:
    """For a log with known errors, which is fitted with no tool."""
    if layout.is_log and search_for_tool(layout, True).verdict is Verdict.CLEAR:
        yield (
            "The finest scales look like a logging tool's, which a fit with known errors lacks. H and lambda_l may "
            "then describe the tool, not the rock; fit without --error, and the tool's noise is estimated."
        )


def error_warnings(study: Study) -> Iterator[str]:
    if study.error_share > _HIDING_ERRORS:
        yield (
            f"The known errors make up {study.error_share:.0%} of the variance at the finest scale, and hide how calm "
            "the calmest segments are. That draws alpha toward 2; take its interval as too narrow."
        )


def rival_warnings(study: Study) -> Iterator[str]:
    """Another variogram of the family that fits nearly as well, but whose H lies outside the best one's interval."""
    best = study.best
    rivals = [one for one in study.candidates if one is not best and one.spec.family == best.spec.family]
    if not rivals:
        return
    rival = chosen_from(rivals)
    _, low, high = best.h_interval()
    rival_h, _, _ = rival.h_interval()
    if best.mode.log_evidence - rival.mode.log_evidence <= _CLOSE_EVIDENCE and not low <= rival_h <= high:
        yield (
            f"The {rival.spec.variogram} variogram fits nearly as well, and has H = {rival_h:.2f}. The intervals "
            "leave out the choice between models; `bayescale compare` averages over it."
        )
