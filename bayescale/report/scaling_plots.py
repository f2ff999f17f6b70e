"""Figures of structure functions and their exponents."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescale.errors import InputError, choice
from bayescale.report.style import BAND, GUIDE, error_bars, finish, lag_label, line, points, symbol_with_unit
from bayescale.scaling.direction import Z90
from bayescale.scaling.regression import r_squared

ORDER = "order $q$"
XI = r"scaling exponent $\xi(q)$"
RATIOS = {"beta": r"ESS ratio $\beta$ to the order before", "rho": r"G-ESS ratio $\rho$ to the order before"}
_MOST_ORDERS = 6  # in one figure


def _within(lags: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return np.asarray((lags >= span[0]) & (lags <= span[1]))


def moments_with_lines(
    ax: Axes, lags: np.ndarray, orders: np.ndarray, moments: np.ndarray, spans: Iterable[tuple[float, float]] = ()
) -> None:
    """The q-th root puts every order in the data's unit, and makes a monofractal's lines parallel."""
    masks = [_within(lags, span) for span in spans]
    stride = -(-len(orders) // _MOST_ORDERS)
    for k, (q, values) in enumerate(zip(orders[::stride], moments[::stride], strict=True)):
        slopes = []
        for inside in masks:
            gradient, level = np.polyfit(np.log(lags[inside]), np.log(values[inside]), 1)
            ax.plot(lags[inside], (np.exp(level) * lags[inside] ** gradient) ** (1 / q), **line(k) | {"linestyle": "-"})
            slopes.append(f"{gradient:.2f}")
        found = rf": $\xi$ = {', '.join(slopes)}" if slopes else ""
        ax.plot(lags, values ** (1 / q), label=f"$q$ = {q:g}{found}", fillstyle="none", mew=0.6, **points(k))


def structure_functions(structure: xr.DataArray, ax: Axes, spans: Iterable[tuple[float, float]] = ()) -> Axes:
    moments_with_lines(ax, structure.lag.to_numpy(), structure.order.to_numpy(), structure.to_numpy(), spans)
    y = symbol_with_unit("$S^q(s)^{1/q}$", structure.attrs.get("unit", ""))
    return finish(ax, lag_label(structure.lag.attrs.get("units", "")), y, "Structure functions", "xy")


def pairs(structure: xr.DataArray, ax: Axes) -> Axes:
    ax.plot(structure.lag, structure.pairs, **points(3))
    ax.set(ylim=(0, 1.05 * float(structure.pairs.max())))
    return finish(ax, lag_label(structure.lag.attrs.get("units", "")), "pairs", "Pairs at each lag", "x")


def structure(result: Any, ax: Axes) -> Axes:
    """A range that the user gave has the lines. Otherwise each regime has, or the best range."""
    spans = result._spans
    if "range" in spans:
        ax.axvspan(*spans["range"], label="scaling range", **BAND | {"color": "0.6"})
    if result.by_regime is not None:
        ax.axvline(result.regimes._crossover, linestyle="--", label="cross-over", **GUIDE)
    return structure_functions(result.structure, ax, [spans["range"]] if "range" in spans else spans.values())


def regimes(result: Any, ax: Axes) -> Axes:
    lags = result.sample.lag.to_numpy()
    crossover = result.table.loc["crossover"]
    grid = np.geomspace(lags[0], lags[-1], 100)
    ax.plot(lags, result.sample.S1, label="data", **points(3))
    ax.plot(grid, np.exp(result._line(np.log(grid))), label="two power laws", **line(1))
    ax.axvspan(crossover.q05, crossover.q95, label="cross-over (90%)", **BAND)
    return finish(ax, lag_label(result.length_unit), "$S^1(s)$", "Two regimes", "xy", 3)


def successive(ax: Axes, logs: np.ndarray, orders: np.ndarray, letter: str, title: str) -> Axes:
    """Each order against the one before. Every curve starts at 0, so that they share one figure."""
    if len(orders) < 2:
        raise InputError("This figure needs more orders; give at least three.")
    for k in range(min(len(orders) - 1, _MOST_ORDERS)):
        x, y = ((logs[j] - logs[j, 0]) / np.log(10) for j in (k, k + 1))
        gradient, level = np.polyfit(x, y, 1)
        label = f"$q$ = {orders[k]:g}, $q'$ = {orders[k + 1]:g}: slope {gradient:.2f}, $R^2$ = {r_squared(x, y):.3f}"
        ax.plot(x, y, label=label, **points(k))
        ax.plot(np.sort(x), level + gradient * np.sort(x), **line(k) | {"linewidth": 0.7})
    x_name, y_name = (rf"$\log_{{10}}\,[{letter}^{{{q}}}(s)\,/\,{letter}^{{{q}}}(s_1)]$" for q in ("q", "q'"))
    return finish(ax, x_name, y_name, title, columns=1)


def _ess_lags(result: Any, regime: str | None) -> tuple[np.ndarray, str]:
    if regime is not None and result.by_regime is None:
        raise InputError("These data show no two regimes; leave out regime.")
    span = result.ess_range if regime is None else result._spans[choice("regime", regime, ("within", "between"))]
    inside = _within(result.structure.lag.to_numpy(), span)
    unit = result.data.length_unit
    return inside, "all lags" if inside.all() else symbol_with_unit(f"lags {span[0]:.4g} to {span[1]:.4g}", unit)


def ess(result: Any, ax: Axes, regime: str | None = None) -> Axes:
    inside, where = _ess_lags(result, regime)
    logs = np.log(result.structure.to_numpy())[:, inside]
    return successive(ax, logs, result.structure.order.to_numpy(), "S", f"ESS, over {where}")


def gess(result: Any, ax: Axes, regime: str | None = None) -> Axes:
    inside, where = _ess_lags(result, regime)
    n = result.gess_order
    others = result.structure.sel(order=result.structure.order != n)
    orders = others.order.to_numpy()
    logs = np.log(others.to_numpy()) - orders[:, None] / n * result._gess_base
    return successive(ax, logs[:, inside], orders, "G", f"G-ESS with $n$ = {n:g}, over {where}")


def envelope(test: Any, ax: Axes, lags: str = "") -> Axes:
    ax.fill_between(test.table.index, test.table.q05, test.table.q95, label="90% of monofractal simulations", **BAND)
    ax.plot(test.table.index, test.table.xi, label=f"by moments{lags}", **points(3))
    title = (
        rf"Is $\xi(q)$ curved by chance? $p$ = {test.p_curvature:.3f}"
        f"\n(joined with the test of clustering, $p$ = {test.p_value:.3f})"
    )
    return finish(ax, ORDER, XI, title)


def xi(result: Any, ax: Axes) -> Axes:
    if result.range and not result._is_split:
        ax.plot(result.xi.index, result.hurst.H.iloc[0] * result.xi.index, label=r"$q\,\xi(1)$", **GUIDE)
        for k, (column, label) in enumerate((("ess", "by ESS"), ("gess", "by G-ESS")), 1):
            ax.plot(result.xi.index, result.xi[column], label=label, **line(k))
    lags = f", lags {result.range[0]:.4g} to {result.range[1]:.4g}" if result.range else ""
    return envelope(result.multifractality, ax, lags)


def exponents_by_span(ax: Axes, tables: dict[str, pd.DataFrame], title: str) -> Axes:
    for k, (name, table) in enumerate(tables.items()):
        margin = Z90 * table.moments_se
        error_bars(
            ax, table.index, table.moments, table.moments - margin, table.moments + margin, k, f"{name}: moments"
        )
        ax.plot(table.index, table.ess, label=f"{name}: ESS", **line(k))
    return finish(ax, ORDER, XI, title)


def regime_tables(result: Any) -> dict[str, pd.DataFrame]:
    if result.by_regime is None:
        raise InputError("These data show no two regimes; plot 'xi'.")
    return {f"{name} layers": result.by_regime.loc[name] for name in ("within", "between")}


def regime_xi(result: Any, ax: Axes) -> Axes:
    return exponents_by_span(ax, regime_tables(result), "Exponents in each regime, with 90% limits")


def column_by_order(ax: Axes, tables: dict[str, pd.DataFrame], column: str) -> Axes:
    """Of ξ(q) or a ratio, for each table. The labels are mathtext already."""
    for k, (label, table) in enumerate(tables.items()):
        margin = Z90 * table[f"{column}_se"]
        error_bars(ax, table.index + 0.02 * k, table[column], table[column] - margin, table[column] + margin, k, label)
    title = "Ratios of exponents" if column in RATIOS else f"Exponents by {column.replace('ess', 'ESS')}"
    return finish(ax, ORDER, RATIOS.get(column, XI), f"{title}, with 90% limits")


def ratios(column: str, result: Any, ax: Axes) -> Axes:
    tables = regime_tables(result) if result._is_split else {_ess_lags(result, None)[1]: result.xi}
    return column_by_order(ax, tables, column)


def power_fits(result: Any, ax: Axes, statistic: str = "scale") -> Axes:
    """The power laws with H free, and with H held at ξ(1)."""
    is_scale = choice("statistic", statistic, ("scale", "S2")) == "scale"
    stable = result.increments[result.increments.family == "stable"]
    if result.power_fits.empty or not (is_scale or 2 in result.structure.order):
        raise InputError("This figure needs a power-law range, and for S2 the order 2; give lags or orders.")
    sample = (stable.lag, stable.scale**2) if is_scale else (result.structure.lag, result.structure.sel(order=2) / 2)
    ax.plot(*sample, label="sample", **points(3))
    rows = result.power_fits[result.power_fits.statistic == ("σ(s)²" if is_scale else "S²/2")]
    for k, (source, label) in enumerate((("this fit", "$H$ free"), ("ξ(1)", r"$H = \xi(1)$"))):
        for index, row in enumerate(rows[rows.H_from == source].itertuples()):
            lags = np.array([row.first_lag, row.last_lag])
            ax.plot(lags, row.B * lags ** (2 * row.H), label=None if index else label, **line(k))
    y = r"squared stable scale $\sigma(s)^2$" if is_scale else "$S^2(s)/2$"
    return finish(ax, lag_label(result.data.length_unit), y, "Power laws, $B\\,s^{2H}$", "xy", 3)
