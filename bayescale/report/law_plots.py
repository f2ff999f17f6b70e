"""Figures of the values and the increments: their laws, and where they lie."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.integrate import cumulative_trapezoid

from bayescale.analysis.skewed_stable import histogram, standard_log_density
from bayescale.errors import InputError
from bayescale.report.style import (
    GUIDE,
    error_bars,
    finish,
    lag_label,
    line,
    nearest_lag,
    points,
    symbol_with_unit,
    with_unit,
)
from bayescale.scaling.series import transects
from bayescale.theory.subordinators import FAMILIES, log_density

TAIL_INDEX = r"tail index $\alpha(s)$; 2 is Gaussian"
SCALE = r"scale $\sigma(s)$"
_LEAST_LOG = -200  # of a density, so that it does not underflow
_TRANSECTS = 3
_STANDARD = np.sinh(np.linspace(-20, 20, 4001))  # in scales: fine at the centre, and out past any stable tail's mass
Density = Callable[[np.ndarray], np.ndarray]


def _by_lag(table: pd.DataFrame, ax: Axes, column: str) -> str:
    for k, (name, family) in enumerate(FAMILIES.items()):
        rows = table[table.family == name].dropna(subset=column)
        if len(rows):
            middle, low, high = (rows[f"{column}_{part}"] for part in ("median", "q05", "q95"))
            error_bars(ax, rows.lag * 1.04**k, middle, low, high, k, family.label)
    return lag_label(table.attrs.get("length_unit", ""))


def tail_index(table: pd.DataFrame, ax: Axes) -> Axes:
    return finish(ax, _by_lag(table, ax, "tail_index"), TAIL_INDEX, "Tails of the increments (90% intervals)", "x")


def scale(table: pd.DataFrame, ax: Axes) -> Axes:
    y = symbol_with_unit(SCALE, table.attrs.get("unit", ""))
    return finish(ax, _by_lag(table, ax, "scale"), y, "Scale of the increments (90% intervals)", "xy", 3)


def _density(family: str, alpha: float, width: float, location: float = 0.0) -> Density:
    return lambda x: np.exp(np.maximum(log_density(family, x - location, alpha, width), _LEAST_LOG))


def _frequencies(ax: Axes, centres: np.ndarray, shares: np.ndarray, laws: dict[str, Density], log: bool) -> None:
    ax.plot(centres[shares > 0], shares[shares > 0], label="data", **points(3))
    grid = np.linspace(centres[0], centres[-1], 401)
    for k, (family, density) in enumerate(laws.items()):
        ax.plot(grid, density(grid), label=FAMILIES[family].label, **line(k))
    if log:
        ax.set(yscale="log", ylim=(shares[shares > 0].min() / 5, shares.max() * 3))
    ax.locator_params("x", nbins=5)


def increments(result: Any, ax: Axes, lag: float | None = None, log: bool = True) -> Axes:
    lag = nearest_lag(result._series, lag, result.data.length_unit)
    values = result._series[lag]
    reach = np.quantile(np.abs(values), 0.9995) or 1.0
    rows = result.increments[result.increments.lag == lag].itertuples()
    laws = {row.family: _density(row.family, np.nan_to_num(row.tail_index, nan=2.0), row.scale) for row in rows}
    _frequencies(ax, *histogram(values, -reach, reach), laws, log)
    title = with_unit(f"Increments at lag {lag:.4g}", result.data.length_unit)
    return finish(ax, with_unit("increment", result.data.unit), "probability density", title)


def series(result: Any, ax: Axes, lag: float | None = None) -> Axes:
    """On a grid, along three transects."""
    data = result.data
    lag = nearest_lag(result._series, lag, result.data.length_unit)
    for k, (positions, values) in enumerate(transects(data, lag, result._axis, _TRANSECTS)):
        ax.plot(positions, values, label=f"transect {k + 1}" if data.dim > 1 else None, **line(k) | {"linewidth": 0.5})
    ax.locator_params("x", nbins=5)
    title = with_unit(f"Increments at lag {lag:.4g}", data.length_unit)
    x = with_unit(data.axes[result._axis], data.length_unit)
    return finish(ax, x, with_unit("increment", data.unit), title, columns=3)


def _laws_of_values(table: pd.DataFrame) -> dict[str, Density]:
    if "laws" not in table.attrs:
        raise InputError("This table has lost its attrs, which hold the histogram; plot what fit_stable returned.")
    laws = {
        name: _density(name, law["alpha"], law["scale"], law["location"]) for name, law in table.attrs["laws"].items()
    }
    alpha, beta, width, location = table.estimate
    return laws | {"stable": lambda x: np.exp(standard_log_density((x - location) / width, alpha, beta)) / width}


def values(table: pd.DataFrame, ax: Axes, log: bool = False) -> Axes:
    laws = _laws_of_values(table)
    centres, shares = np.array(table.attrs["histogram"])
    _frequencies(ax, centres, shares, laws, log)
    return finish(ax, with_unit(table.attrs["of"], table.attrs["unit"]), "probability density", "The values")


def values_qq(table: pd.DataFrame, ax: Axes) -> Axes:
    laws = _laws_of_values(table)
    probabilities, observed = np.array(table.attrs["quantiles"])
    grid = table.estimate["location"] + table.estimate["scale"] * _STANDARD
    for k, (family, density) in enumerate(laws.items()):
        shares = cumulative_trapezoid(density(grid), grid, initial=0)
        ax.plot(
            np.interp(probabilities, shares / shares[-1], grid), observed, label=FAMILIES[family].label, **points(k)
        )
    ax.plot(observed, observed, label="perfect fit", **GUIDE)
    span = np.ptp(observed)  # a heavy law's last quantiles may lie so far out as to hide the rest
    ax.set(xlim=np.clip(ax.get_xlim(), observed[0] - span, observed[-1] + span))
    ax.locator_params("x", nbins=5)
    x, y = (with_unit(name, table.attrs["unit"]) for name in ("quantile of the fitted law", "quantile of the values"))
    return finish(ax, x, y, "Q-Q plot of the values")


def normality(table: pd.DataFrame, ax: Axes) -> Axes:
    names = ["values" if np.isnan(lag) else f"lag {lag:.3g}" for lag in table.lag]
    places = pd.factorize(np.array(names))[0]
    for k, test in enumerate(table.test.unique()):
        own = (table.test == test).to_numpy()
        ax.plot(places[own] + 0.08 * (k - 1.5), table.p_value[own], label=test, **points(k))
    ax.axhline(0.05, linestyle="--", **GUIDE)
    ax.set_xticks(np.unique(places), list(dict.fromkeys(names)))
    return finish(ax, "the values, and the increments", "$p$-value", "Tests of normality", "y")
