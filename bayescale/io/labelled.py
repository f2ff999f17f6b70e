"""An xarray array or data set, under the CF conventions."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.calendar import Calendar, holds_times, time_positions
from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.arrays import OWN_COORDINATES, Axis, is_counter, placed
from bayescale.io.dates import durations
from bayescale.io.names import is_coordinate, suggests
from bayescale.io.source import ONE_RECORD, Reading, ReadOptions, pick_array
from bayescale.io.table import Table
from bayescale.io.text import CUT_OUT

#: What netCDF leaves in cells that were never written, where a variable names no fill value of its own.
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "longitude"),
    "y": ("projection_y_coordinate", "latitude"),
    "z": ("altitude", "height"),
    "depth": ("depth",),
}
_SINCE = re.compile(r"(\w+) since .+")


def _unpacked(array: Any) -> Any:
    """If it was opened with its packing left in place."""
    import xarray as xr

    if not set(_PACKING) & set(array.attrs):
        return array
    decoded = xr.decode_cf(xr.Dataset({"packed": array.variable}), decode_times=False, decode_timedelta=False)
    return xr.DataArray(decoded["packed"].variable, array.coords, name=array.name)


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
    unit = str(coordinate.attrs.get("units", ""))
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


def _role(name: str, variable: Any) -> str | None:
    """The coordinate that a variable is, by its attributes or else its name."""
    axis = str(variable.attrs.get("axis", "")).casefold()
    standard = str(variable.attrs.get("standard_name", ""))
    for role, names in _STANDARD_NAMES.items():
        if standard in names or axis == role:
            return role
    return next((role for role in _STANDARD_NAMES if is_coordinate(name, role)), None)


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
    return not counts or _role(dim, array[dim]) is not None or _is_time(array[dim])


def _as_table(array: Any, values: np.ndarray, others: dict[str, Any], options: ReadOptions, label: str) -> Table:
    """A row for each value, beside every variable that may place or label it."""
    columns = []
    names = []
    units = []
    for name, variable in others.items():
        cells, unit = _decoded(variable)
        spread = variable.variable.to_base_variable().copy(data=cells).set_dims(dict(array.sizes))
        columns.append(spread.transpose(*array.dims).to_numpy().ravel())
        role = _role(name, variable)
        # The table's columns are chosen by name, so one that is known only by its attributes takes its role's.
        by_name = role is None or is_coordinate(name, role) or options.coords is not None or role in others
        names.append(name if by_name else str(role))
        units.append(unit)
    frame = pd.DataFrame(dict(enumerate([*columns, values.ravel()])))
    names.append(str(array.name or "value"))
    units.append(str(array.attrs.get("units", "")))
    return Table(label, frame, names, units, value=len(names) - 1)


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


def _axis(array: Any, dim: str) -> tuple[Axis, Calendar | None]:
    if dim not in array.coords:
        return Axis(str(dim)), None
    values, unit = _decoded(array[dim])
    times = values if holds_times(values) else array.indexes.get(dim)
    if holds_times(times):
        positions, unit, calendar = time_positions(times)
        return Axis(str(dim), positions, unit), calendar
    return Axis(str(dim), values.astype(float) if values.dtype.kind in "fiu" else None, unit), None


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
    array = _unpacked(array).squeeze(drop=True)
    notes: list[str] = []
    if others := _auxiliaries(source, array, options):
        table = _as_table(array, _valid_values(array, notes), others, options, label)
        table.notes += notes
        return table

    group = _record_dimension(array, options.group, label)
    if group is not None:
        array = array.transpose(group, ...)
        notes.append(f"Records: one for each {group}.")
    dims = [dim for dim in array.dims if dim != group]
    if options.spacing is not None and all(dim in array.coords and array[dim].dtype.kind in "fiu" for dim in dims):
        raise InputError(OWN_COORDINATES)
    found = [_axis(array, dim) for dim in dims]
    labels = None if group is None else _decoded(array[group])[0]
    reading = placed(_valid_values(array, notes), [axis for axis, _ in found], options, labels)
    reading.parts |= {"name": str(array.name or "value"), "unit": str(array.attrs.get("units", ""))}
    reading.notes += notes
    if "coords" in reading.parts or "spacing" in reading.parts:
        reading.calendar = found[0][1]
        reading.notes += [calendar.note(axis.name) for axis, calendar in found if calendar]
    return reading
