"""The fitted W along a log."""

import numpy as np
import xarray as xr

from bayescale.fitting.spec import drawn_alpha
from bayescale.fitting.study import Study
from bayescale.likelihood.memory_filter import smoothed_log_w
from bayescale.likelihood.whitening import Whitened
from bayescale.sampling.theta import Theta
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


def fitted_log_w(study: Study, medians: Theta, quantiles: list[float]) -> np.ndarray:
    """In each cell that holds data."""
    assert study.log is not None and study.log.w is not None
    model = study.log.w
    level = study.w_level(medians, study.best)
    family = study.best.spec.family
    log_w = smoothed_log_w(model.cells, family, drawn_alpha(medians), float(medians.lambda_w), level, quantiles)
    return log_w[:, model.scales.counted]


def w_profile(study: Study, medians: Theta) -> xr.Dataset | None:
    """W in each segment, given the data and the posterior medians. None unless it changes along a log."""
    family = study.best.spec.family
    if study.log is None or study.log.w is None or family == "gaussian" or study.segment is None:
        return None
    white = study.log.w.white
    scales = study.log.w.scales
    cells = study.log.w.cells
    level = study.w_level(medians, study.best)
    counted = scales.counted
    depths = np.bincount(scales.labels, _depths(white))[counted] / np.bincount(scales.labels)[counted]
    records = cells.record[counted]
    order = np.lexsort([depths, records])
    labels = np.array([record.label for record in white.layout.records], object)
    variables = {
        "W": (("quantile", "cell"), np.exp(fitted_log_w(study, medians, _QUANTILES)[:, order])),
        "mean_square": ("cell", np.exp(scales.x + level)[order]),
    }
    coords = {"quantile": _QUANTILES, "position": ("cell", depths[order]), "record": ("cell", labels[records[order]])}
    return xr.Dataset(variables, coords)
