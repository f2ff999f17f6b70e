"""The conductivities that are to be upscaled, from a field, a prediction or an array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayescale.data.axes import Axis
from bayescale.data.field import Field, as_field, layout_of
from bayescale.errors import InputError
from bayescale.io.read import read
from bayescale.prediction.labels import FLOW_AXIS, named_axes
from bayescale.prediction.results import Prediction

_GREATEST_LOG = 300.0  # in size; beyond it the values are no logarithms of a conductivity


class FineGrid(NamedTuple):
    k: np.ndarray  #: (fields, *cells)
    axes: list[Axis]
    positions: list[np.ndarray]  #: of the cells' centres, along each axis
    widths: list[np.ndarray]  #: of the cells, as lengths
    fields: dict[str, np.ndarray]  #: the dimension over the fields and its labels; empty if there is only one
    name: str
    unit: str
    length_unit: str
    notes: list[str]
    warnings: list[str]


def _even_widths(data: Field, order: Sequence[int], steps: Sequence[float], shape: Sequence[int]) -> list[np.ndarray]:
    lengths = np.array(steps) * data._reference.scales
    return [np.full(count, lengths[axis]) for axis, count in zip(order, shape, strict=True)]


def _of_field(data: Field) -> FineGrid:
    if layout_of(data).is_points:
        raise InputError("Scattered points have no cells to upscale; fit them, and predict with --average flow.")
    if data.coords is not None:
        data = as_field(layout_of(data), data)
    if data.groups is not None and data.values.ndim == 1:
        raise InputError("The Field has several logs; upscale one at a time.")
    k = data.values[None] if data.groups is None else data.values
    positions = [data._along(axis)[:: -1 if axis in data.descending else 1] for axis in range(data.dim)]
    widths = _even_widths(data, range(data.dim), data._steps, k.shape[1:])
    fields = {} if data.groups is None else {"record": data.groups.astype(str)}
    labels = data.name, data.unit, data.length_unit
    return FineGrid(k, named_axes(data), positions, widths, fields, *labels, [], list(data.warnings))


def _of_prediction(prediction: Prediction) -> FineGrid:
    drawn = prediction._drawn
    draws = drawn.draws
    names = [str(name) for name in draws.dims[1:]]
    if not drawn.steps or sorted(names) != sorted(drawn.axes):
        raise InputError("Only a prediction of one value at each node of one grid can be upscaled; predict on a grid.")
    order = [drawn.axes.index(name) for name in names]
    axes = [named_axes(drawn.data)[axis] for axis in order]
    positions = [draws[name].to_numpy() for name in names]
    widths = _even_widths(drawn.data, order, drawn.steps, draws.shape[1:])
    labels = draws.long_name, draws.attrs.get("units", ""), drawn.data.length_unit
    notes = []
    if drawn.average is None:
        notes.append(
            "Each drawn point is taken to fill its cell. Where the field is rough between them, the blocks then "
            'conduct too little; predict with average="flow" allows for that.'
        )
    fields = {"draw": draws["draw"].to_numpy()}
    return FineGrid(draws.to_numpy(), axes, positions, widths, fields, *labels, notes, list(prediction.warnings))


def _with_widths(grid: FineGrid, widths: Sequence[Any]) -> FineGrid:
    shape = grid.k.shape[1:]
    try:
        pairs = zip(widths, shape, strict=True)
        given = [np.broadcast_to(np.asarray(one, float), count) for one, count in pairs]
    except (TypeError, ValueError) as error:
        counts = ", ".join(map(str, shape))
        raise InputError(f"widths does not suit the grid; give each axis one number, or {counts} of them.") from error
    if not all(np.isfinite(one).all() and (one > 0).all() for one in given):
        raise InputError("Some widths are not finite numbers above 0; mend them.")
    return grid._replace(widths=given, positions=[np.cumsum(one) - one / 2 for one in given])


def _as_conductivities(grid: FineGrid) -> FineGrid:
    if grid.name.startswith("ln "):
        if max(np.nanmax(grid.k), -np.nanmin(grid.k)) > _GREATEST_LOG:
            raise InputError(f"{grid.name} is too great to be a logarithm; give the conductivities another name.")
        note = f"The values are {grid.name}, so the logarithm is undone first."
        labels = {"name": grid.name.removeprefix("ln "), "unit": grid.unit.removeprefix("ln ")}
        return grid._replace(k=np.exp(grid.k), notes=[*grid.notes, note], **labels)  # type: ignore[arg-type]
    if count := np.count_nonzero(grid.k <= 0):
        raise InputError(
            f"{count:,} value(s) of {grid.name} are 0 or less, such as {np.nanmin(grid.k):g}, but a conductivity is "
            'positive. Give impermeable cells a very small one; if these are logarithms, begin their name with "ln ".'
        )
    return grid


def fine_grid(conductivity: Any, widths: Sequence[Any] | None) -> FineGrid:
    if isinstance(conductivity, Prediction):
        grid = _of_prediction(conductivity)
    elif isinstance(conductivity, xr.DataArray):
        grid = _of_field(read(conductivity))
    else:
        grid = _of_field(conductivity if isinstance(conductivity, Field) else Field(conductivity))
    if FLOW_AXIS in (axis.name for axis in grid.axes):
        raise InputError(f"The result has a dimension {FLOW_AXIS!r} of its own; give the data's axis another name.")
    return _as_conductivities(grid if widths is None else _with_widths(grid, widths))
