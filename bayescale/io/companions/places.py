"""A table of positions with no values, such as planned boreholes, in the axes of the data that were fitted."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayescale.data.axes import (
    EAST,
    NORTH,
    TIME,
    Axis,
    Fixed,
    axis_named,
    counts_backward,
    index_of,
    map_pair,
    xyz_order,
)
from bayescale.data.field import Field, layout_of
from bayescale.data.matching import counterparts, in_axes_of
from bayescale.data.names import bare, suggests
from bayescale.data.reference import are_unlike
from bayescale.data.units import METRES_IN_A_DEGREE, factor, is_length
from bayescale.errors import InputError
from bayescale.io.cells.table import Table
from bayescale.io.cleaning import null_codes
from bayescale.io.covariates import covariate_column, without_null_codes
from bayescale.io.formats import open_file
from bayescale.io.source import ReadOptions
from bayescale.io.tables.coordinates import Columns, Coordinate

_Result = TypeVar("_Result")
#: What could be a position, by the columns that it is made from.
_Candidates = dict[tuple[int, ...], Axis]
_LABEL = re.compile(r"|unnamed0|index|(point|site|station|sample|object|f)?(id|no|nr|number|name|label)")
#: Or an empty cell. It has no leading zero, and no more digits than a float keeps.
_PLAIN_NUMBER = r"|-?(0|[1-9]\d{0,14})(\.\d+)?"
_UNIT_OF_DEPTHS = re.compile(r"(depth|md|tvd|top|elev(ation)?)?(units?|uom)")
_ASIDE = 0.01  # of the data's extent: how far off a borehole or a section a position may lie, as by rounding


class Places(NamedTuple):
    positions: np.ndarray  #: a row for each of the table's, with NaN where it has no position
    labels: pd.DataFrame  #: the table's other columns
    warnings: list[str]
    covariates: dict[str, np.ndarray]  #: those of the data's that are among the columns
    as_grid: bool = False  #: whether the result is wanted on the lattice that the positions lie on


def columns_of(table: Table, options: ReadOptions) -> Columns:
    """Of a table that goes with the data.

    A column such as "Depth unit" speaks for the depths that name none. In a table of tops, "Unit" may name rocks.
    """
    for column, name in enumerate(table.names):
        if is_length(name) and not table.units[column]:  # a column headed only "ft"
            table.units[column] = name
    for column, name in enumerate(table.names):
        units = sorted(set(table.labels(column).tolist()) - {""}) if _UNIT_OF_DEPTHS.fullmatch(bare(name)) else []
        if not units or not all(map(is_length, units)):
            continue
        if are_unlike(units):
            raise InputError(f"{name} in {table.source} has several units ({', '.join(units)}); convert them to one.")
        for other, unit in enumerate(table.units):
            axis = axis_named(table.names[other], unit)
            if not axis.unit and axis.role not in (EAST, NORTH, TIME):
                table.units[other] = units[0]
    return Columns(table, set(), options)


def second_table(path: Path, options: ReadOptions, use: Callable[[Table, ReadOptions], _Result]) -> _Result:
    """What `use` makes of a file that goes with the data.

    The user's options may be meant for the data alone, so a file that they do not suit is read without them.
    """

    def attempt(given: ReadOptions) -> _Result:
        table = open_file(path, given._replace(verbatim=True))
        if not isinstance(table, Table):
            raise InputError(f"{path.name} is a grid, not a table; give a table with a row for each position.")
        table.nulls += tuple(null_codes(list(given.null_words))[0])
        return use(table, given)

    try:
        return attempt(options)
    except InputError as error:
        if options.coords is not None:  # given only where they are this file's
            raise
        try:
            return attempt(ReadOptions())
        except InputError:
            raise error from None


def _is_label(table: Table, column: int) -> bool:
    return _LABEL.fullmatch(bare(table.names[column])) is not None or suggests(table.names[column], "record")


def _candidates(columns: Columns) -> _Candidates:
    """No cell is converted yet."""
    table = columns.table
    found: _Candidates = {}
    for k, name in enumerate(table.names):
        if columns.is_date(k):
            found[k,] = axis_named("date")._replace(name=name)
        elif table.is_numeric(k):
            found[k,] = axis_named(name, table.units[k]) if table.named else Axis(name)
    if between := columns.midpoints(columns.free):
        found = {key: axis for key, axis in found.items() if key[0] not in between.columns}
        found[between.columns] = between.axis._replace(name="sample depth")  # after any plain depth
    return found


def _matched(columns: Columns, candidates: _Candidates, data: Field, warnings: list[str]) -> list[tuple[int, ...]]:
    """The columns for each axis of the data: by name or role, and otherwise in the order x, y, z."""
    table = columns.table
    axes = data._axes
    keys = list(candidates)
    if isinstance(columns.options.coords, str):
        keys = [(table.find(name, "--coords"),) for name in table.split_names(columns.options.coords)]
        if len(keys) != data.dim:
            raise InputError(f"The fit is {data.dim}-D, but --coords names {len(keys)} column(s); give {data.dim}.")
    given = [candidates.get(key, Axis("")) for key in keys]
    found = [None if k is None else keys[k] for k in counterparts(axes, given)]
    unmatched = [k for k in xyz_order(axes) if found[k] is None]
    spare = [key for key in keys if key not in found]
    if len(spare) > len(unmatched):
        spare = [key for key in spare if not _is_label(table, key[0])]
    if unmatched and len(spare) != len(unmatched):
        wanted = ", ".join(axes[k].name for k in xyz_order(axes))
        raise InputError(
            f"The fit is {data.dim}-D, but {table.source} has {len(keys)} column(s) of positions; give it "
            f"{data.dim}, or name them {wanted}."
        )
    for k, key in zip(unmatched, spare, strict=False):
        found[k] = key
    is_plain = data.dim == 1 or (not table.named and unmatched == sorted(unmatched))
    if unmatched and not is_plain:
        listed = table.listing([key[0] for key in spare])
        warnings.append(
            f"The columns {listed} of {table.source} are taken as {', '.join(axes[k].name for k in unmatched)}."
        )
    return [key for key in found if key]


def _signed_as_the_data(coordinate: Coordinate, data: Field, axis: int) -> Coordinate:
    """A fit from an earlier release, or of a Field made by hand, may still count degrees west or south."""
    if not coordinate.is_negated:
        return coordinate
    own = data._axes[axis]
    along = data._along(axis)
    is_unprojected = own.is_angle and data._reference.projection is None and along.min() > 0
    if is_unprojected or counts_backward(own, along):
        return coordinate._replace(values=-coordinate.values)
    return coordinate


def _as_given(coordinate: Coordinate, wanted: Axis) -> tuple[Axis, np.ndarray]:
    """A column whose name says nothing, or something else, is the wanted axis in the column's own unit."""
    if coordinate.dates is not None and wanted.calendar is not None:
        return wanted, wanted.calendar.positions(coordinate.dates)
    given = axis_named(coordinate.name, coordinate.unit, coordinate.calendar)
    is_counterpart = counterparts([wanted], [given]) == [0]
    return given if is_counterpart else given._replace(name=wanted.name, role=wanted.role), coordinate.values


def _farthest(columns: Columns, column: int, given: Axis, fixed: Fixed, data: Field) -> float | None:
    """The position in a column that lies farthest off the data, if any lies off them."""
    if given.is_angle != fixed.axis.is_angle:
        return None
    values = columns.coordinate(column).values * (factor(given.unit, fixed.axis.unit) or 1.0)
    aside = _ASIDE * layout_of(data).extents.max() / (METRES_IN_A_DEGREE if given.is_angle else 1)
    distances = np.nan_to_num(np.abs(values - fixed.position))
    return float(values[distances.argmax()]) if distances.max() > fixed.size / 2 + aside else None


def _check_beside(columns: Columns, candidates: _Candidates, used: set[int], data: Field, warnings: list[str]) -> None:
    """The data say nothing of places off their own line or plane, which would be taken for places on it."""
    source = columns.table.source
    spare = [(key[0], axis) for key, axis in candidates.items() if len(key) == 1 and key[0] not in used]
    axes = [axis for _, axis in spare]
    along = ", ".join(data.axes)
    for fixed in data._reference.fixed:
        (number,) = counterparts([fixed.axis], axes)
        if number is None or (farthest := _farthest(columns, *spare[number], fixed, data)) is None:
            continue
        problem = (
            f"The data all lie at {fixed.axis.name} = {fixed.position:.10g}, so the fit is only along {along}, but "
            f"{source} has a position at {fixed.axis.name} = {farthest:.10g}"
        )
        if fixed.axis.role in (EAST, NORTH):
            raise InputError(f"{problem}; give positions on the data's own line, or fit data from several places.")
        warnings.append(f"{problem}. It is predicted as if it lay at the data's level.")
    is_known = index_of([*data._axes, *(one.axis for one in data._reference.fixed)], EAST, NORTH) is not None
    if not is_known and map_pair(axes):
        warnings.append(
            f"The fit is only along {along}, so the places on the map in {source} are not used: every position is "
            "predicted as if it lay on the data's own line."
        )


def _label(table: Table, column: int) -> np.ndarray:
    """Numbers if it is plainly those, and otherwise text, so that a name such as 007 stays."""
    cells = table.frame.iloc[:, column]
    text = pd.Series(table.labels(column))
    if cells.dtype.kind in "fiu":
        return np.asarray(cells.to_numpy(float, na_value=np.nan) if cells.hasnans else cells.to_numpy())
    are_numbers = (text != "").any() and text.str.fullmatch(_PLAIN_NUMBER).all()
    if are_numbers and not _is_label(table, column):
        return np.asarray(pd.to_numeric(text).to_numpy())
    return text.to_numpy(str)


def places_in(table: Table, options: ReadOptions, data: Field) -> Places:
    columns = columns_of(table, options)
    warnings: list[str] = []
    named = {name: table.column_named(name, "--at") for name in data.covariates or ()}
    found = {name: covariate_column(table, k, options.null_words) for name, k in named.items() if k is not None}
    covariates = without_null_codes(found, list(options.null_words) or None, warnings)
    candidates = {key: axis for key, axis in _candidates(columns).items() if key[0] not in named.values()}
    keys = _matched(columns, candidates, data, warnings)
    pairs = []
    for axis, key in enumerate(keys):
        coordinate = columns.coordinate(key[0]) if len(key) == 1 else columns.midpoints(key)
        assert coordinate is not None
        pairs.append(_as_given(_signed_as_the_data(coordinate, data, axis), data._axes[axis]))
    given = np.column_stack([values for _, values in pairs])
    positions = in_axes_of(data, [axis for axis, _ in pairs], given, "", table.source, warnings)
    lacking = np.isnan(positions).any(1)
    if lacking.all():
        raise InputError(f"No row of {table.source} has a whole position; give {', '.join(data.axes)} for each.")
    if lacking.any():
        warnings.append(f"{lacking.sum():,} row(s) of {table.source} have no position, so their results are empty.")
    used = {column for key in keys for column in key}
    _check_beside(columns, candidates, used, data, warnings)
    # A column that was converted stays, so that the user can find each row again.
    same = (k for k in range(data.dim) if np.array_equal(given[:, k], positions[:, k], equal_nan=True))
    left_out = {keys[k][0] for k in same if len(keys[k]) == 1}
    kept = [k for k in range(len(table.names)) if k not in left_out and table.frame.iloc[:, k].notna().any()]
    labels = pd.DataFrame({k: _label(table, k) for k in kept}, range(len(positions)))
    labels.columns = [table.names[k] if table.named and table.names[k] else f"column_{k + 1}" for k in kept]
    return Places(positions, labels, list(dict.fromkeys([*table.warnings, *warnings])), covariates)


def read_places(path: Path, options: ReadOptions, data: Field) -> Places:
    return second_table(path, options, partial(places_in, data=data))
