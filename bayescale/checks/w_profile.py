"""The fitted W along a log."""

import numpy as np
import xarray as xr

from bayescale.likelihood.memory_filter import smoothed_log_w
from bayescale.likelihood.whitening import Whitened
from bayescale.model.w import drawn_alpha
from bayescale.sampling.theta import Theta
from bayescale.selection.selection import Selection
from bayescale.theory.memory import sample_step

_QUANTILES = [0.05, 0.5, 0.95]


def _depths(white: Whitened) -> np.ndarray:
    """Of the middle of each observed value."""
    layout = white.layout
    middle = (layout.steps[0] - sample_step(layout)) / 2
    depths = []
    for record in layout.records:
        index = np.flatnonzero(np.isfinite(record.values))
        index = len(record.values) - 1 - index if white.reverse else index
        depths.append(record.origin[0] + middle + index * layout.steps[0])
    return np.concatenate(depths)


def fitted_log_w(selection: Selection, medians: Theta, quantiles: list[float]) -> np.ndarray:
    """In each cell that holds data."""
    assert selection.log is not None and selection.log.w is not None
    white = selection.log.w.white
    model = selection.best.model
    level = selection.best.prepared.w_level(model, medians)
    w = model.w.family, drawn_alpha(medians), float(medians.lambda_w)
    return smoothed_log_w(white.cells, *w, level, quantiles)[:, white.scales.counted]


def w_profile(selection: Selection, medians: Theta) -> xr.Dataset | None:
    """W in each segment, given the data and the posterior medians. None unless it changes along a log."""
    model = selection.best.model
    if selection.log is None or selection.log.w is None or not (model.w.varies and model.w.segment):
        return None
    white = selection.log.w.white
    scales = white.scales
    level = selection.best.prepared.w_level(model, medians)
    counted = scales.counted
    depths = np.bincount(scales.labels, _depths(white))[counted] / np.bincount(scales.labels)[counted]
    records = white.cells.record[counted]
    order = np.lexsort([depths, records])
    labels = np.array([record.label for record in white.layout.records], object)
    variables = {
        "W": (("quantile", "cell"), np.exp(fitted_log_w(selection, medians, _QUANTILES)[:, order])),
        "mean_square": ("cell", np.exp(scales.x + level)[order]),
    }
    coords = {"quantile": _QUANTILES, "position": ("cell", depths[order]), "record": ("cell", labels[records[order]])}
    return xr.Dataset(variables, coords)
