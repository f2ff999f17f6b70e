"""What a posterior does not show at a glance: parameters that the data leave open, and models that misfit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.fitting.candidates import best_of
from bayescale.fitting.parameters import PARAMETERS
from bayescale.fitting.prepare import prepare
from bayescale.fitting.spec import drawn_alpha
from bayescale.fitting.study import Study
from bayescale.likelihood.field import Weights
from bayescale.sampling.identification import prior_warning
from bayescale.sampling.priors import Prior
from bayescale.scaling.regression import broken_line, slope
from bayescale.theory.subordinators import FAMILIES

_OPEN_RATIO = 4  # a cutoff outside the lags whose interval is wider than this factor is bounded on one side only
_OPEN_NUGGET_RATIO = 20  # likewise for a nugget, whose prior is wider
_NOTABLE_MISFIT = 0.025  # a smaller τ is lost in the sampling error of all but the shortest lags
_NOTABLE_SLOPE_GAP = 0.05  # in H: about the width of its interval
_DWARFED_WEIGHT = 0.3  # of the directions; the intervals are then nearly twice as wide
_CLOSE_EVIDENCE = 1.5  # nats, or odds under 5 to 1
_LEAST_SEGMENT = 8  # the shortest that the search tries


def parameter_warnings(study: Study, priors: dict[str, Prior], table: pd.DataFrame, unit: str) -> Iterator[str]:
    said = {name for name in priors if PARAMETERS[name].nuisance}
    unit = f" {unit}".rstrip()
    shortest = study.scales.shortest
    longest = study.scales.longest
    if "lambda_l" in table.index:
        lower = table.loc["lambda_l"]
        upper = table.loc["lambda_u"]
        if lower.q05 < shortest / 5 and lower.q95 > _OPEN_RATIO * lower.q05:
            said.add("lambda_l")
            yield (
                "lambda_l is below the data's reach; quote it as a one-sided 95% limit, lambda_l < "
                f"{lower.q95:.3g}{unit}."
            )
        if upper.q95 > 2 * longest and upper.q95 > _OPEN_RATIO * upper.q05:
            said.add("lambda_u")
            yield (
                f"lambda_u is beyond the data's reach; quote it as a one-sided 95% limit, lambda_u > {upper.q05:.3g}"
                f"{unit}. The sill and the integral scale rest on its prior."
            )
        if upper["median"] < 10 * lower["median"] and not priors["H"].fixed:
            yield (
                "The cutoffs are less than a decade apart, so no range of scales follows the power law that H "
                "describes."
            )
    if "nugget" in table.index and table.q95["nugget"] > _OPEN_NUGGET_RATIO * table.q05["nugget"]:
        said |= {"nugget", "nugget_share"}
        yield f"The data do not show a nugget; its one-sided 95% limit is nugget < {table.q95['nugget']:.3g}."
    for name, prior in priors.items():
        if name in table.index and name not in said and (message := prior_warning(name, prior, table.loc[name])):
            yield message
    if study.segment and "alpha" in table.index and not priors["alpha"].fixed:
        yield (
            "alpha is less well calibrated on a grid: rough tiles leak into calm ones, which draws it toward 2, "
            "most of all for smooth fields. Take its interval as too narrow."
            if study.layout.is_grid
            else f"alpha describes one W for every {study.segment} values. If W also changes within such a segment, "
            "as is likely in real data, alpha may be drawn toward 2 and its interval is too narrow."
        )
    if "tau" in table.index and table.q05["tau"] > _NOTABLE_MISFIT:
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
    if len(x) >= 8 and (kink := broken_line(x, log_s1)).clear:
        where = f"{np.exp(kink.knot):.3g} {unit}".strip()
        yield (
            f"There is a cross-over near lag {where}: S¹ has slope {kink.before:.2f} below it and {kink.after:.2f} "
            "above. Fit each side with --lags, or see `bayescale scaling`."
        )
    H = table["median"]["H"]
    if study.best.spec.variogram != "power" or len(x) <= 2:
        return
    plain = slope(x, log_s2) / 2
    if abs(plain - H) > _NOTABLE_SLOPE_GAP:
        q = FAMILIES[study.best.spec.family].order
        order = f"the moment of order {q:g}, which rare jumps do not sway, and " * (q < 2)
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


def coarsening_warnings(data: Field, study: Study, H: pd.Series) -> Iterator[str]:
    """Refit on coarser means: an H that moves is the logging tool's, not the rock's."""
    if study.likelihood != "field" or not study.layout.is_log or H.q05 == H.q95:
        return
    spec = study.best.spec
    request = replace(study.request, variogram=spec.variogram, family=spec.family, likelihood="field")
    for factor in (2, 4):
        segment = max(study.segment // factor, _LEAST_SEGMENT) if study.segment else "realization"
        measurement = request.measurement.coarser(factor)
        coarser = replace(request, segment=segment, measurement=measurement)
        try:
            middle, low, high = prepare(data, coarser, 0).best.h_interval()
        except InputError:  # too few values are left to tell
            return
        if abs(middle - H["median"]) > max(high - low, H.q95 - H.q05):
            yield (
                f"H moves from {H['median']:.2f} to {middle:.2f} on means of {measurement.coarsen} samples, which "
                "is more than its interval. The finest scale is probably smoothed by the tool; raise --coarsen "
                "until H settles, or use --likelihood lags."
            )
            return


def rival_warnings(study: Study) -> Iterator[str]:
    """Another variogram of the family that fits nearly as well, but whose H lies outside the best one's interval."""
    best = study.best
    rivals = [one for one in study.candidates if one is not best and one.spec.family == best.spec.family]
    if not rivals:
        return
    rival = best_of(rivals)
    _, low, high = best.h_interval()
    rival_h, _, _ = rival.h_interval()
    if best.mode.log_evidence - rival.mode.log_evidence <= _CLOSE_EVIDENCE and not low <= rival_h <= high:
        yield (
            f"The {rival.spec.variogram} variogram fits nearly as well, and has H = {rival_h:.2f}. The intervals "
            "leave out the choice between models; `bayescale compare` averages over it."
        )
