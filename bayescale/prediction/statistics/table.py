"""The statistics with their intervals, and what a reader must know of each."""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.model.fitted import Fitted
from bayescale.model.rivals import probabilities
from bayescale.prediction.statistics.process import Process
from bayescale.prediction.statistics.volume import volume_draws
from bayescale.runtime import progress

#: A statistic rests on a prior if a tenfold change in that of the longest length moves it by so many of its standard
#: deviations. A length that the data fix only to within a factor of about seven moves so far.
_NOTABLE_MOVE = 0.35
_LOPSIDED = 1.5  # the one side of an interval over the other, where the data bound only that other
_TAIL = 0.05  # of a 90% interval


def _row(draws: Any, unit: str, remark: str = "", rests_on_prior: bool = False) -> dict[str, Any]:
    median, low, high = np.quantile(draws, [0.5, 0.05, 0.95], method="hazen" if np.isfinite(draws).all() else "nearest")
    return {"median": median, "q05": low, "q95": high, "unit": unit, "rests_on_prior": rests_on_prior, "remark": remark}


def _without_sill(fitted: Fitted) -> dict[str, dict[str, Any]]:
    remark = "The variogram grows without limit, so the process has none; quote those within the volume."
    rows = {
        "mean": _row([math.nan], fitted.data.unit, remark),
        "variance": _row([math.inf], fitted.unit_of("sill"), remark),
    }
    return rows | {f"length_{axis}": _row([math.inf], fitted.data.length_unit, remark) for axis in fitted.data.axes}


def _about_the_prior(values: pd.Series, pulls: pd.Series, of_power: float, is_out_of_reach: bool) -> str:
    """Nothing, if this statistic does not rest on one. `of_power` is the probability that there is no sill."""
    name = str(values.name)
    scaled = (values - values.median()).abs() if name == "mean" else np.log(values)
    move = np.cov(scaled, pulls)[0, 1]  # of its mean, to first order
    is_open = of_power > _TAIL or is_out_of_reach
    if not (is_open or (pulls.any() and abs(move) > _NOTABLE_MOVE * scaled.std())):
        return ""
    low, middle, high = np.quantile(scaled, [_TAIL, 0.5, 1 - _TAIL])
    if not is_open and middle - low > _LOPSIDED * (high - middle):
        return "It rests on a prior: the correlation may end below the data's spacing. Quote the upper limit."
    unbounded = f", or not at all ({of_power:.0%} probable)" if of_power > _TAIL else ""
    advice = "" if name == "mean" else " Quote the lower limit."
    return f"It rests on a prior: the variogram may level off only beyond the data{unbounded}.{advice}"


def _meaning(name: str, fitted: Fitted) -> list[str]:
    has_mean = fitted.model.mean.varies
    if name != "variance":
        return ["Of the values about their mean."] * (has_mean and name != "mean")
    has_records = len(fitted.prepared.samples.records) > 1
    return ["About each record's own level."] * has_records + ["With that of the mean's terms."] * has_mean


class Posterior(NamedTuple):
    """Of the process, over the candidates that have a sill."""

    draws: pd.DataFrame
    doubt: Callable[[pd.Series], str]  #: from the draws of a statistic to `_about_the_prior`


def process_posterior(fitted: Fitted, seed: int) -> Posterior | None:
    """None if no candidate has a sill."""
    candidates = fitted.candidates
    has_sill = np.array([one.model.rock(one.draws.draw(0)).is_bounded for one in candidates])
    if not has_sill.any():
        return None
    draws = Process(fitted, list(compress(candidates, has_sill)), seed).draws()
    pulls = draws.pop("pull")
    # A prior of the user's own cannot be moved, so the fit's finding about it decides.
    is_beyond = any(fitted.has_finding("beyond_reach", name) for name in fitted.model.variogram.lengths)
    is_out_of_reach = is_beyond and not pulls.any()
    of_power = probabilities(candidates)[~has_sill].sum()
    return Posterior(draws, partial(_about_the_prior, pulls=pulls, of_power=of_power, is_out_of_reach=is_out_of_reach))


def _process_rows(fitted: Fitted, seed: int) -> dict[str, dict[str, Any]]:
    posterior = process_posterior(fitted, seed)
    if posterior is None:
        return _without_sill(fitted)
    draws = posterior.draws.drop(columns="covariance")
    units = {"mean": fitted.data.unit, "variance": fitted.unit_of("sill")}
    rows = {}
    for name in draws:
        unit = units.get(name, fitted.data.length_unit)
        if np.isinf(draws[name]).any():
            remark = "A stable W has no mean, so the process has no finite variance; quote that within the volume."
            rows[name] = _row(draws[name], unit, remark)
            continue
        doubt = posterior.doubt(draws[name])
        rows[name] = _row(draws[name], unit, " ".join([*_meaning(name, fitted), doubt]).strip(), bool(doubt))
    return rows


def site_statistics(fitted: Fitted, seed: int) -> pd.DataFrame:
    """As `Fit.statistics`."""
    with progress("The site's statistics", 2) as advance:
        rows = _process_rows(fitted, seed)
        advance(1)
        draws, remark = volume_draws(fitted, seed)
    rows["mean_in_volume"] = _row(draws.mean_in_volume, fitted.data.unit, remark)
    rows["variance_in_volume"] = _row(draws.variance_in_volume, fitted.unit_of("sill"), remark)
    return pd.DataFrame.from_dict(rows, "index").rename_axis("statistic")
