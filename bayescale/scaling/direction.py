"""The scaling range and the exponents along one direction, with errors from simulations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import InputError
from bayescale.scaling import exponents
from bayescale.scaling.regression import LEAST_R2, best_range, r_squared, slope

_Z90 = 1.645  # half of a normal variable's 90% interval


@dataclass(frozen=True)
class Direction:
    lags: np.ndarray
    fitted: np.ndarray  #: the lags of the best range, even where it is no power law
    range: tuple[float, float] | None
    r_squared: float
    structure: xr.DataArray
    first_order: np.ndarray  #: ln S¹ of the data, then of each simulation
    xi: pd.DataFrame
    hurst: pd.DataFrame
    robust_margin: float  #: half the 90% interval of H from the moment of order 1/2
    warnings: list[str]

    def row(self) -> dict[str, Any]:
        low, high = self.range or (np.nan, np.nan)
        found = {"first_lag": low, "last_lag": high, "r_squared": self.r_squared}
        return found | self.hurst.iloc[0].to_dict() | {"xi": self.xi.moments.tolist()}


def _pooled(lags: np.ndarray, pairs: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the axes' entries for one lag."""
    distinct = np.unique(lags)
    weights = (lags[:, None] == distinct) * pairs[:, None]
    return distinct, weights.sum(0), np.log(np.exp(logs) @ weights / weights.sum(0))


def _range(
    lags: np.ndarray, logs: np.ndarray, limits: tuple[float, float] | None, width: float
) -> tuple[np.ndarray, float]:
    if limits is None:
        window, score = best_range(lags, logs, width)
        return np.arange(len(lags))[window], score
    inside = np.flatnonzero((lags >= 0.99 * limits[0]) & (lags <= 1.01 * limits[1]))
    if len(inside) < 3:
        raise InputError(
            f"The range {limits[0]:g} to {limits[1]:g} holds fewer than 3 lags along an axis; widen --lags."
        )
    return inside, float(r_squared(np.log(lags[inside]), logs[:, inside]).mean())


def analyse_direction(
    lags: np.ndarray,
    pairs: np.ndarray,
    logs: np.ndarray,
    orders: np.ndarray,
    shown: np.ndarray,
    reference: float,
    limits: tuple[float, float] | None,
    width: float,
) -> Direction:
    """`logs` is ln S^q over (data and then simulations, order, lag). `orders` include 0.1, 1/2 and 1."""
    lags, pairs, logs = _pooled(lags, pairs, logs)
    tiny, half, one, anchor = np.searchsorted(orders, [0.1, 0.5, 1.0, reference]).tolist()
    inside, score = _range(lags, logs[0, [half, one]], limits, width)
    moments = slope(np.log(lags[inside]), logs[..., inside])
    warnings = []
    ratios = exponents.ess_ratios(logs)
    base = one if anchor == half else half
    ess = exponents.recursion(ratios, anchor, moments[:, anchor])
    departure = slope(np.log(lags), exponents.reduced(logs, orders, base)[:, anchor])
    if abs(departure[0]) > 3 * departure[1:].std():
        gess = exponents.gess_exponents(logs, orders, moments, base, anchor)
    else:
        gess = orders / orders[base] * moments[:, [base]]
        warnings.append(
            "G-ESS is degenerate: ξ(q) is linear within sampling error, so its column is that straight line."
        )

    kept = np.searchsorted(orders, shown)
    xi = pd.DataFrame(index=pd.Index(shown, name="order"))
    for name, found in (("moments", moments), ("ess", ess), ("gess", gess)):
        xi[name] = found[0, kept]
        xi[f"{name}_se"] = found[1:, kept].std(0)
    ways = {
        "ξ(1)": moments[:, one],
        "dξ/dq near 0": moments[:, tiny] / orders[tiny],
        "slope of ξ(q)": exponents.slope_through_origin(shown, moments[:, kept]),
    }
    rows = {name: H[0] + _Z90 * H[1:].std() * np.array([0, -1, 1]) for name, H in ways.items()}
    hurst = pd.DataFrame.from_dict(rows, "index", columns=["H", "q05", "q95"]).rename_axis("method")
    window: tuple[float, float] | None = float(lags[inside[0]]), float(lags[inside[-1]])
    if score < LEAST_R2 or moments[0, one] < 3 * moments[1:, one].std():
        reason = f"R² is {score:.2f}" if score < LEAST_R2 else "S¹ rises by no more than chance"
        if limits is None:
            warnings.append(f"No power-law range here: over the best span of lags, {reason}.")
            window = None
            xi = xi * np.nan
            hurst = hurst * np.nan
        else:
            warnings.append(f"The chosen range is a poor power law ({reason}), so the exponents are only mean slopes.")
    beta = exponents.ess_ratios(logs[:, kept])
    xi["beta"] = np.r_[np.nan, beta[0]]
    xi["beta_se"] = np.r_[np.nan, beta[1:].std(0)]
    coords = {"order": shown, "lag": lags, "pairs": ("lag", pairs), "log_se": (("order", "lag"), logs[1:, kept].std(0))}
    structure = xr.DataArray(np.exp(logs[0, kept]), coords, ("order", "lag"), "structure_function")
    margin = float(_Z90 * 2 * moments[1:, half].std())
    return Direction(lags, lags[inside], window, score, structure, logs[:, one], xi, hurst, margin, warnings)
