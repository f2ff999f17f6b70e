"""The statistics with their intervals, and what a reader must know of each."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayescale.model.fitted import Fitted
from bayescale.model.rivals import probabilities
from bayescale.prediction.statistics.process import Process
from bayescale.prediction.statistics.volume import volume_draws
from bayescale.runtime import progress

#: An interval rests on a prior if, in this share of the draws, the data cannot have shown the sill.
_SOME = 0.05
_MOST_OF_THE_SILL = 0.8
_NOTABLE_POWER = 0.05  # the probability of a variogram with no sill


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


def _process_rows(fitted: Fitted, seed: int) -> dict[str, dict[str, Any]]:
    candidates = fitted.candidates
    has_sill = np.array([one.model.rock(one.draws.draw(0)).is_bounded for one in candidates])
    if not has_sill.any():
        return _without_sill(fitted)
    draws = Process(
        fitted, [one for one, is_bounded in zip(candidates, has_sill, strict=True) if is_bounded], seed
    ).draws()
    is_free = not fitted.model.has_known_variogram
    of_power = probabilities(candidates)[~has_sill].sum()
    is_long = is_free and (np.mean(draws.pop("sill_seen") < _MOST_OF_THE_SILL) > _SOME or of_power > _NOTABLE_POWER)
    is_short = is_free and np.mean(draws.pop("sill_missed") > _MOST_OF_THE_SILL) > _SOME

    of_mean = of_variance = of_length = ""
    if is_long:
        unbounded = f", or not at all ({of_power:.0%} probable)" if of_power > _NOTABLE_POWER else ""
        of_mean = f"It rests on a prior: the variogram may level off only beyond the data{unbounded}."
        of_variance = of_length = f"{of_mean} Quote the lower limit."
    if is_short:
        of_length = "It rests on a prior: the correlation may end below the data's spacing. Quote the upper limit."
    if is_long and is_short:
        of_length = "It rests on a prior: the data bound it on neither side."
    if np.isinf(draws["variance"]).mean() > _SOME:
        of_variance = "A stable W has no mean, so the process has no finite variance; quote that within the volume."
    if len(fitted.prepared.samples.records) > 1:
        of_variance = f"About each record's own level. {of_variance}".rstrip()
    if fitted.model.mean.varies:
        of_variance = f"With that of the mean's terms at the data. {of_variance}".rstrip()
        of_length = f"Of the values about their mean. {of_length}".rstrip()
    rows = {
        "mean": _row(draws["mean"], fitted.data.unit, of_mean, bool(is_long)),
        "variance": _row(draws["variance"], fitted.unit_of("sill"), of_variance, bool(is_long)),
    }
    for name in draws.columns[draws.columns.str.startswith("length_")]:
        rows[name] = _row(draws[name], fitted.data.length_unit, of_length, bool(is_long or is_short))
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
