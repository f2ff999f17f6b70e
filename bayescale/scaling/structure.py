"""Sample structure functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescale.data.censoring import warn_of_limits
from bayescale.data.field import Field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import as_points
from bayescale.errors import InputError
from bayescale.runtime import thread_map, working
from bayescale.scaling.design import lag_design, power_sums, spaced_shifts

_BLOCK = 1 << 15  # values that fit the cache


def positive_numbers(name: str, given: Any, zero: bool = False) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if (
        numbers.ndim > 1
        or not numbers.size
        or not (np.isfinite(numbers) & ((numbers > 0) | (zero & (numbers == 0)))).all()
    ):
        raise InputError(f"{name} is {given!r}; give a list of finite numbers above 0.")
    return numbers


def axis_number(data: Field, axis: int | str) -> int:
    names = [name.casefold() for name in data.axes]
    if str(axis).casefold() in names:
        return names.index(str(axis).casefold())
    if str(axis) not in map(str, range(data.dim)):
        raise InputError(f"There is no axis {axis!r}; use one of {', '.join(data.axes)}, or its number from 0.")
    return int(axis)


def pooled_axes(data: Field, axis: Any) -> list[int] | None:
    """The axes that "pooled", a list or text such as "x,y" stands for; None where `axis` is one or none."""
    if isinstance(axis, str) and axis == "pooled":
        return list(range(data.dim))
    if isinstance(axis, str) and "," in axis and axis not in data.axes:
        axis = [name.strip() for name in axis.split(",")]
    if not isinstance(axis, list | tuple):
        return None
    if not axis:
        raise InputError("The list of axes is empty; name one or more.")
    return sorted({axis_number(data, one) for one in axis})


def whole_steps(lags: np.ndarray, step: float) -> np.ndarray:
    shifts = np.round(lags / step)
    if (off := (np.abs(lags / step - shifts) > 0.02 * shifts) | (shifts < 1)).any():
        raise InputError(f"The lag {lags[off][0]:g} is not a multiple of the step, {step:g}; give lags that are.")
    return shifts.astype(int)


def _lattice_sums(layout: Layout, axis: int, shift: int, orders: np.ndarray) -> np.ndarray:
    """The count and the sums at one shift, a block at a time so that the work stays in the cache."""
    total = np.zeros(len(orders) + 1)
    for record in layout.records:
        values = np.moveaxis(record.values, axis, 0)
        rows = max(_BLOCK * len(values) // values.size, 1)
        stop = len(values) - shift
        for start in range(0, stop, rows):
            end = min(start + rows, stop)
            sizes = np.abs(values[start + shift : end + shift] - values[start:end]).ravel()
            if np.isnan(sizes.max()):
                sizes = sizes[~np.isnan(sizes)]
            total[0] += len(sizes)
            total[1:] += power_sums(sizes, orders.tolist())
    return total


def _on_lattice(data: Field, orders: np.ndarray, lags: Any, axis: Any) -> tuple[np.ndarray, np.ndarray]:
    layout = layout_of(data)
    axes = pooled_axes(data, axis) or [axis_number(data, axis or 0)]
    step = max(layout.steps[k] for k in axes)
    if lags is None:
        lags = step * spaced_shifts(1, max(round(min(layout.extents[k] for k in axes) / step / 4), 1), 24)
    lags = positive_numbers("lags", lags)
    shifts = np.array([whole_steps(lags, layout.steps[k]) for k in axes]).T
    sums = thread_map(lambda row: sum(_lattice_sums(layout, *p, orders) for p in zip(axes, row, strict=True)), shifts)
    return lags, np.array(sums).T


def _in_bins(
    data: Field, orders: np.ndarray, lags: Any, bins: Any, direction: np.ndarray, cosine: float
) -> tuple[np.ndarray, np.ndarray]:
    from bayescale.scaling.pair_sums import pair_sums  # Numba takes a moment to import

    layout = as_points(layout_of(data))
    within_limit("pairs", sum(len(r.values) ** 2 / 2 for r in layout.records), data.name, "analyse a sample of it")
    if bins is not None:
        edges = positive_numbers("bins", bins, zero=True)
        lags = (edges[1:] + edges[:-1]) / 2
    else:
        lags = lag_design(layout, by_axis=False, least=2).lags if lags is None else positive_numbers("lags", lags)
        middles = (lags[1:] + lags[:-1]) / 2
        edges = np.r_[np.maximum(2 * lags[0] - middles[:1], 0), middles, 2 * lags[-1] - middles[-1:]]
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("The lag bins are empty or out of order; give two or more rising lags, or bins.")
    sums = [pair_sums(np.asarray(r.coords), r.values, edges, orders, direction, cosine) for r in layout.records]
    return lags, np.sum(sums, 0)


def _directions(data: Field, axis: Any, direction: Any, tolerance: float) -> list[tuple[np.ndarray, float]]:
    """Each unit vector that pairs are kept along, with the least cosine of their angle to it."""
    axes = pooled_axes(data, axis)
    if direction is None and (axis is None or axes == list(range(data.dim))):
        return [(np.zeros(3), 0.0)]
    if direction is None:
        vectors = np.eye(data.dim)[axes or [axis_number(data, axis)]]
    else:
        vectors = np.asarray(direction, float)[None]
    widest = 90 if len(vectors) == 1 else 45  # or a pair would count along two axes
    if vectors.shape[1:] != (data.dim,) or not np.linalg.norm(vectors) > 0 or not 0 < tolerance <= widest:
        raise InputError(f"Give a non-zero direction of {data.dim} numbers, and a tolerance up to {widest}°.")
    cosine = float(np.cos(np.radians(tolerance)))
    return [(np.pad(vector / np.linalg.norm(vector), (0, 3 - data.dim)), cosine) for vector in vectors]


def structure_functions(
    data: Field,
    orders: Sequence[float] = (1, 2),
    lags: Sequence[float] | None = None,
    *,
    axis: int | str | Sequence[int | str] | None = None,
    bins: Sequence[float] | None = None,
    direction: Sequence[float] | None = None,
    tolerance: float = 22.5,
    progressbar: bool = True,
) -> xr.DataArray:
    """S^q(s), the mean of |Y(x + s) - Y(x)|^q, over (order, lag), with the `pairs` at each lag.

    Records are pooled, and a lag with no pairs gives NaN. These are the bare statistics;
    `analyze_scaling` gives their intervals.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    orders
        Any positive real numbers.
    lags
        In the data's unit: multiples of the step, or the centres of bins for scattered points.
    axis
        A name or a number; several, such as ("x", "y"), to pool them; or "pooled" for all. The default is the first
        axis of a grid, and all directions for scattered points.
    bins
        The edges of distance bins, in place of `lags`. A distance on an edge falls in the upper bin.
    direction
        Keep only the pairs that lie along this vector.
    tolerance
        How many degrees they may be off it.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    xarray.DataArray
        Over `order` and `lag`, with `pairs` as a coordinate.

    Examples
    --------
    >>> import bayescale as bs
    >>> ramp = bs.Field([0.0, 1.0, 2.0, 3.0, 4.0])
    >>> bs.structure_functions(ramp, orders=[1, 2], lags=[1, 2]).values.tolist()
    [[1.0, 2.0], [1.0, 4.0]]
    """
    q = positive_numbers("orders", orders)
    layout = layout_of(data)
    if (lags is not None and bins is not None) or (axis is not None and direction is not None):
        raise InputError("Give lags or bins, and axis or direction, but not both of a pair.")
    warn_of_limits(layout)
    with working(progressbar):
        if not layout.is_points and bins is None and direction is None:
            centres, sums = _on_lattice(data, q, lags, axis)
        else:
            found = [_in_bins(data, q, lags, bins, *along) for along in _directions(data, axis, direction, tolerance)]
            centres = found[0][0]
            sums = np.sum([along for _, along in found], 0)
    lag = "lag", centres, {"units": data.length_unit}
    coords = {"order": q, "lag": lag, "pairs": ("lag", sums[0].astype(int))}
    means = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return xr.DataArray(means, coords, ("order", "lag"), "structure_function", {"of": data.name, "unit": data.unit})
