"""Figures of the values themselves: the warp, and their histogram beside that of the fitted model's fields."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bayescale.errors import InputError
from bayescale.fitting.results import Fit, fitted_of
from bayescale.report.style import BAND, GUIDE, finish, line, points, with_unit

_CURVES = 200  # from the posterior, for the band
_NODES = 300
_TICKS = (0.1, 0.5, 0.9)


def warp(fit: Fit, ax: Axes) -> Axes:
    """It is steep where the values crowd together, and flat along a long tail."""
    fitted = fitted_of(fit)
    curve = fitted.model.warp
    if not curve.bends:
        raise InputError("This fit has no warp; plot the values instead, or fit with --warp fitted.")
    recorded = fitted.prepared.samples.observed
    values = np.union1d(
        np.linspace(recorded.min(), recorded.max(), _NODES), np.quantile(recorded, np.linspace(0, 1, _NODES))
    )
    rng = np.random.default_rng(0)
    low, high = np.quantile([curve.forward(values, curve.draw(rng)) for _ in range(_CURVES)], [0.05, 0.95], 0)
    ax.fill_between(values, low, high, label="90% band", **BAND)
    ax.plot(values, curve.forward(values), label="fitted warp", **line(0))
    ax.plot(values, values, label="no warp", **GUIDE)
    deciles = np.quantile(recorded, np.linspace(0.1, 0.9, 9))
    ax.plot(deciles, curve.forward(deciles), label="deciles of the data", **points(3))
    data = fitted.data
    return finish(ax, with_unit(data.name, data.unit), with_unit(f"warped {data.name}", data.unit), "The warp")


def values(fit: Fit, ax: Axes) -> Axes:
    """On normal probability paper, from the least value to the greatest."""
    fitted = fitted_of(fit)
    if "value_quantiles" not in fitted.groups:
        raise InputError("This fit has no check of its values; fit it again, or plot the record instead.")
    found = fitted.groups["value_quantiles"]
    beyond_ends = min(0.5 / len(fitted.prepared.layout.observed), 0.004)  # so that the ends stay outside the 1% marks
    scores = ndtri(found.probability.to_numpy().clip(beyond_ends, 1 - beyond_ends))
    low, middle, high = found.predicted.to_numpy()
    ax.fill_between(scores, low, high, label="90% of the fields", **BAND)
    ax.plot(scores, middle, label="median field", **line(0))
    ax.plot(scores, found.observed, label="data", **points(3))
    ax.set_xticks([scores[0], *ndtri(_TICKS), scores[-1]], ["least", *(f"{p:.0%}" for p in _TICKS), "greatest"])
    title = "The values, beside simulated fields"
    return finish(ax, "share of the values below", with_unit(fitted.data.name, fitted.data.unit), title, columns=3)
