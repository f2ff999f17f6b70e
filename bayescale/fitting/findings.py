"""What a posterior does not show at a glance: parameters that the data leave open, and models that misfit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.fitting.candidates import Request, Study
from bayescale.fitting.study import prepare
from bayescale.sampling.identification import prior_warning
from bayescale.sampling.priors import Prior
from bayescale.scaling.regression import broken_line, slope
from bayescale.theory.subordinators import FAMILIES


def parameter_warnings(study: Study, priors: dict[str, Prior], table: pd.DataFrame, unit: str) -> Iterator[str]:
    said, unit = {"kappa", "tau"}, f" {unit}".rstrip()
    shortest, longest = study.scales.shortest, study.scales.longest
    if "lambda_l" in table.index:
        lower, upper = table.loc["lambda_l"], table.loc["lambda_u"]
        if lower.q05 < shortest / 5 and lower.q95 > 4 * lower.q05:
            said.add("lambda_l")
            yield (
                "lambda_l is below the data's reach; quote it as a one-sided 95% limit, lambda_l < "
                f"{lower.q95:.3g}{unit}."
            )
        if upper.q95 > 2 * longest and upper.q95 > 4 * upper.q05:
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
    if "nugget" in table.index and table.q95["nugget"] > 20 * table.q05["nugget"]:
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
    if "tau" in table.index and table.q05["tau"] > 0.025:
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
    x, y = np.log(design.lags[first]), np.log(design.moments(design.data, [1, 2])[0][:, first])
    if len(x) >= 8 and (kink := broken_line(x, y[0])).clear:
        where = f"{np.exp(kink.knot):.3g} {unit}".strip()
        yield (
            f"There is a cross-over near lag {where}: S¹ has slope {kink.before:.2f} below it and {kink.after:.2f} "
            "above. Fit each side with --lags, or see `bayescale scaling`."
        )
    H = table["median"]["H"]
    if study.best.parameters.variogram == "power" and len(x) > 2 and abs((plain := slope(x, y[1]) / 2) - H) > 0.05:
        q = FAMILIES[study.best.parameters.family].order
        order = f"the moment of order {q:g}, which rare jumps do not sway, and " * (q < 2)
        yield (
            f"H is {H:.2f}, but half the log-log slope of S² is {plain:.2f}. The fit uses {order}more weight on the "
            "short lags, which are far better known; the two differ by chance at long lags, or where S² bends."
        )


def jump_warnings(study: Study, trust: float) -> Iterator[str]:
    unbounded = np.isinf(FAMILIES[study.best.parameters.family].log_moment(1.0, min(np.exp(study.best.y[5]), 2)))
    if study.likelihood == "field" and study.segment and (unbounded or trust < 0.3):
        yield (
            "A few segments dwarf the rest. The field likelihood is sensitive to such jumps, even to one just outside "
            "the record, so the intervals for H and lambda_u may be too narrow; check with --likelihood lags."
        )


def coarsening_warnings(data: Field, request: Request, study: Study, H: pd.Series) -> Iterator[str]:
    """Refit on coarser means: an H that moves is the logging tool's, not the rock's."""
    if study.likelihood != "field" or not study.layout.is_log or H.q05 == H.q95:
        return
    model = study.best.parameters
    for factor in (2, 4):
        segment = max(study.segment // factor, 8) if study.segment else "realization"
        coarser = replace(request, variogram=model.variogram, family=model.family, likelihood="field", segment=segment)
        measurement = request.measurement.coarser(factor)
        try:
            middle, low, high = prepare(data, replace(coarser, measurement=measurement), 0).best.h_interval()
        except InputError:  # too few values are left to tell
            return
        if abs(middle - H["median"]) > max(high - low, H.q95 - H.q05):
            yield (
                f"H moves from {H['median']:.2f} to {middle:.2f} on means of {measurement.coarsen} samples, which "
                "is more than its interval. The finest scale is probably smoothed by the tool; raise --coarsen "
                "until H settles, or use --likelihood lags."
            )
            return
