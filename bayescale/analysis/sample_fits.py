"""Sample variograms of a field, and the papers' least-squares fits to them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.analysis.increments import independent_fit
from bayescale.data.layout import Layout
from bayescale.errors import InputError, positive
from bayescale.model.measurements import Direct
from bayescale.model.model import Model, model_of
from bayescale.model.parameters import Parts
from bayescale.model.part import Scales
from bayescale.model.variogram_part import VariogramPart
from bayescale.scaling.design import Design, lag_design
from bayescale.scaling.regression import best_range, slope
from bayescale.selection.ml import Estimate, least_squares
from bayescale.theory.arrays import Array
from bayescale.theory.variogram_base import Variogram

MOMENT_STATISTICS = ("S1", "S2", "both")
CRITERIA = ("n", "j_min", "nll", "det_q", "kic")


class Sample(NamedTuple):
    lags: np.ndarray
    gamma: np.ndarray
    root: np.ndarray  #: what grows as lag^H


class SampleFit(NamedTuple):
    sample: Sample
    model: Model
    starts: list[np.ndarray]
    held: dict[str, float]
    estimate: Estimate
    values: dict[str, float]
    variogram: Variogram

    @property
    def criteria(self) -> dict[str, float]:
        return {key: self.estimate.row()[key] for key in CRITERIA}


def sample_design(layout: Layout, limits: Any, by_axis: bool) -> Design:
    return lag_design(layout, limits, 20, by_axis=by_axis or not layout.is_points, least=5, share=1 / 4)


def sample_along(design: Design, axis: int, statistic: str) -> Sample:
    mine = np.flatnonzero(design.axis == axis)
    if len(mine) < 3:
        raise InputError("There are too few lags along that axis; choose another --axis, or wider --lags.")
    first, second = design.moments(design.data, [1, 2])[0][:, mine]
    if statistic == "scale":
        fits = (independent_fit("stable", design.increments(design.data, int(lag))[0])[0] for lag in mine)
        chosen = [np.array([one.values["scale"] for one in fits]) ** 2]
    else:
        columns = {"S1": [math.pi / 4 * first**2], "S2": [second / 2]}
        chosen = columns.get(statistic) or [*columns["S1"], *columns["S2"]]
    return Sample(
        np.repeat(design.lags[mine], len(chosen)), np.transpose(chosen).ravel(), np.repeat(first, len(chosen))
    )


def support_scale(lambda_l: Array, lambda_u: Array, domain: float) -> dict[str, Array]:
    """The upper cutoff is a share μ of the domain, and the lower one the same share of the support."""
    mu = lambda_u / domain
    return {"mu": mu, "support": lambda_l / mu}


def _held(asked: dict[str, Any], sample: Sample, variogram: VariogramPart, scales: Scales) -> dict[str, float]:
    """The values of H and the sill that are not free. A power law takes its H from all its lags."""
    lags, gamma, root = sample
    window = best_range(lags, np.log(root), 4.0)[0] if variogram.has_cutoffs else slice(None)
    found = {"H": slope(np.log(lags[window]), np.log(root[window])), "sill": gamma[-(len(lags) // 3) :].mean()}
    held = {k: float(found[k]) if v == "sample" else positive(k, v) for k, v in asked.items() if v != "free"}
    if "H" in held and not 0 < held["H"] < variogram.defaults(scales)["H"].limits[1]:
        kind = f"{modes_of(variogram)} modes" if variogram.has_cutoffs else "a power law"
        raise InputError(f"H is {held['H']:.2f}, outside the range of {kind}; choose other modes, or make H free.")
    return held


def modes_of(variogram: VariogramPart) -> str:
    """Of a TPV; for another variogram, its name."""
    return variogram.name.removeprefix("tpv-")


def fit_sample(
    sample: Sample, part: VariogramPart, asked: dict[str, Any], domain: float | None, nugget: bool
) -> SampleFit:
    lags, gamma, _ = sample
    scales = Scales(lags[0], lags[-1], gamma[: len(lags) // 4 + 1].mean() or gamma.mean())
    held = _held(asked, sample, part, scales)
    model = model_of(Parts(part, measurement=Direct(nugget)), scales, held)
    starts = model.starts(scales)
    fits = [least_squares(model, lambda curve: gamma - curve(lags), start) for start in starts]
    best = min(fits, key=lambda estimate: estimate.nll)
    values = held | best.values
    if part.has_cutoffs:
        quantities = model.quantities(model.space.theta(best.u))
        values |= {name: float(quantities[name]) for name in ("A", "sill") if name not in values}
    if part.has_cutoffs and domain is not None:
        values |= support_scale(values["lambda_l"], values["lambda_u"], domain)
    return SampleFit(sample, model, starts, held, best, values, part.public(values))


def table_of(fits: dict[tuple[str, str, str], SampleFit]) -> pd.DataFrame:
    """A row for each axis, statistic and mode, with the published 95% limits of the cutoffs."""
    rows = []
    for (axis, statistic, modes), one in fits.items():
        row: dict[str, Any] = {"axis": axis, "statistic": statistic, "modes": modes}
        limits = one.estimate.row()["limits"]
        for name, value in one.values.items():
            row[name] = value
            if name in (*one.model.variogram.lengths, "B", "H") and name in limits:
                row[f"{name}_low95"], row[f"{name}_high95"] = limits[name]
        rows.append(row | one.criteria)
    return pd.DataFrame(rows)
