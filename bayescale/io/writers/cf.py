"""Labels by the CF conventions, through which GDAL, QGIS, Panoply and xarray place the values of a netCDF file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescale.data.axes import DOWNWARD, EAST, NORTH, TIME, UP, UPRIGHT, Axis, xyz_order
from bayescale.data.projection import parsed_crs
from bayescale.data.units import DEGREE
from bayescale.io.writers.grid import Grid

_MAPPING = "crs"


def attributes_of(axis: Axis) -> dict[str, str]:
    """Of a coordinate along it."""
    found = {"units": axis.unit} if axis.unit else {}
    if axis.role in (EAST, NORTH):
        letter = "X" if axis.role == EAST else "Y"
        if axis.unit == DEGREE:
            standard = "longitude" if axis.role == EAST else "latitude"
            return {"units": f"degrees_{axis.role}", "standard_name": standard, "axis": letter}
        return found | {"standard_name": f"projection_{letter.lower()}_coordinate", "axis": letter}
    if axis.role in UPRIGHT:
        found["axis"] = "Z"
    if axis.role in DOWNWARD:
        found["positive"] = "down"
    elif axis.role == UP:
        found["positive"] = "up"
    return found


def _turned(content: xr.Dataset, axes: Sequence[Axis], grid: Grid) -> tuple[xr.Dataset, dict[str, Any]]:
    """GDAL would take a turned grid's own axes for the map's, so they give way to its GeoTransform."""
    x, y = (next(axis.name for axis in axes if axis.role == role) for role in (EAST, NORTH))
    content = content.sortby(x).sortby(y, ascending=False)
    # The top left corner, and the corners one column and one row from it.
    corners_x = grid.x.faces[0] + grid.x.step * np.array([0, 1, 0])
    corners_y = grid.y.faces[-1] - grid.y.step * np.array([0, 0, 1])
    numbers = []
    for along in grid.on_the_map(corners_x, corners_y):
        corner, next_column, next_row = along * grid.map_scale
        numbers += [corner, next_column - corner, next_row - corner]
    positions = {f"{name}_position": (name, content[name].data, {"units": grid.x.unit}) for name in (x, y)}
    content = content.assign_coords(positions).drop_vars([x, y])
    return content, {"GeoTransform": " ".join(f"{number:.15g}" for number in numbers)}


def with_conventions(content: xr.Dataset, axes: Sequence[Axis], crs: str, grid: Grid | None) -> xr.Dataset:
    """`axes` are named as the coordinates are. A grid's dimensions take the order time, z, y, x."""
    content = content.assign_attrs(Conventions="CF-1.8")
    for axis in axes:
        if axis.calendar is not None:
            dates = axis.calendar.dates(content[axis.name].to_numpy())
            labels = {"standard_name": "time", "axis": "T"}
            content = content.assign_coords({axis.name: (content[axis.name].dims, dates, labels)})
    mapping: dict[str, Any] = {}
    if grid is not None:
        order = sorted((axes[k] for k in reversed(xyz_order(axes))), key=lambda axis: axis.role != TIME)
        content = content.transpose(..., *(axis.name for axis in order))
        if grid.turn is not None and {EAST, NORTH} <= {axis.role for axis in axes}:
            content, mapping = _turned(content, axes, grid)
    if crs:
        system = parsed_crs(crs)
        mapping |= system.to_cf() | {"spatial_ref": system.to_wkt()}
    if mapping:
        labelled = {name: values.assign_attrs(grid_mapping=_MAPPING) for name, values in content.data_vars.items()}
        content = content.assign(labelled | {_MAPPING: xr.DataArray(np.int32(0), attrs=mapping)})
    return content
