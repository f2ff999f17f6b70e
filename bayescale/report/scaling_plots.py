"""Figures of structure functions, exponents and the laws of increments."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescale.errors import InputError
from bayescale.report.style import BAND, GUIDE, error_bars, finish, line, points, with_unit
from bayescale.scaling.exponents import reduced
from bayescale.theory.subordinators import FAMILIES, log_density


def structure_functions(structure: xr.DataArray, ax: Axes) -> Axes:
    """The q-th root puts every order in the data's unit, and makes a monofractal's curves parallel."""
    for k, q in enumerate(structure.order.to_numpy()[:: -(-structure.order.size // 6)]):
        ax.plot(structure.lag, structure.sel(order=q) ** (1 / q), label=f"q = {q:g}", **points(k))
    x = with_unit("lag", structure.lag.attrs.get("units", ""))
    y = with_unit("(mean |increment|^q)^(1/q)", structure.attrs.get("unit", ""))
    return finish(ax, x, y, "Structure functions", "xy", 3)


def structure(result: Any, ax: Axes) -> Axes:
    if result.range:
        ax.axvspan(*result.range, label="scaling range", **BAND | {"color": "0.6"})
    if result.regimes and result.regimes.clear:
        ax.axvline(result.regimes.table.regression["crossover"], linestyle="--", label="cross-over", **GUIDE)
    return structure_functions(result.structure, ax)


def regimes(result: Any, ax: Axes) -> Axes:
    lags = result.sample.lag.to_numpy()
    crossover = result.table.loc["crossover"]
    grid = np.geomspace(lags[0], lags[-1], 100)
    ax.plot(lags, result.sample.S1, label="data", **points(3))
    ax.plot(grid, np.exp(result._line(np.log(grid))), label="two power laws", **line(1))
    ax.axvspan(crossover.q05, crossover.q95, label="cross-over (90%)", **BAND)
    return finish(ax, with_unit("lag", result.length_unit), "mean |increment|", "Two regimes", "xy", 3)


def _successive(ax: Axes, logs: np.ndarray, orders: np.ndarray) -> None:
    if len(orders) < 2:
        raise InputError("This figure needs more orders; give at least three.")
    for k in range(min(len(orders) - 1, 6)):
        x, y = ((logs[j] - logs[j, 0]) / np.log(10) for j in (k, k + 1))
        gradient, level = np.polyfit(x, y, 1)
        ax.plot(x, y, label=f"q = {orders[k]:g}, q′ = {orders[k + 1]:g}: slope {gradient:.2f}", **points(k))
        ax.plot(np.sort(x), level + gradient * np.sort(x), **line(k) | {"linewidth": 0.7})


def ess(result: Any, ax: Axes) -> Axes:
    _successive(ax, np.log(result.structure.to_numpy()), result.structure.order.to_numpy())
    return finish(
        ax, "log₁₀ S^q, from its first lag", "log₁₀ S^q′, from its first lag", "Extended self-similarity (ESS)"
    )


def gess(result: Any, ax: Axes) -> Axes:
    orders = result.structure.order.to_numpy()
    _successive(ax, reduced(np.log(result.structure.to_numpy()), orders, 0)[1:], orders[1:])
    title = f"Generalised ESS: G(q) = S^q / (S^n)^(q/n), n = {orders[0]:g}"
    return finish(ax, "log₁₀ G(q), from its first lag", "log₁₀ G(q′), from its first lag", title)


def envelope(test: Any, ax: Axes) -> Axes:
    ax.fill_between(test.table.index, test.table.q05, test.table.q95, label="90% of monofractal simulations", **BAND)
    ax.plot(test.table.index, test.table.xi, label="by moments", **points(3))
    return finish(ax, "order q", "scaling exponent ξ(q)", f"Is ξ(q) curved by chance? p = {test.p_curvature:.3f}")


def xi(result: Any, ax: Axes) -> Axes:
    for k, (column, label) in enumerate((("ess", "by ESS"), ("gess", "by G-ESS")) if result.range else (), 1):
        ax.plot(result.xi.index, result.xi[column], label=label, **line(k))
    return envelope(result.multifractality, ax)


def _by_lag(table: pd.DataFrame, ax: Axes, column: str) -> str:
    for k, (name, family) in enumerate(FAMILIES.items()):
        rows = table[table.family == name].dropna(subset=column)
        if len(rows):
            middle, low, high = (rows[f"{column}_{part}"] for part in ("median", "q05", "q95"))
            error_bars(ax, rows.lag * 1.04**k, middle, low, high, k, family.label)
    return with_unit("lag", table.attrs.get("length_unit", ""))


def tail_index(table: pd.DataFrame, ax: Axes) -> Axes:
    return finish(
        ax,
        _by_lag(table, ax, "tail_index"),
        "tail index α(s); 2 is Gaussian",
        "Tails of the increments (90% intervals)",
        "x",
    )


def scale(table: pd.DataFrame, ax: Axes) -> Axes:
    y = with_unit("scale σ(s)", table.attrs.get("unit", ""))
    return finish(ax, _by_lag(table, ax, "scale"), y, "Scale of the increments (90% intervals)", "xy", 3)


def increments(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    lag = min(result._series, key=lambda known: abs(known - (lag or 0)))
    values = result._series[lag]
    reach = np.quantile(np.abs(values), 0.9995)
    steps = np.diff(np.unique(values.round(12)))
    # Bins hold whole steps of a rounded log, or they would look ragged.
    step = steps.min() if len(steps) and steps.min() > 1e-6 * reach else reach / 20
    width = step * max(round(reach / 20 / step), 1)
    edges = (np.arange(-21, 21) * width + (width // step // 2 + 0.5) * step) if width > 0 else np.linspace(-1, 1, 42)
    share = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
    ax.plot(((edges[1:] + edges[:-1]) / 2)[share > 0], share[share > 0], label="data", **points(3))
    grid = np.linspace(edges[0], edges[-1], 401)
    for k, row in enumerate(result.increments[result.increments.lag == lag].itertuples()):
        fitted = log_density(row.family, grid, np.nan_to_num(row.tail_index, nan=2.0), row.scale)
        ax.plot(grid, np.exp(np.maximum(fitted, -200)), label=FAMILIES[row.family].label, **line(k))
    ax.set(yscale="log", ylim=(share[share > 0].min() / 5, share.max() * 3))
    ax.locator_params("x", nbins=5)
    title = with_unit(f"Increments at lag {lag:.4g}", result.data.length_unit)
    return finish(ax, with_unit("increment", result.data.unit), "probability density", title)
