"""The names and the coordinates that a prediction's positions carry."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.axes import Axis, map_pair
from bayescale.data.calendar import iso_dates
from bayescale.data.field import Field
from bayescale.io.writers.cf import attributes_of

FLOW_AXIS = "axis"  #: the dimension of the directions of flow
_OWN_NAMES = re.compile(r"draws?|point|record|quantiles?|threshold|mean|sd|exceedance|crs|q[\d.]+|above_.*")


def named_axes(data: Field) -> list[Axis]:
    """With names that suit coordinates, which must differ, and in netCDF have no slash."""
    names = [name.replace("/", "_").strip() for name in data.axes]
    if len(set(names)) < len(names) or not all(name and not _OWN_NAMES.fullmatch(name) for name in names):
        names = list("xyz"[: data.dim])
    return [axis._replace(name=name) for axis, name in zip(data._axes, names, strict=True)]


def axis_names(data: Field) -> list[str]:
    return [axis.name for axis in named_axes(data)]


def coordinates(data: Field, along: list[np.ndarray], dimension: str | None = None) -> dict[str, Any]:
    """For xarray: of a grid's nodes, or of points along `dimension`. On a turned grid, the map's x and y join them."""
    axes = named_axes(data)
    variables = [
        xr.Variable(dimension or axis.name, positions, attributes_of(axis))
        for axis, positions in zip(axes, along, strict=True)
    ]
    found = {axis.name: variable for axis, variable in zip(axes, variables, strict=True)}
    if data._reference.turn is not None and (pair := map_pair(axes)):
        east, north = pair
        y, x = (one.variable for one in xr.broadcast(*(xr.DataArray(variables[k]) for k in (north, east))))
        on_map = data._reference.turn.to_map(x.data, y.data)
        for name, number, positions in zip("xy", (east, north), on_map, strict=True):
            labels = {key: text for key, text in attributes_of(axes[number]).items() if key != "axis"}
            found[name] = xr.Variable(x.dims, positions, labels)
    return found


def carried(labels: pd.DataFrame, taken: list[str], dimension: str = "point") -> dict[str, Any]:
    """The other columns of a table of positions, under names that are free."""
    found: dict[str, Any] = {}
    for name, column in labels.items():
        name = re.sub(r"[/\s]", lambda mark: "_" if mark[0] == "/" else " ", str(name)).strip()
        while name in taken or name in found or _OWN_NAMES.fullmatch(name):
            name = f"given_{name}"
        found[name] = dimension, column.to_numpy() if column.dtype.kind in "fiu" else column.to_numpy(str)
    return found


def with_dates(table: pd.DataFrame, data: Field, prefix: str = "") -> pd.DataFrame:
    """A table's positions in time as dates: in their own columns, or in new ones whose names have the prefix."""
    dated = {axis.name: axis.calendar for axis in named_axes(data) if axis.calendar is not None}
    return table.assign(**{prefix + name: iso_dates(one.dates(table[name].to_numpy())) for name, one in dated.items()})
