"""The figure of a fitted mean."""

import numpy as np
from matplotlib.axes import Axes

from bayescale.errors import InputError
from bayescale.fitting.results import Fit, fitted_of
from bayescale.prediction.written import written_sites
from bayescale.report.style import BAND, GUIDE, finish, line, points, position_label, with_unit

_DRAWS = 200  # from the posterior, for the band
_MOST_SHOWN = 20_000  # values


def mean(fit: Fit, ax: Axes) -> Axes:
    """Along the first record of a line; elsewhere, the data against it. Under a warp it is the median of the values."""
    fitted = fitted_of(fit)
    terms = fitted.mean_terms
    if terms is None:
        raise InputError("This fit has no mean; plot the record instead, or fit with --mean or --tops.")
    data = fitted.data
    records, positions = written_sites(data, terms.samples)
    own = (records == 0) | (data.dim > 1)
    rows = np.flatnonzero(own)
    rows = rows[np.argsort(positions[rows, 0], kind="stable")][:: len(rows) // _MOST_SHOWN + 1]
    coefficients, _ = terms.about_the_data(fitted.coefficients)
    field = fitted.model.warp.forward(terms.samples.observed)
    coefficients = coefficients[:: len(coefficients) // _DRAWS + 1]
    levels = field[own].mean() - coefficients @ terms.matrix[own].mean(0)
    means = levels[:, None] + coefficients @ terms.matrix[rows].T
    low, middle, high = fitted.model.warp.inverse(np.quantile(means, [0.05, 0.5, 0.95], 0))
    values = terms.samples.observed[rows]
    label = with_unit(data.name, data.unit)
    if data.dim > 1:
        ends = [min(middle.min(), values.min()), max(middle.max(), values.max())]
        ax.plot(ends, ends, label="equal", **GUIDE)
        ax.plot(middle, values, label="data", rasterized=True, **points(0) | {"markersize": 2})
        return finish(ax, with_unit("fitted mean", data.unit), label, "The data against their mean")
    along = positions[rows, 0]
    ax.plot(along, values, label="data", rasterized=True, **points(3) | {"markersize": 0.8, "alpha": 0.5})
    ax.fill_between(along, low, high, label="90% band", **BAND)
    ax.plot(along, middle, label="fitted mean", **line(0) | {"linewidth": 0.9})
    ax.locator_params("x", nbins=6)
    return finish(ax, position_label(data._axes[0]), label, "The mean, at the data's own level", columns=3)
