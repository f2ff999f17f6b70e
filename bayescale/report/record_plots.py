"""Figures that set several records, or the windows of one, side by side."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.analysis.records import length_factors
from bayescale.data.field import layout_of
from bayescale.data.reshape import cell_positions
from bayescale.digits import p_value_text
from bayescale.errors import InputError, choice
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.parameters import PARAMETERS
from bayescale.report.law_plots import SCALE, TAIL_INDEX
from bayescale.report.scaling_plots import column_by_order
from bayescale.report.style import (
    BAND,
    COLOURS,
    GUIDE,
    error_bars,
    finish,
    lag_label,
    line,
    literal,
    name_of,
    points,
    symbol_with_unit,
    with_unit,
)
from bayescale.report.variogram_plots import median_semivariances, sample_of

_LONGEST_NAME = 22  # characters, in a legend of two columns or beside a forest plot
_TRACKS = {"H": "$H$", "alpha": r"$\alpha$", "amplitude": "amplitude"}
_QUANTILES = (0.5, 0.05, 0.95)


def _short(name: str) -> str:
    return literal(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…").replace("_", " ")


def _factors(units: dict[str, str]) -> tuple[dict[str, float], str]:
    """To one unit of length, with its name."""
    factors = length_factors(units)
    return (factors, next(iter(units.values()))) if factors else (dict.fromkeys(units, 1.0), "each record's unit")


def _bar(ax: Axes, row: float, draws: np.ndarray, k: int, label: str | None) -> None:
    middle, low, high = np.quantile(draws, _QUANTILES)
    ax.errorbar(middle, row, xerr=[[middle - low], [high - middle]], linewidth=1, label=label, **points(k))


def _own_draws(fits: dict[str, Fit], parameter: str) -> tuple[dict[str, np.ndarray], str]:
    """With the label of their axis."""
    posteriors = {name: fitted_of(fit).posterior for name, fit in fits.items()}
    choice("parameter", parameter, dict.fromkeys(str(name) for one in posteriors.values() for name in one.data_vars))
    is_length = parameter in PARAMETERS and PARAMETERS[parameter].unit == "length"
    factors, unit = _factors({name: fit.data.length_unit if is_length else "" for name, fit in fits.items()})
    draws = {name: one[parameter].to_numpy() * factors[name] for name, one in posteriors.items() if parameter in one}
    return draws, symbol_with_unit(name_of(parameter), unit)


def forest(fits: dict[str, Fit], ax: Axes, parameter: str = "H", pooled: Any = None) -> Axes:
    draws, label = _own_draws(fits, parameter)
    together = pooled._groups["posterior"] if pooled is not None and parameter in pooled._populations else None
    for row, (name, own) in enumerate(draws.items()):
        _bar(ax, -row + 0.15 * (together is not None), own, 3, None if row else "its own fit")
        if together is not None and (shrunk := together[parameter].sel(record=name).to_numpy()).max() < np.inf:
            _bar(ax, -row - 0.15, shrunk, 1, None if "pooled" in ax.get_legend_handles_labels()[1] else "pooled")
    if together is not None:
        middle, low, high = np.quantile(together[f"{parameter}_mean"], _QUANTILES)
        ax.axvspan(low, high, label="common mean", **BAND)
        ax.axvline(middle, **GUIDE)
    ax.set_yticks(-np.arange(len(draws)), [_short(name) for name in draws], fontsize="small")
    is_scale = parameter in PARAMETERS and PARAMETERS[parameter].relative_error
    return finish(ax, label, "", "With 90% intervals", "x" * is_scale, 2)


def pooled_forest(pooled: Any, ax: Axes, parameter: str = "H") -> Axes:
    return forest(pooled.fits, ax, parameter, pooled)


def against_covariate(pooled: Any, ax: Axes, parameter: str = "H") -> Axes:
    posterior = pooled._groups["posterior"]
    if f"{parameter}_slope" not in posterior:
        raise InputError(f"{parameter} was not pooled with a covariate; give pool one, or plot 'forest'.")
    draws, label = _own_draws(pooled.fits, parameter)
    x = pooled.table.covariate
    grid = np.linspace(x.min(), x.max())
    transform = pooled._populations[parameter].transform
    mean, slope = (posterior[f"{parameter}_{part}"].to_numpy().reshape(-1, 1) for part in ("mean", "slope"))
    middle, low, high = np.quantile(
        transform.inverse(transform.forward(mean) + slope * (grid - x.mean())), _QUANTILES, 0
    )
    ax.fill_between(grid, low, high, label="common mean", **BAND)
    ax.plot(grid, middle, **line(0))
    own = np.transpose([np.quantile(values, _QUANTILES) for values in draws.values()])
    error_bars(ax, x[list(draws)], own[0], own[1], own[2], 3, "each record's own fit")
    return finish(ax, "covariate", label, "With 90% intervals", "y" * transform.logarithmic)


def variograms(fits: dict[str, Fit], ax: Axes) -> Axes:
    """Along the first axis. Where the values' units differ, each is over its own variance."""
    factors, unit = _factors({name: fit.data.length_unit for name, fit in fits.items()})
    is_scaled = len({fit.data.unit.casefold() for fit in fits.values()}) > 1
    for k, (name, fit) in enumerate(one for one in fits.items() if not one[1].checks.empty):
        lags, direction, sample = sample_of(fit)
        first = direction == direction[0]
        variance = fit.data.describe()["sd"] ** 2 if is_scaled else 1.0
        lags = lags[first]
        ax.plot(lags * factors[name], sample[first] / variance, label=_short(name), **points(k))
        ax.plot(lags * factors[name], median_semivariances(fit, lags) / variance, **line(k) | {"linewidth": 0.8})
    y = (
        "semivariance / variance"
        if is_scaled
        else with_unit("semivariance", fitted_of(next(iter(fits.values()))).unit_of("sill"))
    )
    return finish(ax, lag_label(unit), y, "Sample and fitted variograms", "xy", 2 if len(fits) < 9 else 3)


def tracks(result: Any, ax: Axes) -> Axes:
    """The log takes the left of the place of `ax`, and each parameter gets new axes beside it."""
    data = result.data
    layout = layout_of(data)
    record = layout.records[0]
    place = ax.get_subplotspec()
    if place is None:
        raise InputError("The tracks share out the place of a subplot; give axes from subplots().")
    grid = place.subgridspec(1, len(result.changes) + 1)
    ax.set_subplotspec(grid[0])
    if layout.is_points:
        ax.plot(record.values, record.coords, **points(3) | {"markersize": 1})
    else:
        depths = cell_positions(layout, record, np.arange(len(record.values))[:, None])
        ax.plot(record.values, depths, color="black", linewidth=0.3)
    table = result.table
    for k, (name, test) in enumerate(result.changes.iterrows(), 1):
        track = ax.figure.add_subplot(grid[k], sharey=ax)
        for row in table.dropna(subset=name).itertuples():
            low, middle, high = (getattr(row, name + part) for part in ("_q05", "", "_q95"))
            if not np.isfinite(high - low):  # a one-sided limit, whose band runs on to the bound
                low, high = np.clip([low, high], *fitted_of(result.fits[row.Index]).model.priors[name].support)
            track.fill_betweenx([row.top, row.base], low, high, **BAND)
            track.plot([middle, middle], [row.top, row.base], color=COLOURS[0])
        track.tick_params(labelleft=False, labelsize="small")
        track.set_xlim(left=0 if name == "amplitude" else None)
        track.locator_params("x", nbins=2)
        told = f"$p$ {p_value_text(test.p_value)}"
        finish(track, _TRACKS[name], "", f"{'changes' if test.changes else 'not shown'}\n{told}")
    for top in table.top[1:]:
        ax.axhline(top, **GUIDE | {"linewidth": 0.5})
    ax.set(ylim=(table.base.max(), table.top.min()))
    ax.tick_params("x", labelsize="small")
    ax.locator_params("x", nbins=2)
    y = with_unit(data.axes[0], data.length_unit)
    return finish(ax, with_unit(data.name, data.unit), y, "The log, and\n90% bands")


def exponents(column: str, results: dict[str, Any], ax: Axes) -> Axes:
    return column_by_order(ax, {_short(name): result.xi for name, result in results.items()}, column)


def _by_lag(ax: Axes, tables: dict[str, Any], units: dict[str, str], columns: list[str]) -> str:
    factors, unit = _factors(units)
    for k, (name, rows) in enumerate(tables.items()):
        middle, low, high = (rows[column] for column in columns)
        error_bars(ax, rows.lag * factors[name], middle, low, high, k, _short(name))
    return lag_label(unit)


def increments(column: str, results: dict[str, Any], ax: Axes, family: str = "stable") -> Axes:
    """Of `analyze_scaling`'s results or `fit_increments`'."""
    tables = {name: getattr(result, "increments", result) for name, result in results.items()}
    units = {name: table.attrs.get("length_unit", "") for name, table in tables.items()}
    choice("family", family, ("stable", "nln"))
    chosen = {name: table[table.family == family] for name, table in tables.items()}
    x = _by_lag(ax, chosen, units, [f"{column}_{part}" for part in ("median", "q05", "q95")])
    y, log = (SCALE, "xy") if column == "scale" else (TAIL_INDEX, "x")
    return finish(ax, x, y, f"Increments, {family} (90% intervals)", log)


def tails(column: str, results: dict[str, Any], ax: Axes) -> Axes:
    units = {name: result.data.length_unit for name, result in results.items()}
    tables = {name: result.tails for name, result in results.items()}
    x = _by_lag(ax, tables, units, [column, f"{column}_q05", f"{column}_q95"])
    return finish(ax, x, column, f"Generalized Pareto {column} (90% intervals)", "xy" if column == "scale" else "x")


def least_squares(results: dict[str, Any], ax: Axes) -> Axes:
    factors, unit = _factors({name: result.length_unit for name, result in results.items()})
    for k, (name, result) in enumerate(results.items()):
        lags = result.sample.lag.to_numpy()
        ax.plot(lags * factors[name], result.sample.semivariance, label=_short(name), **points(k))
        ax.plot(lags * factors[name], result.variogram(lags), **line(k) | {"linewidth": 0.8})
    return finish(ax, lag_label(unit), "semivariance γ", "Least squares", "xy")
