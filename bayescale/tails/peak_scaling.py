"""How the peaks' own structure functions scale with the lag."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import InputError
from bayescale.scaling.exponents import ess_ratios, recursion
from bayescale.scaling.regression import LEAST_REGIME_LAGS, broken_line, either_side, slope
from bayescale.tails.peaks import Peaks

_ORDERS = np.array([0.5, 1.0, 1.5, 2.0])
_BLOCKS = 16


class PeakRegimes(NamedTuple):
    crossover: float
    structure: xr.DataArray  #: over the lags of both
    table: pd.DataFrame


def peak_scaling(lags: np.ndarray, every: list[Peaks]) -> tuple[xr.DataArray, pd.DataFrame]:
    """Errors are by the jackknife, leaving out a sixteenth of the record at a time."""
    logs = np.empty((_BLOCKS + 1, len(_ORDERS), len(lags)))
    for k, peaks in enumerate(every):
        kept = peaks.positions * _BLOCKS // len(peaks.series) != np.arange(-1, _BLOCKS)[:, None]
        kept |= ~kept.any(1, keepdims=True)
        logs[..., k] = np.log(kept @ peaks.series[peaks.positions][:, None] ** _ORDERS / kept.sum(1)[:, None])
    moments = slope(np.log(lags), logs)
    table = pd.DataFrame(index=pd.Index(_ORDERS, name="order"))
    for name, xi in (("moments", moments), ("ess", recursion(ess_ratios(logs), 1, moments[:, 1]))):
        table[name] = xi[0]
        table[f"{name}_se"] = np.sqrt(_BLOCKS - 1) * xi[1:].std(0)
    return xr.DataArray(np.exp(logs[0]), {"order": _ORDERS, "lag": lags}, ("order", "lag")), table


def peak_regimes(by_lag: dict[float, Peaks], crossover: float | None) -> PeakRegimes | None:
    """None where no cross-over is given, and S¹ of all the increments shows none."""
    lags = np.array(list(by_lag))
    if crossover is None:
        if len(lags) < LEAST_REGIME_LAGS:
            return None
        line = broken_line(np.log(lags), np.log([peaks.series.mean() for peaks in by_lag.values()]))
        if not line.clear:
            return None
        crossover = float(np.exp(line.knot))
    elif min(np.count_nonzero(lags <= crossover), np.count_nonzero(lags >= crossover)) < 2:
        raise InputError(f"The cross-over, {crossover:g}, has too few lags on one side; give more --lags, or another.")
    tables = {}
    for name, own in either_side(lags, crossover).items():
        tables[name] = peak_scaling(own, [by_lag[lag] for lag in own])[1]
        tables[name].insert(0, "first_lag", own[0])
        tables[name].insert(1, "last_lag", own[-1])
    return PeakRegimes(crossover, peak_scaling(lags, list(by_lag.values()))[0], pd.concat(tables, names=["regime"]))
