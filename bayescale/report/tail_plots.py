"""Figures of extremes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.errors import InputError
from bayescale.report.scaling_plots import exponents_by_span, moments_with_lines, regime_tables
from bayescale.report.style import (
    BAND,
    GUIDE,
    error_bars,
    finish,
    lag_label,
    nearest_lag,
    points,
    symbol_with_unit,
    with_unit,
)
from bayescale.scaling.direction import Z90
from bayescale.scaling.series import transects


def _at_lag(result: Any, table: Any, lag: float | None) -> tuple[Any, str]:
    if result.tails.lag.isna().all():
        return table, ""
    lag = nearest_lag(result.tails.lag, lag, result.data.length_unit)
    return table[table.lag == lag], with_unit(f" at lag {lag:.4g}", result.data.length_unit)


def qq(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    rows, where = _at_lag(result, result.qq, lag)
    ax.fill_between(rows.model, rows.q05, rows.q95, label="90% band", **BAND)
    ax.plot(rows.model, rows.model, label="perfect fit", **GUIDE)
    ax.plot(rows.model, rows.observed, label="peaks", **points(3))
    x, y = (with_unit(name, result.data.unit) for name in ("generalized Pareto quantile", "observed peak"))
    p = _at_lag(result, result.tails, lag)[0].p_ks.iloc[0]
    test = f"; KS test, $p$ = {p:.3f}" if np.isfinite(p) else ""
    return finish(ax, x, y, f"Q-Q plot{where}{test}", "xy" * bool(rows.model.min() > 0), 3)


def stability(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    rows, where = _at_lag(result, result.stability, lag)
    margin = Z90 * rows.shape_se.fillna(0)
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
    return finish(ax, lag_label(result.data.length_unit), y, f"Generalized Pareto {name}", "xy" if is_scale else "x")


def peaks(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    rows, where = _at_lag(result, result.tails, lag)
    threshold = rows.threshold.iloc[0]
    of_values = bool(rows.lag.isna().all())
    ((positions, series),) = transects(result.data, 0 if of_values else rows.lag.iloc[0], result._axis, 1)
    series = series if of_values else np.abs(series)
    above = series > threshold
    ax.plot(positions, series, color="0.6", linewidth=0.4)
    ax.plot(positions[above], series[above], label="peaks", **points(1) | {"markersize": 1.5})
    ax.axhline(threshold, linestyle="--", label="threshold", **GUIDE)
    ax.locator_params("x", nbins=5)
    data = result.data
    y = with_unit(data.name if of_values else "size of the increment", data.unit)
    return finish(ax, with_unit(data.axes[result._axis], data.length_unit), y, f"Peaks{where}")


def _peak_tables(result: Any) -> tuple[Any, dict[str, Any], list[tuple[float, float]]]:
    """Their structure functions, their exponents in each regime, and the regimes' lags."""
    if result._regimes is not None:
        tables = regime_tables(result)
        spans = [(table.first_lag.iloc[0], table.last_lag.iloc[0]) for table in tables.values()]
        return result._regimes.structure, tables, spans
    if result.peak_structure is None:
        raise InputError("The scaling of the peaks needs four lags or more; give more lags.")
    lags = result.peak_structure.lag.to_numpy()
    return result.peak_structure, {"all lags": result.peak_exponents}, [(lags[0], lags[-1])]


def peak_structure(result: Any, ax: Axes) -> Axes:
    structure, _, spans = _peak_tables(result)
    moments_with_lines(ax, structure.lag.to_numpy(), structure.order.to_numpy(), structure.to_numpy(), spans)
    if result.crossover:
        ax.axvline(result.crossover, linestyle="--", label="cross-over", **GUIDE)
    y = symbol_with_unit("$S^q(s)^{1/q}$", result.data.unit)
    return finish(ax, lag_label(result.data.length_unit), y, "Structure functions of the peaks", "xy")


def peak_xi(result: Any, ax: Axes) -> Axes:
    return exponents_by_span(ax, _peak_tables(result)[1], "Exponents of the peaks, with 90% limits")
