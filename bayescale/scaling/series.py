"""The increments at chosen lags, each as one series in spatial order."""

from typing import Any

import numpy as np

from bayescale.data.field import Field, layout_of
from bayescale.errors import InputError
from bayescale.scaling.design import Design, lag_design, lattice_design, offset_difference, spaced_shifts
from bayescale.scaling.structure import axis_number, positive_numbers, whole_steps


def design_along(data: Field, lags: Any, axis: int | str | None, count: int, share: float) -> tuple[Design, list[int]]:
    """A design, and which of its lags to use: those given, or `count` of them up to `share` of the extent."""
    layout = layout_of(data)
    wanted = None if lags is None else np.unique(positive_numbers("lags", lags))
    if layout.is_points:
        limits = None if wanted is None else (wanted[0] / 1.15, wanted[-1] * 1.15)
        bins = count if wanted is None else max(round(np.log(wanted[-1] / wanted[0] * 1.3) / 0.25), 1)
        design = lag_design(layout, limits, bins, by_axis=axis is not None, least=1)
        mine = np.flatnonzero(design.axis == (design.axis[0] if axis is None else axis_number(data, axis)))
        if wanted is not None and len(mine):
            mine = np.unique(mine[np.abs(np.log(design.lags[mine] / wanted[:, None])).argmin(1)])
    else:
        along = axis_number(data, axis or 0)
        step = layout.steps[along]
        size = layout.extents[along] / layout.steps[along]
        usual = spaced_shifts(1, int(max(size * share, min(size / 4, 8), 1)), count)
        shifts = usual if wanted is None else np.unique(whole_steps(wanted, step))
        design = lattice_design(layout, [shifts if k == along else shifts[:0] for k in range(data.dim)])
        mine = np.arange(len(design.lags) if wanted is None or len(design.lags) == len(shifts) else 0)
    if not len(mine):
        raise InputError(f"A lag has too few pairs; choose lags well within the extent, {layout.extents.max():g}.")
    return design, mine.tolist()


def increment_series(
    data: Field, lags: Any, axis: int | str | None, count: int, share: float, absolute: bool = False
) -> dict[float, np.ndarray]:
    design, mine = design_along(data, lags, axis, count, share)
    found = {float(design.lags[k]): design.increments(design.data, k)[0] for k in mine}
    return {lag: np.abs(values) for lag, values in found.items()} if absolute else found


def transects(data: Field, lag: float, axis: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Positions along an axis of the first record, and the increments there, on a few evenly spread lines.

    At a lag of 0, they are the values themselves.
    """
    layout = layout_of(data)
    if layout.is_points:
        raise InputError("Scattered points have no increments along a line; plot their histogram instead.")
    record = layout.records[0]
    step = layout.steps[axis]
    lines = np.moveaxis(record.values, axis, -1).reshape(-1, record.values.shape[axis])
    lines = lines[np.unique(((np.arange(count) + 0.5) / count * len(lines)).astype(int))]
    shift = round(lag / step)
    increments = offset_difference(lines, np.array([shift])) if shift else lines
    positions = record.origin[axis] + (np.arange(increments.shape[1]) + shift / 2) * step
    return [(positions, line) for line in increments]


def lags_within(data: Field, limits: Any, axis: int | str | None) -> list[float]:
    """About eight lags that the data have in this range."""
    layout = layout_of(data)
    design = lag_design(layout, limits, 8, by_axis=axis is not None or not layout.is_points, least=1)
    return list(design.lags[(design.axis == axis_number(data, axis or 0)) | (design.axis < 0)])
