"""Choose the value, coordinate and group columns of a table."""

from typing import Any

import numpy as np

from bayescale.data.names import bare, split_unit
from bayescale.data.projection import parsed_crs
from bayescale.data.reference import Reference, says_degrees
from bayescale.errors import InputError
from bayescale.io.cells import dates
from bayescale.io.cells.table import Table
from bayescale.io.covariates import covariate_column
from bayescale.io.grids.arrays import reshaped
from bayescale.io.source import ONE_RECORD, Reading, ReadOptions
from bayescale.io.tables.flags import flags_in, point_out_flags
from bayescale.io.tables.matrix import as_matrix, without_counting_header
from bayescale.io.tables.positions import Coordinate, PositionFinder, announce
from bayescale.io.tables.records import Records, found_records, hole_labels, labelled_by


def _could_be_value(table: Table, taken: set[int]) -> list[int]:
    free = [i for i in range(len(table.names)) if i not in taken]
    return [i for i in free if table.is_numeric(i) and not dates.is_dated(table, i)]


def _value_column(table: Table, taken: set[int], unlikely: set[int]) -> int:
    free = _could_be_value(table, taken)
    free = [i for i in free if table.names[i].casefold() not in ("", "unnamed: 0", "index")] or free
    likely = [i for i in free if i not in unlikely] or free
    if len(likely) != 1:
        more = "" if table.named else " Name the position columns with --coords, or a matrix with --shape."
        raise InputError(
            f"{table.source} has {len(free)} columns that could be the value; "
            f"give --value one of: {table.listing(free or None)}.{more}"
        )
    return likely[0]


def _columns_of(axes: list[Coordinate]) -> set[int]:
    return {column for axis in axes for column in axis.columns}


def _group_column(table: Table, group: str | None) -> int | None:
    if group is None or (group == ONE_RECORD and group not in table.names):
        return None
    return table.find(group, "--group")


def _covariate_columns(table: Table, options: ReadOptions, value: int | None, axes: list[Coordinate]) -> dict[str, int]:
    """By name. A formula finds an axis under its own name, so none is repeated here."""
    found = {name: table.find(name, "covariates") for name in options.covariates}
    if value in found.values():
        raise InputError(f"{table.names[value or 0]} is both the value and a covariate; leave it out of the mean.")
    of_axes = {(tuple(one.columns), bare(one.axis.name)) for one in axes}
    return {name: k for name, k in found.items() if ((k,), bare(name)) not in of_axes}


def _placed_rows(table: Table, values: np.ndarray, positions: np.ndarray | None, records: Records | None) -> np.ndarray:
    kept = np.ones(len(values), bool) if positions is None else np.isfinite(positions).all(1)
    if records is not None:
        kept &= records.labels != ""
    if lost := int((np.isfinite(values) & ~kept).sum()):
        table.warnings.append(f"{lost} value(s) have no position or no group, and are left out.")
    return kept


def _meaning_of(coordinates: list[Coordinate], finder: PositionFinder) -> dict[str, Any]:
    """As arguments of `Field`."""
    axes = tuple(one.axis for one in coordinates)
    crs = finder.table.crs
    if crs and says_degrees(axes) and not parsed_crs(crs).is_geographic:  # the system of other columns
        crs = ""
    reference = Reference(axes, finder.fixed_beside(coordinates))
    return {"axes": tuple(axis.name for axis in axes), "crs": crs, "_reference": reference}


def select(table: Table, options: ReadOptions) -> Reading:
    has_roles = options.error is not None or options.censored is not None or options.covariates
    if not has_roles and (matrix := as_matrix(table, options)) is not None:
        return matrix
    without_counting_header(table)
    if table.skipped:
        table.notes.append(
            f"{len(table.skipped)} line(s) above the table are not used, from {table.skipped[0][:40]!r}."
        )
    shape = options.shape or table.shape
    column = table.value if options.value is None else table.find(options.value, "--value")
    by = _group_column(table, options.group)
    of_errors = None if options.error is None else table.find(options.error, "--error")
    if of_errors is not None and of_errors == column:
        raise InputError(f"{table.names[column]} is both the value and its error; give --error another column.")
    of_flags = None if options.censored is None else table.find(options.censored, "--censored")
    taken = {i for i in (column, by, of_errors, of_flags) if i is not None}

    finder = PositionFinder(table, taken, options)
    if options.coords is not None:
        axes = finder.named(options.coords)
    else:
        axes = [] if shape or (len(table.names) == 1 and table.row_labels is None) else finder.found()
        if column is None and axes and not _could_be_value(table, taken | _columns_of(axes)):
            # In x, y, z or in date, depth the last is the value.
            column = axes[-1].columns[0] if len(axes[-1].columns) == 1 and axes[-1].calendar is None else None
            if column is not None:
                taken.add(column)
                axes = axes[:-1] or PositionFinder(table, taken, options).found()
    of_covariates = _covariate_columns(table, options, column, axes)
    taken |= _columns_of(axes) | set(of_covariates.values())
    positions = np.stack([axis.values for axis in axes], 1) if axes else None

    records = None if by is None else labelled_by(table, by, positions)
    if options.group is None:
        candidates = _could_be_value(table, taken)
        only_value = candidates if column is None and len(candidates) == 1 else []
        free = [i for i in range(len(table.names)) if i not in taken and i not in only_value]
        records = found_records(table, free, positions)
    if records is not None and records.column is not None:
        taken.add(records.column)
    if column is None:
        column = _value_column(table, taken, finder.passed_over)

    values, flags = table.values_and_flags(column, options.null_words)
    if of_flags is None:
        point_out_flags(table, column)
    else:
        flags = np.where(flags, flags, flags_in(table, of_flags, values))
    name = split_unit(table.names[column])[0] if table.named else "value"
    reading = Reading({"name": name or "value", "unit": table.units[column]}, table.notes, table.warnings, table.nulls)
    columns = {"values": values} | ({"censored": flags} if flags.any() else {})
    if of_errors is not None:
        columns["error"] = table.numbers(of_errors, options.null_words)
        if (unit := table.units[of_errors]) not in ("", table.units[column]):
            if unit == "%":
                columns["error"] *= np.abs(values) / 100
                table.notes.append(f"{table.names[of_errors]} is taken as a percentage of each value.")
            elif table.units[column]:
                table.warnings.append(
                    f"The errors are in {unit}, and the values in {table.units[column]}; neither is converted."
                )
    covariates = {name: covariate_column(table, k, options.null_words) for name, k in of_covariates.items()}
    if shape and not axes:
        if records is not None:
            raise InputError("A grid given by --shape is one record; give --group none, or give --coords.")
        reading.parts |= {part: reshaped(cells, shape, table.gslib, table.source) for part, cells in columns.items()}
        as_grids = {name: reshaped(cells, shape, table.gslib, table.source) for name, cells in covariates.items()}
        reading.parts["covariates"] = as_grids
        geometry = table.geometry if options.shape is None else {}
        overruled = () if options.spacing is None else ("origin", "spacing")
        reading.parts |= {part: given for part, given in geometry.items() if part not in overruled}
        return reading
    if table.gslib and not axes and options.coords is None:
        raise InputError(
            f"{table.source} gives neither coordinates nor its size; give --shape NX,NY[,NZ] for its "
            f"{len(values):,} values, or --coords."
        )

    kept = _placed_rows(table, values, positions, records)
    reading.parts |= {part: cells[kept] for part, cells in columns.items()}
    reading.parts["covariates"] = {name: cells[kept] for name, cells in covariates.items()}
    if records is not None:
        reading.parts["groups"] = records.labels[kept]
    if positions is not None:
        reading.parts["coords"] = positions[kept]
        reading.parts |= _meaning_of(axes, finder)
        announce(table, axes)
        if len(axes) > 1 and (holes := hole_labels(table, finder.hole_column)) is not None:
            reading.parts["holes"] = holes[kept]
        if table.log_file is not None and records is None and _columns_of(axes) == {0}:
            reading.parts["_log_file"] = table.log_file._replace(column=column)
    elif options.spacing is None and len(table.names) > 1:
        reading.warnings.append(
            "No coordinate column was found, so the rows are taken as evenly spaced; name one with --coords, or "
            "give --spacing."
        )
    return reading
