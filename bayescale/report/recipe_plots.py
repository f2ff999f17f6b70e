"""Figures of variograms that were fitted by least squares, and of a variogram on its own."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.errors import InputError, choice, positive
from bayescale.report.style import BAND, finish, lag_label, line, literal, points
from bayescale.report.variogram_plots import mark_lengths
from bayescale.theory.variogram_base import Variogram, as_curve
from bayescale.theory.variograms import TPV

_SEMIVARIANCE = "semivariance γ"
_STATISTICS = {"S1": "$S^1$", "S2": "$S^2$", "both": "both", "scale": r"$\sigma(s)$"}
_EVERY = 10  # of the draws, for the band
_BEYOND = 30  # the factor past each cutoff that a variogram is drawn to


def least_squares(result: Any, ax: Axes) -> Axes:
    lags = result.sample.lag.to_numpy()
    is_power = result._modes == "power"
    grid = np.geomspace(lags.min(), lags.max()) if is_power else np.linspace(0, lags.max() * 1.05, 200)[1:]
    fitted = result._model
    columns = {str(name): draws.to_numpy().ravel()[::_EVERY] for name, draws in result._draws.items()}
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    curves = [fitted.variogram.public(values)(grid) for values in rows]
    ax.fill_between(grid, *np.quantile(curves, [0.05, 0.95], 0), label="90% posterior band", **BAND)
    ax.plot(grid, result.variogram(grid), label="least squares", **line(1))
    ax.plot(lags, result.sample.semivariance, label="sample", **points(3))
    y = r"squared stable scale $\sigma(s)^2$" if result._statistic == "scale" else _SEMIVARIANCE
    if is_power:
        return finish(ax, lag_label(result.length_unit), y, "Power variogram", "xy")
    mark_lengths(ax, vars(result.variogram), np.r_[1e-300, lags / 4])
    ax.set(xlim=0, ylim=0)
    return finish(
        ax,
        lag_label(result.length_unit),
        y,
        f"Variogram, {result._modes}{' modes' * isinstance(result.variogram, TPV)}",
    )


def by_axis(result: Any, ax: Axes, axis: str | None = None) -> Axes:
    """Every statistic and kind of mode, along one axis."""
    if not result._fits:
        raise InputError("A table of semivariances has one fit; plot 'variogram'.")
    axes, statistics, modes = (list(dict.fromkeys(part)) for part in zip(*result._fits, strict=True))
    axis = choice("axis", axis or axes[0], axes)
    for (k, statistic), (dash, kind) in product(enumerate(statistics), enumerate(modes)):
        if (one := result._fits.get((axis, statistic, kind))) is not None:
            grid = np.linspace(0, one.sample.lags.max(), 200)[1:]
            style = line(dash) | {"color": line(k)["color"], "linewidth": 1}
            ax.plot(grid, one.variogram(grid), label=f"{_STATISTICS[statistic]}, {kind}", **style)
            if statistic != "both":
                ax.plot(one.sample.lags, one.sample.gamma, **points(k))
    ax.set(xlim=0, ylim=0)
    return finish(ax, lag_label(result.length_unit), _SEMIVARIANCE, f"Least squares: {literal(axis)}")


def model(variogram: Variogram, ax: Axes, order: float = 2.0) -> Axes:
    """Every structure function is γ^(q/2) times a constant. A TPV is shown with the power law that it follows."""
    power = positive("order", order) / 2
    curve = as_curve(variogram, blurred=True)
    if not isinstance(variogram, TPV):
        length = np.exp(curve.structure.log_reach) if curve.is_bounded else 1.0
        lags = length * np.geomspace(1 / _BEYOND, _BEYOND, 200)
    else:
        upper = variogram.lambda_u if np.isfinite(variogram.lambda_u) else max(variogram.lambda_l, 1) * _BEYOND**2
        lags = np.geomspace((variogram.lambda_l or upper / _BEYOND**2) / _BEYOND, upper * _BEYOND, 200)
        mark_lengths(ax, vars(variogram), lags)
        if variogram.H > 0:
            law = replace(variogram, lambda_l=0.0, lambda_u=np.inf, nugget=0.0)(lags)
            ax.plot(lags, law**power, label="with no cutoffs", **line(1))
    ax.plot(lags, variogram(lags) ** power, label=type(variogram).__name__, **line(0))
    return finish(ax, lag_label(""), _SEMIVARIANCE if power == 1 else rf"$\gamma^{{{power:g}}}$", "Variogram", "xy")
