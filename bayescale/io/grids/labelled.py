"""An xarray array or data set, under the CF conventions."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.axes import DOWN, EAST, HOLE, NORTH, TIME, UP, UPRIGHT, VERTICAL, Axis, axis_named, role_of
from bayescale.data.calendar import Calendar, holds_times, time_positions
from bayescale.data.limits import within_limit
from bayescale.data.names import degree_role, is_coordinate, suggests
from bayescale.data.units import DEGREE, side_of
from bayescale.errors import InputError
from bayescale.io.cells.dates import durations
from bayescale.io.cells.table import Table
from bayescale.io.files.text import CUT_OUT
from bayescale.io.grids.arrays import OWN_COORDINATES, Nodes, is_counter, placed
from bayescale.io.source import ONE_RECORD, Reading, ReadOptions, pick_array

#: What netCDF leaves in cells that were never written, where a variable names no fill value of its own.
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_ROLES = {  # by CF's standard name
    **dict.fromkeys(("projection_x_coordinate", "longitude", "grid_longitude"), EAST),
    **dict.fromkeys(("projection_y_coordinate", "latitude", "grid_latitude"), NORTH),
    **{"altitude": UP, "height": UP, "depth": DOWN},
}
_USUAL_NAMES = {EAST: "x", NORTH: "y", UP: "z", VERTICAL: "z", DOWN: "depth", HOLE: "depth"}
_SINCE = re.compile(r"(\w+) since (.+)")


def _unpacked(array: Any) -> Any:
    """If it was opened with its packing left in place."""
    import xarray as xr

    if not set(_PACKING) & set(array.attrs):
        return array
    decoded = xr.decode_cf(xr.Dataset({"packed": array.variable}), decode_times=False, decode_timedelta=False)
    unpacked = xr.DataArray(decoded["packed"].variable, array.coords, name=array.name)
    unpacked.encoding = decoded["packed"].encoding  # which says how the valid range is to be read
    return unpacked


def _valid_values(array: Any, notes: list[str]) -> np.ndarray:
    """NaN outside the valid range and in cells that were never written. CF gives both in packed numbers."""
    values = array.to_numpy()
    if values.dtype.kind not in "fiu":
        return values
    stored = np.dtype(array.encoding.get("dtype", values.dtype))
    scale = float(array.encoding.get("scale_factor", 1))
    offset = float(array.encoding.get("add_offset", 0))
    is_packed = stored.kind in "iu" and bool({"scale_factor", "add_offset"} & set(array.encoding))
    packed = np.round((values - offset) / scale) if is_packed else values

    invalid = np.zeros(values.shape, bool)
    limits = np.ravel(array.attrs.get("valid_range", ()))
    least, greatest = limits if len(limits) == 2 else (array.attrs.get(f"valid_{end}") for end in ("min", "max"))
    for limit, beyond in ((least, np.less), (greatest, np.greater)):
        kind = np.asarray(limit).dtype.kind
        if kind == "i" and str(array.encoding.get("_Unsigned")).lower() == "true":  # netCDF 3 has only signed types
            limit = int(np.asarray(limit)) % 256**stored.itemsize
        if kind in "iu":
            invalid |= beyond(packed, limit)
        elif kind == "f":  # against the convention, many files give the range of a packed variable unpacked
            invalid |= beyond(values, limit) & ~np.isclose(values, limit, rtol=1e-6, atol=0)
    if array.encoding.get("_FillValue") is None and "dtype" in array.encoding and stored.name in _DEFAULT_FILLS:
        invalid |= packed == _DEFAULT_FILLS[stored.name]
    if not invalid.any():
        return values
    notes.append(f"{invalid.sum():,} value(s) are fill values or outside the valid range, and are missing.")
    return np.where(invalid, np.nan, values)


def _decoded(coordinate: Any) -> tuple[np.ndarray, str]:
    """A coordinate's values and unit. Times come as dates, or in a model's own calendar as durations."""
    import xarray as xr

    values = coordinate.to_numpy()
    unit = _unit(coordinate)
    if values.dtype == object and values.size and hasattr(values.flat[0], "calendar"):
        seconds = np.array([(date - values.flat[0]).total_seconds() for date in values.flat])
        return durations(seconds).to_numpy().reshape(values.shape), ""
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "replace"), unit
    since = _SINCE.fullmatch(unit)
    if since is None:
        return values, unit
    try:
        with warnings.catch_warnings(action="ignore"):
            dates = xr.coders.CFDatetimeCoder(use_cftime=False).decode(coordinate.variable.to_base_variable())
            return dates.to_numpy(), ""
    except (ValueError, OverflowError):  # months since a date, or a calendar with no leap years
        return values, since[1]


def _role(name: str, variable: Any) -> str:
    """The direction in space that a variable is a position along, by its attributes or else its name; or nothing."""
    positive = {"up": UP, "down": DOWN}.get(str(variable.attrs.get("positive", "")).casefold(), "")
    stated = positive or _ROLES.get(str(variable.attrs.get("standard_name", "")))
    stated = stated or side_of(str(variable.attrs.get("units", "")))
    named = role_of(name) if _is_named(name) else ""
    by_axis = {"x": EAST, "y": NORTH, "z": named if named in UPRIGHT else VERTICAL}
    return stated or by_axis.get(str(variable.attrs.get("axis", "")).casefold(), named)


def _is_named(name: str) -> bool:
    """As a table's coordinate would be."""
    return bool(degree_role(name)) or any(is_coordinate(name, kind) for kind in ("x", "y", "z", "depth"))


def _unit(variable: Any) -> str:
    is_angle = str(variable.attrs.get("standard_name", "")).endswith(("longitude", "latitude"))
    return str(variable.attrs.get("units", DEGREE if is_angle else ""))


def _crs(source: Any, array: Any, warnings: list[str]) -> str:
    """From CF's grid mapping, which is also where GDAL and rioxarray keep it."""
    mapping = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "spatial_ref")
    variable = {**array.coords, **getattr(source, "data_vars", {})}.get(mapping.partition(":")[0].strip())
    if variable is None or not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs):
        return ""
    import pyproj

    try:
        return str(pyproj.CRS.from_cf(variable.attrs).to_string())
    except (pyproj.exceptions.CRSError, KeyError):
        warnings.append(f"The grid mapping {mapping} cannot be read; give the reference system with --crs.")
        return ""


def _is_record(name: str, variable: Any) -> bool:
    return "cf_role" in variable.attrs or suggests(name, "record")


def _is_time(variable: Any) -> bool:
    return holds_times(variable) or _SINCE.fullmatch(str(variable.attrs.get("units", ""))) is not None


def _is_placed(array: Any, dim: str) -> bool:
    """Whether a dimension has positions of its own, and not just a count."""
    if dim not in array.coords or array[dim].dtype.kind in "SU":
        return False
    values = array[dim].to_numpy()
    counts = values.dtype.kind in "iu" and is_counter(values)
    return not counts or bool(_role(dim, array[dim])) or _is_time(array[dim])


def _as_table(array: Any, values: np.ndarray, others: dict[str, Any], options: ReadOptions, label: str) -> Table:
    """A row for each value, beside every variable that may place or label it."""
    columns = []
    names: list[str] = []
    units = []
    roles = {}
    for name, variable in others.items():
        cells, unit = _decoded(variable)
        spread = variable.variable.to_base_variable().copy(data=cells).set_dims(dict(array.sizes))
        columns.append(spread.transpose(*array.dims).to_numpy().ravel())
        role = _role(name, variable)
        # The table's columns are chosen by name, so one that is known only by its attributes takes its role's.
        usual = _USUAL_NAMES.get(role, name)
        keeps_name = _is_named(name) or options.coords is not None or usual in others
        roles[len(names)] = role
        names.append(name if keeps_name else usual)
        units.append(unit)
    frame = pd.DataFrame(dict(enumerate([*columns, values.ravel()])))
    names.append(str(array.name or "value"))
    units.append(str(array.attrs.get("units", "")))
    return Table(label, frame, names, units, value=len(names) - 1, roles=roles)


def _auxiliaries(source: Any, array: Any, options: ReadOptions) -> dict[str, Any]:
    """The variables that go with the array, if any that is not an axis of it is needed to place or label it."""
    every = {**array.coords, **getattr(source, "data_vars", {})}
    others = {str(name): variable.squeeze(drop=True) for name, variable in every.items() if name != array.name}
    others = {name: one for name, one in others.items() if one.ndim and set(one.dims) <= set(array.dims)}
    extra = {name: one for name, one in others.items() if name not in array.dims}
    if options.coords is not None or options.group in extra:
        return others
    unplaced = {dim for dim in array.dims if not _is_placed(array, dim)}
    for name, variable in extra.items():
        places = variable.dtype.kind in "fiuM" and (_role(name, variable) or _is_time(variable))
        if options.spacing is None and places and set(variable.dims) <= unplaced:
            return others
        if array.ndim == 1 and _is_record(name, variable):
            return others
    return {}


def _record_dimension(array: Any, group: str | None, label: str) -> str | None:
    if group in array.dims:
        return group
    if group not in (None, ONE_RECORD):
        raise InputError(f"{label} has no dimension {group!r}; give --group one of: {list(array.dims)}.")
    for dim in array.dims if group is None and array.ndim > 1 else ():
        worded = dim in array.coords and isinstance(array[dim].to_numpy()[0], str | bytes)
        if dim == "realization" or worded or suggests(str(dim), "record"):
            return dim
    return None


def _nodes(array: Any, dim: str) -> Nodes:
    if dim not in array.coords:
        return Nodes(axis_named(str(dim)))
    values, unit = _decoded(array[dim])
    times = values if holds_times(values) else array.indexes.get(dim)
    if holds_times(times):
        positions, unit, calendar = time_positions(times)
        return Nodes(axis_named(str(dim), unit, calendar)._replace(role=TIME), positions)
    axis = axis_named(str(dim), unit)
    axis = axis._replace(role=_role(str(dim), array[dim]) or axis.role)
    if (since := _SINCE.fullmatch(str(array[dim].attrs.get("units", "")))) and unit in ("months", "years"):
        with suppress(ValueError):
            axis = axis_named(str(dim), unit, Calendar(pd.Timestamp(since[2]).tz_localize(None), unit))
    return Nodes(axis, values.astype(float) if values.dtype.kind in "fiu" else None)


def _single_positions(array: Any) -> list[Nodes]:
    """Such as the latitude of a section, or the depth of one layer."""
    found = []
    for name, variable in array.coords.items():
        role = _role(str(name), variable)
        if role and variable.size == 1 and variable.dtype.kind in "fiu" and np.isfinite(variable).all():
            found.append(Nodes(Axis(str(name), role, _unit(variable)), variable.to_numpy().astype(float).ravel()))
    return found


def _variable(dataset: Any, value: str | int | None, label: str) -> Any:
    """Unless it is asked for, a variable that only places or bounds the others is not the value."""
    variables = {str(name): one for name, one in dataset.data_vars.items() if one.ndim}
    bounds = {one.attrs.get("bounds") for one in dataset.variables.values()}
    likely = [
        name
        for name, one in variables.items()
        if one.dtype.kind in "fiub" and name not in bounds and not (_role(name, one) or _is_time(one))
    ]
    return variables[pick_array(likely if value is None and likely else list(variables), value, label)]


def from_xarray(source: Any, options: ReadOptions, label: str) -> Table | Reading:
    """A grid where every axis is evenly spaced, and otherwise a position for each value."""
    array = _variable(source, options.value, label) if hasattr(source, "data_vars") else source
    within_limit("values", array.size, label, CUT_OUT)
    suspect: list[str] = []
    crs = _crs(source, array, suspect)
    single = _single_positions(array)
    array = _unpacked(array).squeeze(drop=True)
    notes: list[str] = []
    if others := _auxiliaries(source, array, options):
        table = _as_table(array, _valid_values(array, notes), others, options, label)
        table.notes += notes
        table.warnings += suspect
        table.crs = crs
        return table

    group = _record_dimension(array, options.group, label)
    if group is not None:
        array = array.transpose(group, ...)
        notes.append(f"Records: one for each {group}.")
    dims = [dim for dim in array.dims if dim != group]
    if options.spacing is not None and all(dim in array.coords and array[dim].dtype.kind in "fiu" for dim in dims):
        raise InputError(OWN_COORDINATES)
    nodes = [_nodes(array, dim) for dim in dims]
    labels = None if group is None else _decoded(array[group])[0]
    values = _valid_values(array, notes)
    reading = placed(values.reshape(values.shape + (1,) * len(single)), nodes + single, options, labels, crs)
    reading.parts |= {"name": str(array.name or "value"), "unit": str(array.attrs.get("units", ""))}
    reading.notes += notes
    reading.warnings += suspect
    if "coords" in reading.parts or "spacing" in reading.parts:
        reading.notes += [calendar.note(one.axis.name) for one in nodes if (calendar := one.axis.calendar)]
    return reading
