"""One entry for every file and object that can hold a field."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.data.projection import parsed_crs, unwrapped
from bayescale.data.screen import repeated_positions, suspect_values
from bayescale.errors import InputError, choice, whole
from bayescale.io.cells.table import Table
from bayescale.io.cleaning import error_size, logarithm, null_codes, summed, whole_log, within_interval, without_nulls
from bayescale.io.covariates import asked_covariates, covariate_warnings, without_null_codes
from bayescale.io.formats import open_file
from bayescale.io.formats.las import from_lasio
from bayescale.io.grids.arrays import reshaped
from bayescale.io.grids.labelled import from_xarray
from bayescale.io.limits import bounded, checked_bounds, limit_notes, pile_warnings
from bayescale.io.source import ONE_RECORD, Reading, ReadOptions, checked_options
from bayescale.io.tables.columns import select
from bayescale.io.tables.objects import from_pandas

_UNNAMED = ("", "well", "unknown", "none", "nan")  # what templates leave in a header


def read(
    source: Any,
    value: str | int | None = None,
    *,
    coords: str | Sequence[str | int] | None = None,
    group: str | None = None,
    transform: str | None = None,
    spacing: float | Sequence[float] | None = None,
    interval: tuple[Any, Any] | None = None,
    null: float | str | Sequence[float | str] | None = None,
    shape: Sequence[int] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    error: str | float | None = None,
    crs: Any = None,
    encoding: str | None = None,
    censored: str | None = None,
    floor: float | None = None,
    ceiling: float | None = None,
    covariates: Any = None,
) -> Field:
    """Read a log, a grid or scattered points.

    Parameters
    ----------
    source
        The path of a LAS, GEF, delimited, xlsx, Geo-EAS, SGeMS, ESRI ASCII, Surfer, GRDECL, TIFF, MATLAB,
        .npy, .npz or netCDF file; or a NumPy, pandas, xarray or lasio object.
    value
        The column, by name in any letter case or by number from 1.
    coords
        The columns of the coordinates. They are otherwise found by their usual names, or as dates.
    group
        The column whose labels are independent records, or "none" for one record. It is otherwise
        found by its name, or by positions that start again.
    transform
        "log" (natural), or "cumsum" for a record that is itself a noise: it is centred, then summed.
    spacing
        The step, where the source has no coordinates.
    interval
        The least and greatest depth (or first coordinate) to keep, or the first and last date. A fit still learns the
        tool from the whole of a log.
    null
        Codes that mean missing. Giving any, or an empty list, turns off the guess of undeclared nulls.
    shape
        The size of a grid whose file does not give it.
    decimal
        "." or ",", where the text is ambiguous.
    sheet
        The sheet of a workbook, or the data set of a LAS file.
    date_order
        "dmy", "mdy" or "ymd", where dates are ambiguous.
    error
        The name of the column or variable that has each value's standard error. Or one for all: a number in the
        values' unit, or a share of each value, such as "5%". `transform="log"` divides each by its value.
    crs
        The map's reference system, such as "EPSG:32631", if the source names none or a wrong one. With "EPSG:4326",
        x and y are longitude and latitude.
    encoding
        Of a text file that is not in UTF-8, UTF-16 or Windows' Western cp1252; "cp1250", for example.
    censored
        The column that marks the values that are only limits, with signs such as < and >, or -1 and 1. A cell such as
        "<0.01" needs none.
    floor
        The least that the property can be, such as 0. A value there is fitted as a limit, and no draw is below it.
    ceiling
        Likewise the greatest. Both are in the file's unit, before any transform.
    covariates
        For the `mean` of a fit: a list of other columns, curves or variables of the source. A `Field` or a
        `pathlib.Path` in it is a raster or another log, which is looked up by position. A dict gives those by name.

    Returns
    -------
    Field
        The values, with `notes` on what was decided and `warnings` of what is suspect.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayescale as bs
    >>> table = pd.DataFrame({"Depth (m)": [10.0, 10.5, 11.0], "Phi": [0.21, 0.24, 0.19]})
    >>> bs.read(table, value="phi")  # or bs.read("well.las", value="NPHI")
    <Field Phi: 3 values, 1-D, step 0.5 m, 1 record(s)>
    """
    if transform is not None:
        choice("transform", transform, ("log", "cumsum"))
    shape = None if shape is None else [whole("Each size in shape", n) for n in np.atleast_1d(shape).tolist()]
    codes, words = null_codes(null)
    size = error_size(error)
    if not isinstance(censored, str | int | None):
        raise InputError("censored is not the name of a column; to give an array, use Field(..., censored=).")
    bounds = checked_bounds(floor, ceiling)
    own, others = asked_covariates(covariates)
    options = checked_options(
        covariates=own,
        value=value,
        coords=coords,
        group=group,
        spacing=spacing,
        shape=shape,
        decimal=decimal,
        sheet=sheet,
        date_order=date_order,
        null_words=words,
        error=None if size or error is None else str(error),
        encoding=encoding,
        censored=None if censored is None else str(censored),
    )
    opened = _open(source, options)
    reading = select(opened, options) if isinstance(opened, Table) else _checked_array(opened, options)
    parts = reading.parts
    if options.error is not None and "error" not in parts:
        parts["error"] = _other_variable(source, options, options.error, parts["values"])
        if parts["error"] is None:
            raise InputError(f"There is no array {options.error!r} beside the values; give --error one number for all.")
    errors = parts.pop("error", None)
    notes = reading.notes
    warnings = reading.warnings
    if "covariates" not in parts:
        parts["covariates"] = {name: _covariate_array(source, options, name, parts["values"]) for name in own}
    parts["covariates"] = without_null_codes(parts["covariates"], null, warnings)
    for name, other in others.items():
        parts["covariates"][name] = _covariate_in(other, name) if isinstance(other, str | Path) else other
    warnings += covariate_warnings(parts["covariates"])
    if "coords" not in parts and "spacing" not in parts:
        parts["spacing"] = spacing
        if spacing is None:
            notes.append("No spacing is given, so lengths are in steps.")
    if crs is not None:
        parts["crs"] = crs
    data = without_nulls(Field(**parts), codes, reading.nulls, null is None, warnings)
    notes += _map_notes(data)
    if interval is not None:
        part, entries = within_interval(data, interval, notes)
        errors = None if errors is None else np.ma.ravel(errors)[entries]
        data = replace(part, _whole=whole_log(data, part, transform))
    data = bounded(data, bounds, warnings)
    notes += limit_notes(data)
    warnings += pile_warnings(data)
    if error is not None:
        data = replace(data, error=size.of(data.values) if size else errors)
    if transform == "log":
        data = logarithm(data, warnings)
    warnings += [*data.warnings, *suspect_values(data, transform is not None), *repeated_positions(data)]
    if transform == "cumsum":
        data = summed(data, warnings)
    return replace(data, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)), site=_site(source, opened))


def _map_notes(data: Field) -> list[str]:
    projection = data._reference.projection
    if projection is None:
        return [f"The reference system is {parsed_crs(data.crs).name}."] if data.crs else []
    kind = "equirectangular" if projection.is_linear else "azimuthal equidistant"
    return [
        f"Positions are in degrees ({parsed_crs(data.crs).name}), and lengths are in metres, by the {kind} projection "
        f"about longitude {unwrapped(projection.longitude, projection.west + 180):.6g}, latitude "
        f"{projection.latitude:.6g}."
    ]


def _other_variable(source: Any, options: ReadOptions, name: str, values: Any) -> Any:
    """From a source that holds several arrays. None if it has only the `values`."""
    other = _open(source, options._replace(value=name, error=None))
    found = None if isinstance(other, Table) else _checked_array(other, options).parts["values"]
    return None if found is None or np.array_equal(found, values, equal_nan=True) else found


def _covariate_array(source: Any, options: ReadOptions, name: str, values: Any) -> np.ndarray:
    if (found := _other_variable(source, options, name, values)) is None:
        raise InputError(f"There is no array {name!r} beside the values; give that covariate as a file or a Field.")
    return np.ma.filled(np.ma.array(found, dtype=float), np.nan)


def names_held(path: str | Path, names: Sequence[str], options: ReadOptions) -> list[str]:
    """Those of these that are columns, curves or variables of a file."""

    def is_variable(name: str) -> bool:
        try:
            found = open_file(path, options._replace(value=name))
        except InputError:
            return False
        return isinstance(found, Reading) and str(found.parts.get("name", "")).casefold() == name.casefold()

    try:
        opened = open_file(path, options)
    except InputError:  # it may hold several arrays. If it is faulty, reading it will say so
        opened = Reading({})
    if isinstance(opened, Table):
        return [name for name in names if opened.column_named(name, "--mean") is not None]
    return list(filter(is_variable, names))


def _covariate_in(path: str | Path, name: str) -> Field:
    """The column or the variable of that name, or else the only one that the file has."""
    return read(path, next(iter(names_held(path, [name], ReadOptions())), None))


def _site(source: Any, opened: Table | Reading) -> str:
    named = " ".join(opened.site.split()) if isinstance(opened, Table) else ""
    if named.casefold() not in _UNNAMED:
        return named
    return Path(source).stem if isinstance(source, str | Path) else ""


def _open(source: Any, options: ReadOptions) -> Table | Reading:
    if isinstance(source, str | Path):
        return open_file(source, options)
    if isinstance(source, pd.Series | pd.DataFrame):
        return from_pandas(source, options)
    if hasattr(source, "curves"):
        return from_lasio(source)
    if hasattr(source, "dims"):
        return from_xarray(source, options, "The xarray object")
    return Reading({"values": source})


def _checked_array(reading: Reading, options: ReadOptions) -> Reading:
    """With the user's shape, if it has no positions of its own."""
    parts = reading.parts
    if options.coords is not None or (options.group not in (None, ONE_RECORD) and parts.get("groups") is None):
        raise InputError("An array has no columns; leave out --coords and --group, or give a table.")
    if options.censored is not None:
        raise InputError("An array has no column of flags; give --floor or --ceiling, or use Field(..., censored=).")
    if options.shape and tuple(size for size in options.shape if size > 1) != np.shape(parts["values"]):
        if "spacing" in parts or "coords" in parts:
            raise InputError("The data have their own size and positions; leave out --shape.")
        parts["values"] = reshaped(np.asanyarray(parts["values"]), options.shape, False, "The array")
        parts.pop("_reference", None)
    return reading
