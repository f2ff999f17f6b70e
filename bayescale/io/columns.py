"""Choose the value, coordinate and group columns of a table."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bayescale.data.screen import undeclared_nulls
from bayescale.errors import InputError
from bayescale.io.source import Parts
from bayescale.io.table import Table, split_unit

_ROLES = {
    "depth": ("depth", "dept", "md", "tvd", "tvdss", "tiefe", "teufe", "profondeur", "profundidad", "diepte"),
    "x": ("x", "east", "easting", "xcoord", "utmx", "lon", "longitude"),
    "y": ("y", "north", "northing", "ycoord", "utmy", "lat", "latitude"),
    "z": ("z", "elevation", "elev", "zcoord"),
    "along": ("distance", "position", "time", "year"),
}
_LENGTHS = ("m", "cm", "mm", "km", "ft", "feet")
_MATRIX_WIDTH = 8  # a table with no header and this many columns is a grid


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", split_unit(name)[0].casefold())


def _with_role(table: Table, role: str, taken: set[int]) -> int | None:
    free = [i for i in range(len(table.names)) if i not in taken]
    for place in (0, -1):
        for word in _ROLES[role]:
            # "md" and single letters at the end of a name are more often units than coordinates.
            usable = place == 0 or len(word) > 2 or role in ("x", "y")
            found = [i for i in free if usable and _words(table.names[i])[place:][:1] == [word]]
            if found := [i for i in found if table.is_numeric(i)]:
                return min(found, key=lambda i: len(_words(table.names[i])))
    return None


def _coordinates(table: Table, taken: set[int]) -> list[int]:
    if table.index is not None:
        return [table.index]
    if not table.named:
        steps = np.diff(table.numbers(0)) if len(table.names) == 2 and 0 not in taken else np.array([np.nan])
        return [0] if (steps > 0).all() or (steps < 0).all() else []
    depth, x, y, z, along = (_with_role(table, role, taken) for role in _ROLES)
    if x is not None and y is not None and depth is not None:
        # A well's own path is a log along its depth; several wells repeat their depths.
        depths = table.numbers(depth)
        steps = np.diff(depths)
        if (steps > 0).all() or (steps < 0).all():
            return [depth]
    spatial = [i for i in (x, y, depth if z is None else z) if i is not None]
    if x is not None and (len(spatial) > 1):
        return [i for i in spatial if table.frame.iloc[:, i].nunique() > 1] or spatial[:1]
    return [i for i in (depth, z, x, y, along) if i is not None][:1]


def _length_unit(table: Table, columns: list[int]) -> str:
    units = []
    for i in columns:
        last = _words(table.names[i])[1:][-1:]
        units.append(table.units[i] or (last[0] if last and last[0] in _LENGTHS else ""))
    if len({unit.casefold() for unit in units if unit}) > 1:
        table.warnings.append(f"The coordinates have different units ({', '.join(units)}); none is converted.")
        return ""
    return units[0]


def _value_column(table: Table, taken: set[int]) -> int:
    free = [i for i, name in enumerate(table.names) if i not in taken and table.is_numeric(i)]
    free = [i for i in free if table.names[i].casefold() not in ("", "unnamed: 0", "index")] or free
    if len(free) != 1:
        more = "" if table.named else " Name the position columns with --coords, or a matrix with --shape."
        raise InputError(
            f"{table.source} has {len(free)} columns that could be the value; "
            f"give --value one of: {table.listing(free or None)}.{more}"
        )
    return free[0]


def reshaped(values: np.ndarray, shape: Sequence[int], x_fastest: bool, source: str) -> np.ndarray:
    if math.prod(shape) != values.size:
        raise InputError(
            f"{source} has {values.size:,} values, but the shape {'×'.join(map(str, shape))} needs "
            f"{math.prod(shape):,}; correct --shape, or copy the file again if it is cut short."
        )
    return values.reshape(shape, order="F" if x_fastest else "C").squeeze()


def select(
    table: Table,
    value: str | int | None,
    coords: Sequence[str | int] | None,
    group: str | None,
    shape: Sequence[int] | None,
    null_words: Sequence[str],
) -> Parts:
    """The arguments of a `Field` from a table."""
    width = len(table.names)
    shape = shape or table.shape
    if not table.named and value is None and coords is None and width > 1 and (shape or width >= _MATRIX_WIDTH):
        matrix = np.stack([table.numbers(i, null_words) for i in range(width)], 1)
        table.notes.append(f"Read as a matrix of {len(matrix)} rows (the first axis) and {width} columns.")
        return {"values": reshaped(matrix, shape or matrix.shape, False, table.source)}
    column = None if value is None else table.find(value, "--value")
    by = None if group is None else table.find(group, "--group")
    taken = {i for i in (column, by) if i is not None}
    if coords is not None:
        axes = [table.find(name, "--coords") for name in coords]
    else:
        axes = [] if shape or width == 1 else _coordinates(table, taken)
        axes = axes[:-1] if column is None and len(axes) == width else axes
    if by is None:
        usual = ["realization"] + (["well", "well name", "uwi"] if len(axes) == 1 else [])
        by = next((i for i in range(width) if " ".join(_words(table.names[i])) in usual and i != column), None)
    if column is None:
        column = _value_column(table, {*axes, *([] if by is None else [by])})
    if column in axes or len(set(axes)) < len(axes):
        raise InputError(f"A column is used twice among the value and the coordinates ({table.listing(axes)}); "
                         "choose different ones with --value and --coords.")  # fmt: skip
    values = table.numbers(column, null_words)
    name = split_unit(table.names[column])[0] if table.named else "value"
    parts: Parts = {"values": values, "name": name or "value", "unit": table.units[column]}
    if shape and not axes:
        if by is not None:
            raise InputError("A grid given by --shape is one record; leave out --group, or give --coords.")
        return parts | {"values": reshaped(values, shape, table.gslib, table.source)}
    if table.gslib and not axes and coords is None:
        raise InputError(
            f"{table.source} gives neither coordinates nor its size; give --shape NX,NY[,NZ] for its "
            f"{len(values):,} values, or --coords."
        )
    placed = np.ones(len(values), bool)
    if axes:
        columns = [table.numbers(i, null_words) for i in axes]
        positions = np.stack([np.where(np.isin(x, undeclared_nulls(x, False)), np.nan, x) for x in columns], 1)
        placed &= np.isfinite(positions).all(1)
        names = tuple(split_unit(table.names[i])[0] if table.named else "position" for i in axes)
        parts |= {"coords": positions, "axes": names, "length_unit": _length_unit(table, axes)}
        table.notes.append(f"Coordinates: {table.listing(axes)}.")
        if any(_words(name)[:1] in (["lon"], ["longitude"]) for name in names):
            table.warnings.append("Longitude and latitude are taken as lengths; project them for true distances.")
    if by is not None:
        parts["groups"] = table.labels(by)
        placed &= parts["groups"] != ""
        table.notes.append(f"Records: one for each {table.names[by]}.")
    if lost := int((np.isfinite(values) & ~placed).sum()):
        table.warnings.append(f"{lost} value(s) have no position or no group, and are left out.")
    return parts | {key: parts[key][placed] for key in ("values", "coords", "groups") if key in parts}
