"""Figures of extremes, calibration and pore spaces."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.calibration.coverage import GRID, ecdf_band
from bayescale.errors import InputError, choice
from bayescale.report.fit_plots import density
from bayescale.report.style import BAND, GUIDE, error_bars, finish, line, points, with_unit


def _at_lag(result: Any, table: Any, lag: float | None) -> tuple[Any, str]:
    if result.tails.lag.isna().all():
        return table, ""
    lag = result.tails.lag[(result.tails.lag - (lag or 0)).abs().idxmin()]
    return table[table.lag == lag], with_unit(f" at lag {lag:.4g}", result.data.length_unit)


def qq(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    rows, where = _at_lag(result, result.qq, lag)
    ax.fill_between(rows.model, rows.q05, rows.q95, label="90% band", **BAND)
    ax.plot(rows.model, rows.model, label="perfect fit", **GUIDE)
    ax.plot(rows.model, rows.observed, label="peaks", **points(3))
    x, y = (with_unit(name, result.data.unit) for name in ("generalized Pareto quantile", "observed peak"))
    return finish(ax, x, y, f"Q-Q plot{where}", "xy" * bool(rows.model.min() > 0), 3)


def stability(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    rows, where = _at_lag(result, result.stability, lag)
    margin = 1.645 * rows.shape_se.fillna(0)
    error_bars(
        ax, rows.threshold, rows["shape"], rows["shape"] - margin, rows["shape"] + margin, 0, "ML, with 90% limits"
    )
    ax.axvline(_at_lag(result, result.tails, lag)[0].threshold.iloc[0], linestyle="--", label="threshold used", **GUIDE)
    ax.locator_params("x", nbins=5)
    return finish(ax, with_unit("threshold", result.data.unit), "shape of the tail", f"Threshold stability{where}")


def tail_parameter(name: str, result: Any, ax: Axes) -> Axes:
    tails = result.tails
    joint = result.by_lag
    is_scale = name == "scale"
    if tails.lag.isna().all():
        raise InputError("The values have no lag to plot against; plot 'qq' or 'stability'.")
    if joint is not None:
        grid = np.geomspace(tails.lag.min(), tails.lag.max(), 50)
        curve = joint._likelihood.log_scale if is_scale else joint._likelihood.shape
        band = np.quantile([curve(theta, grid) for theta in joint._posterior.theta.thinned(200)], [0.05, 0.95], 0)
        ax.fill_between(grid, *(np.exp(band) if is_scale else band), label="one model for all lags (90%)", **BAND)
    error_bars(ax, tails.lag, tails[name], tails[f"{name}_q05"], tails[f"{name}_q95"], 3, "each lag (90%)")
    y = with_unit("scale", result.data.unit) if is_scale else "shape; 0 is an exponential tail"
    return finish(
        ax, with_unit("lag", result.data.length_unit), y, f"Generalized Pareto {name}", "xy" if is_scale else "x"
    )


def ranks(result: Any, ax: Axes) -> Axes:
    if result.ranks.empty:
        raise InputError("Every replication failed, so there are no ranks; see the study's warnings.")
    ax.fill_between(
        GRID, *(ecdf_band(len(result.ranks)) - GRID), label="99% simultaneous band", **BAND | {"color": "0.5"}
    )
    for k, name in enumerate(result.ranks):
        excess = (result.ranks[name].dropna().to_numpy()[:, None] <= GRID).mean(0) - GRID
        ax.plot(GRID, excess, label=name, markevery=6, **points(k) | line(k))
    return finish(ax, "rank of the truth among the draws", "ECDF minus the uniform's", "Calibration", columns=3)


def choices(result: Any, ax: Axes) -> Axes:
    table = result.table.sort_values("right", kind="stable")
    shares = table[table.columns[4:]]
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=2, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        ax.text(column, row, f"{share:.0%}", ha="center", va="center", fontsize="x-small")
    names = [name if name == "evidence" else name.upper() for name in shares.columns]
    ax.set_xticks(range(len(names)), names, fontsize="small")
    ax.set_yticks(
        range(len(table)), (table.right + " of " + table.variogram + ", " + table.family).tolist(), fontsize="x-small"
    )
    return finish(ax, "criterion", "", "Share of right picks")


def pore_slice(result: Any, ax: Axes) -> Axes:
    plane = result.volume[..., result.volume.shape[2] // 2]
    unit = result.profiles["ssa"]["x"].length_unit
    extent = 0, plane.shape[0] * result.voxel_size, 0, plane.shape[1] * result.voxel_size
    ax.imshow(plane.T, cmap="gray_r", origin="lower", extent=extent, vmin=0, vmax=1)
    return finish(ax, with_unit("x", unit), with_unit("y", unit), "The middle slice; pores are black")


def pore_profiles(name: str, result: Any, ax: Axes) -> Axes:
    for k, (axis, data) in enumerate(result.profiles[name].items()):
        ax.plot(np.arange(data.n) * result.voxel_size, data.values, label=f"along {axis}", **line(k))
    y = with_unit("specific surface area", data.unit) if name == "ssa" else name
    return finish(ax, with_unit("position of the slice", data.length_unit), y, "Profiles", columns=3)


def pore_posterior(result: Any, ax: Axes, parameter: str = "width_x") -> Axes:
    draws = result.posterior._posterior.dataset
    values = draws[choice("parameter", parameter, draws.data_vars)].to_numpy().ravel()
    label = with_unit(parameter, "voxels" * parameter.startswith("width"))
    return density(ax, values, result.posterior._priors.get(parameter), label)


def sweep(result: Any, ax: Axes) -> Axes:
    for k, ((quantity, threshold), rows) in enumerate(result.table.groupby(["quantity", "threshold"])):
        style = points(k) | line(k) | {"linestyle": "--" if quantity == "ssa" else "-"}
        ax.plot(rows.kernel_width, rows.H, label=f"{quantity.replace('ssa', 'SSA')}, threshold {threshold:g}", **style)
    return finish(ax, "kernel width (share of the side)", "Hurst exponent H", "Generated pore spaces", "x")
