"""One entry for every file and object that can hold a field."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.data.screen import repeated_positions, suspect_values
from bayescale.errors import InputError, choice, whole
from bayescale.io.cleaning import logarithm, null_codes, summed, within_interval, without_nulls
from bayescale.io.columns import reshaped, select
from bayescale.io.formats import open_file
from bayescale.io.formats.las import las_table
from bayescale.io.objects import from_pandas, from_xarray
from bayescale.io.source import Parts, ReadOptions
from bayescale.io.table import Table


def read(
    source: Any,
    value: str | int | None = None,
    *,
    coords: str | Sequence[str | int] | None = None,
    group: str | None = None,
    transform: str | None = None,
    spacing: float | Sequence[float] | None = None,
    interval: tuple[float, float] | None = None,
    null: float | str | Sequence[float | str] | None = None,
    shape: Sequence[int] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Field:
    """Read a log, a grid or scattered points.

    Parameters
    ----------
    source
        The path of a LAS, delimited, xlsx, Geo-EAS, SGeMS, .npy, .npz or netCDF file; or a NumPy,
        pandas, xarray or lasio object.
    value
        The column, by name in any letter case or by number from 1.
    coords
        The columns of the coordinates. They are otherwise found by their usual names.
    group
        The column whose labels are independent records.
    transform
        "log" (natural), or "cumsum" for a record that is itself a noise: it is centred, then summed.
    spacing
        The step, where the source has no coordinates.
    interval
        The least and greatest depth (or first coordinate) to keep.
    null
        Codes that mean missing. Giving any, or an empty list, turns off the guess of undeclared nulls.
    shape
        The size of a grid whose file does not give it.
    decimal
        "." or ",", where the text is ambiguous.
    sheet
        The sheet of a workbook.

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
    if decimal is not None:
        choice("decimal mark", decimal, (".", ","))
    if transform is not None:
        choice("transform", transform, ("log", "cumsum"))
    shape = None if shape is None else [whole("Each size in shape", n) for n in np.atleast_1d(shape).tolist()]
    codes, words = null_codes(null)
    opened = _open(source, ReadOptions(value, group, decimal, sheet))
    if isinstance(opened, Table):
        names = coords.split(",") if isinstance(coords, str) else coords
        parts = select(opened, value, names, group, shape, words)
        notes = opened.notes
        warnings = opened.warnings
        if "coords" not in parts and spacing is None and parts["values"].ndim == 1 < len(opened.names):
            warnings.append("No coordinate column was found, so the rows are taken as evenly spaced; name one "
                            "with --coords, or give --spacing.")  # fmt: skip
    else:
        parts = opened
        notes = []
        warnings = list(opened.pop("warnings", ()))
        if coords is not None or (group is not None and "groups" not in parts):
            raise InputError("An array has no columns; leave out --coords and --group, or give a table.")
        if shape:
            parts["values"] = reshaped(np.asanyarray(parts["values"]), shape, False, "The array")
    if spacing is not None:
        if "coords" in parts or "spacing" in parts:
            raise InputError("The data have their own coordinates; leave out --spacing.")
        parts["spacing"] = spacing
    elif "coords" not in parts and "spacing" not in parts:
        notes.append("No spacing is given, so lengths are in steps.")
    data = Field(**parts)
    data = without_nulls(data, codes, null is None, warnings)
    if interval is not None:
        data = within_interval(data, interval)
    if transform == "log":
        data = logarithm(data)
    warnings += [*data.warnings, *suspect_values(data, transform is not None), *repeated_positions(data)]
    if transform == "cumsum":
        data = summed(data, warnings)
    return replace(data, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)))


def _open(source: Any, options: ReadOptions) -> Table | Parts:
    if isinstance(source, str | Path):
        return open_file(source, options)
    if isinstance(source, pd.Series | pd.DataFrame):
        return from_pandas(source, options)
    if hasattr(source, "curves"):
        return las_table(source, "the LAS object")
    if hasattr(source, "dims"):
        return from_xarray(source, options, "The xarray object")
    return {"values": source}
