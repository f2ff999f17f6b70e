"""The scaling range and the exponents along one direction, with errors from simulations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import InputError
from bayescale.scaling import exponents
from bayescale.scaling.regression import LEAST_R2, best_range, r_squared, slope

Z90 = 1.645  # half of a normal variable's 90% interval


class Choices(NamedTuple):
    orders: np.ndarray  #: all that are computed. They include 0.1, 1/2, 1 and 2, and the next three
    shown: np.ndarray
    reference: float  #: the order that anchors ESS and G-ESS
    gess_order: float  #: n in G^(n,q)
    width: float  #: the least ratio of the ends of a range that is searched for
    ess_in_range: bool  #: or over all lags


@dataclass(frozen=True)
class Direction:
    lags: np.ndarray
    fitted: np.ndarray  #: the lags of the best range, even where it is no power law
    range: tuple[float, float] | None
    r_squared: float
    structure: xr.DataArray
    ess_lags: np.ndarray
    logs: dict[float, np.ndarray]  #: by order: ln S^q of the data, then of each simulation
    xi: pd.DataFrame
    hurst: pd.DataFrame
    is_linear: bool  #: whether ξ(q) is a straight line within its error, which leaves G-ESS nothing to fit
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


def _ratio_columns(name: str, r_name: str, logs: np.ndarray, orders: np.ndarray) -> pd.DataFrame:
    """The slope of each order's logarithm on that of the order before, with its error and its R²."""
    with np.errstate(all="ignore"):
        ratios = exponents.ess_ratios(logs)
    columns = {name: ratios[0], f"{name}_se": ratios[1:].std(0), r_name: r_squared(logs[0, :-1], logs[0, 1:])}
    return pd.DataFrame(columns, orders[1:])


def _exponents(
    lags: np.ndarray, logs: np.ndarray, moments: np.ndarray, choices: Choices
) -> tuple[dict[str, np.ndarray], bool]:
    """ξ(q) three ways, for the data and each simulation; and whether G-ESS is degenerate. The lags are ESS's."""
    orders = choices.orders
    anchor, base = np.searchsorted(orders, [choices.reference, choices.gess_order]).tolist()
    found = {"moments": moments, "ess": exponents.recursion(exponents.ess_ratios(logs), anchor, moments[:, anchor])}
    departure = slope(np.log(lags), exponents.reduced(logs, orders, base)[:, anchor])
    if abs(departure[0]) > 3 * departure[1:].std():
        return found | {"gess": exponents.gess_exponents(logs, orders, moments, base, anchor)}, False
    return found | {"gess": orders / orders[base] * moments[:, [base]]}, True


def analyse_direction(
    lags: np.ndarray, pairs: np.ndarray, logs: np.ndarray, choices: Choices, limits: tuple[float, float] | None
) -> Direction:
    """`logs` is ln S^q over (data and then simulations, order, lag)."""
    orders = choices.orders
    shown = choices.shown
    lags, pairs, logs = _pooled(lags, pairs, logs)
    tiny, half, one, base = np.searchsorted(orders, [0.1, 0.5, 1.0, choices.gess_order]).tolist()
    inside, score = _range(lags, logs[0, [half, one]], limits, choices.width)
    moments = slope(np.log(lags[inside]), logs[..., inside])
    for_ess = inside if choices.ess_in_range else np.arange(len(lags))
    methods, is_linear = _exponents(lags[for_ess], logs[..., for_ess], moments, choices)
    warnings = []

    kept = np.searchsorted(orders, shown)
    xi = pd.DataFrame(index=pd.Index(shown, name="order"))
    for name, found in methods.items():
        xi[name] = found[0, kept]
        xi[f"{name}_se"] = found[1:, kept].std(0)
    ways = {
        "ξ(1)": moments[:, one],
        "dξ/dq near 0": moments[:, tiny] / orders[tiny],
        "slope of ξ(q)": exponents.slope_through_origin(shown, moments[:, kept]),
    }
    rows = {name: H[0] + Z90 * H[1:].std() * np.array([0, -1, 1]) for name, H in ways.items()}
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
    xi = xi.join(_ratio_columns("beta", "ess_r_squared", logs[:, kept][..., for_ess], shown))
    others = kept[kept != base]
    reduced = exponents.reduced(logs, orders, base)[:, others][..., for_ess]
    xi = xi.join(_ratio_columns("rho", "gess_r_squared", reduced, orders[others]))
    coords = {"order": shown, "lag": lags, "pairs": ("lag", pairs), "log_se": (("order", "lag"), logs[1:, kept].std(0))}
    return Direction(
        lags=lags,
        fitted=lags[inside],
        range=window,
        r_squared=score,
        structure=xr.DataArray(np.exp(logs[0, kept]), coords, ("order", "lag"), "structure_function"),
        ess_lags=lags[for_ess],
        logs={float(order): logs[:, index] for index, order in enumerate(orders)},
        xi=xi,
        hurst=hurst,
        is_linear=is_linear,
        warnings=warnings,
    )
