"""One entry for every file and object that can hold a field."""

import math
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field, Record, as_field, layout_of
from bayescale.data.screen import suspect_values, undeclared_nulls
from bayescale.errors import InputError, choice, whole
from bayescale.io.columns import reshaped, select
from bayescale.io.formats import netcdf as arrays
from bayescale.io.formats.delimited import read_delimited, read_spreadsheet
from bayescale.io.formats.las import is_las, las_table, read_las
from bayescale.io.table import Table, split_unit
from bayescale.io.text import decode, existing_file, parsing, unpacked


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
    value, coords, group
        Columns, by name in any letter case or by number from 1. Coordinates are otherwise found by their
        usual names. Each label in `group` is an independent record.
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
    """
    if decimal is not None:
        choice("decimal mark", decimal, (".", ","))
    if transform is not None:
        choice("transform", transform, ("log", "cumsum"))
    shape = None if shape is None else [whole("Each size in shape", n) for n in np.atleast_1d(shape).tolist()]
    codes, words = null_codes(null)
    opened = _open(source, value, group, decimal, sheet)
    if isinstance(opened, Table):
        names = coords.split(",") if isinstance(coords, str) else coords
        parts = select(opened, value, names, group, shape, words)
        notes, warnings = opened.notes, opened.warnings
        if "coords" not in parts and spacing is None and parts["values"].ndim == 1 < len(opened.names):
            warnings.append("No coordinate column was found, so the rows are taken as evenly spaced; name one "
                            "with --coords, or give --spacing.")  # fmt: skip
    else:
        parts, notes, warnings = opened, [], list(opened.pop("warnings", ()))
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
    data = _without_nulls(data, codes, null is None, warnings)
    if interval is not None:
        data = _within(data, interval)
    if transform == "log":
        data = _logarithm(data)
    warnings += [*data.warnings, *suspect_values(data, transform is not None), *_repeats(data)]
    if transform == "cumsum":
        data = _summed(data, warnings)
    return replace(data, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)))


def null_codes(null: Any) -> tuple[list[float], list[str]]:
    codes, words = [], []
    items: Any = [] if null is None else [null] if np.isscalar(null) else null
    for item in items:
        try:
            codes += [float(item), float(np.float32(item))]
        except ValueError:
            words.append(str(item))
    return codes, words


def _open(source: Any, value: Any, group: Any, decimal: str | None, sheet: str | None) -> Table | arrays.Parts:
    if isinstance(source, str | Path):
        return open_file(existing_file(source), value, group, decimal, sheet)
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
        indexed = any(frame.index.names) or frame.index.dtype.kind == "f"
        frame = frame.reset_index(drop=not indexed, allow_duplicates=True)
        names = [str(name) for name in frame.columns]
        table = Table("The table", frame, names, [split_unit(name)[1] for name in names], decimal=decimal)
        table.index = 0 if indexed and source.index.dtype.kind == "f" else None
        return table
    if hasattr(source, "curves"):
        return las_table(source, "the LAS object")
    if hasattr(source, "dims"):
        return arrays.from_xarray(source, value, group, "The xarray object")
    return {"values": source}


def open_file(
    path: Path, value: Any = None, group: Any = None, decimal: str | None = None, sheet: str | None = None
) -> Table | arrays.Parts:
    with path.open("rb") as stream:
        magic = stream.read(8)
    if magic.startswith(b"\x93NUMPY") or path.suffix.lower() in (".npy", ".npz"):
        return arrays.read_numpy(path, value)
    if magic.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        return arrays.read_netcdf(path, value, group)
    if magic.startswith(b"PK\x03\x04"):
        with parsing(path, "a zip archive"), zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{path.name} is an archive; unpack it, or use `bayescale pores` for a volume.")
        return read_spreadsheet(path, sheet, decimal)
    text = decode(unpacked(path), path.name)
    return read_las(text, path.name) if is_las(text) else read_delimited(text, path.name, decimal)


def _without_nulls(data: Field, codes: list[float], guess: bool, warnings: list[str]) -> Field:
    for code in undeclared_nulls(data.values) if guess else ():
        codes = [*codes, code]
        warnings.append(
            f"{np.count_nonzero(data.values == code):,} value(s) of {data.name} are {code:g}, far outside the "
            "rest, and are treated as missing. Give --null to name the null codes yourself."
        )
    null = np.isin(data.values, codes)
    return replace(data, values=np.where(null, np.nan, data.values), warnings=()) if null.any() else data


def _within(data: Field, interval: tuple[float, float]) -> Field:
    if len(interval) != 2:
        raise InputError(f"interval is {interval!r}; give the least and the greatest depth.")
    low, high = sorted(interval)
    if data.coords is not None:
        position = data.coords[:, 0]
    else:
        axis = data.values.ndim - data.dim
        index = np.indices(data.values.shape, sparse=True)[axis]
        if data.groups is not None and axis == 0:
            index = pd.Series(index).groupby(data.groups).cumcount().to_numpy()
        position = index * np.atleast_1d(data.spacing)[0]
    values = np.where((position >= low) & (position <= high), data.values, np.nan)
    if np.isnan(values).all():
        held = np.broadcast_to(position, values.shape)[np.isfinite(data.values)]
        raise InputError(
            f"{data.name} has no values from {low:g} to {high:g}; give an interval within {held.min():g} to "
            f"{held.max():g}."
        )
    return replace(data, values=values, warnings=())


def _logarithm(data: Field) -> Field:
    if count := int((data.values <= 0).sum()):
        raise InputError(
            f"{count} value(s) of {data.name} are zero or negative (the least is {np.nanmin(data.values):g}), so "
            "they have no logarithm; drop --transform log, or name them with --null."
        )
    unit = f"ln {data.unit}" if data.unit else ""
    return replace(data, values=np.log(data.values), name=f"ln {data.name}", unit=unit)


def _summed(data: Field, warnings: list[str]) -> Field:
    layout = layout_of(data)
    if layout.steps is None or data.dim > 1:
        raise InputError("cumsum needs evenly spaced values along a line; drop --transform cumsum.")
    pieces = []
    for record in layout.records:
        centred = record.values - np.nanmean(record.values)
        edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(centred), False])).reshape(-1, 2)
        for index, (start, stop) in enumerate(edges):
            label = record.label if len(edges) == 1 else f"{record.label} part {index + 1}".strip()
            pieces.append(Record(label, np.cumsum(centred[start:stop])))
    if len(pieces) > len(layout.records):
        warnings.append(f"A sum cannot cross a gap, so the data become {len(pieces)} separate records.")
    return replace(as_field(layout._replace(records=tuple(pieces)), data), name=f"cumulative {data.name}")


def _repeats(data: Field) -> list[str]:
    layout = layout_of(data)
    if layout.steps is not None:
        return []
    repeats = sum(len(r.values) - len(np.unique(np.asarray(r.coords), axis=0)) for r in layout.records)
    if repeats > math.ceil(0.2 * data.n):
        return [
            f"{repeats:,} of {data.n:,} positions repeat. If the file holds several records, name the column "
            "that tells them apart with --group; if it has more coordinates, name them with --coords."
        ]
    return []
