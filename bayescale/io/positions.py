"""Find the columns of a table that say where each value lies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.calendar import Calendar, holds_times, time_positions
from bayescale.data.nulls import usual_nulls
from bayescale.errors import InputError
from bayescale.io import dates
from bayescale.io.arrays import OWN_COORDINATES
from bayescale.io.names import ROLES, bare, is_coordinate, length_in, suggests, words
from bayescale.io.source import ReadOptions
from bayescale.io.table import Table, split_unit

_STACKED = 0.2  # share of the rows that lie under another, from which the data are taken for boreholes
_THIN = 0.05  # points whose heights span less than this share of their width may lie on a surface
_TURNS = 0.2  # share of the steps that go against the rest, from which a column is no axis of a log
_UNEQUAL_SUPPORT = 2.0  # ratio of the lengths of long and short samples, beyond which their variances differ


class Coordinate(NamedTuple):
    name: str
    unit: str
    values: np.ndarray
    columns: tuple[int, ...]  #: those that it is made from
    calendar: Calendar | None = None


def _backward_share(values: np.ndarray) -> float:
    """Of the steps that do not go the usual way."""
    steps = np.diff(values[np.isfinite(values)])
    return float(1 - max((steps > 0).mean(), (steps < 0).mean())) if len(steps) else 1.0


def _varies(values: np.ndarray) -> bool:
    return pd.Series(values).nunique() > 1


class PositionFinder:
    """`taken` are the columns that have another use."""

    def __init__(self, table: Table, taken: set[int], options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.free = [i for i in range(len(table.names)) if i not in taken]
        #: Columns that look like positions but are not used. They are the last candidates for the value.
        self.passed_over: set[int] = set()

    def named(self, wanted: str | Sequence[str | int]) -> list[Coordinate]:
        """Those that the user asks for."""
        names = self.table.split_names(wanted) if isinstance(wanted, str) else wanted
        columns = [self.table.find(name, "--coords") for name in names]
        if len(set(columns)) < len(columns) or not set(columns) <= set(self.free):
            raise InputError(
                f"A column is used twice among the value and the coordinates ({self.table.listing(columns)}); "
                "choose different ones with --value and --coords."
            )
        if columns and self.options.spacing is not None:
            raise InputError(OWN_COORDINATES)
        combined = [self._midpoints(columns), self._from_fields(columns)]
        if len(columns) == 2 and dates.is_clock(self.table, columns[1]) and self._is_date(columns[0]):
            combined.append(self._coordinate(columns[0]))
        found = []
        for column in columns:
            whole = next((one for one in combined if one and column in one.columns), None)
            if whole is None or column == whole.columns[0]:
                found.append(whole or self._coordinate(column))
        return found

    def found(self) -> list[Coordinate]:
        """By the format, the names and the content. With a spacing, the rows are taken as they come."""
        if self.options.spacing is not None:
            return self._overruled()
        if self.table.index is not None:
            between = self._midpoints(self.free)
            return [between if between and self.table.index in between.columns else self._coordinate(self.table.index)]
        if not self.table.named:
            return self._without_header()
        vertical = self._vertical()
        if (across := self._horizontal(vertical)) is not None:
            return across
        lines = [vertical, *(self._usual(role) for role in ("x", "y"))]
        line = next((one for one in lines if one and _varies(one.values)), None)
        if line is not None:
            return [self._unless_dated(line)]
        last = self._time() or self._usual("along") or self._ordered("along") or self._row_labels()
        return [] if last is None else [last]

    def _overruled(self) -> list[Coordinate]:
        usual = self.table.named and any(self._usual_column(role) is not None for role in ROLES)
        if usual or self.table.index is not None or (not self.table.named and self._first_of_two()):
            raise InputError(OWN_COORDINATES)
        ignored = [i for i in self.free if self._is_date(i) or any(self._suggests(i, role) for role in ROLES)]
        if ignored:
            self.passed_over |= set(ignored)
            self.table.warnings.append(
                f"The rows are taken as evenly spaced, since --spacing is given; leave it out to place them by "
                f"{self.table.listing(ignored)}."
            )
        rows = None if ignored else self._row_labels()
        spacing = np.ravel(np.asarray(self.options.spacing))
        if rows is None or len(spacing) != 1:
            return []
        steps = rows.values / np.abs(np.diff(rows.values)).min()
        return [rows._replace(values=steps * spacing[0])]

    def _suggests(self, column: int, role: str) -> bool:
        return suggests(self.table.names[column], role) and self.table.is_numeric(column)

    def _usual_column(self, role: str) -> int | None:
        names = self.table.names
        for place in (0, -1):
            for word in ROLES[role]:
                # "md" and single letters at the end of a name are more often units than coordinates.
                usable = place == 0 or len(word) > 2 or role in ("x", "y")
                found = [i for i in self.free if usable and words(names[i])[place:][:1] == [word]]
                if found := [i for i in found if self.table.is_numeric(i)]:
                    return min(found, key=lambda i: len(words(names[i])))
        return None

    def _usual(self, role: str) -> Coordinate | None:
        column = self._usual_column(role)
        return None if column is None else self._coordinate(column)

    def _loose_column(self, role: str, among: Sequence[int] | None = None) -> int | None:
        return next((i for i in (self.free if among is None else among) if self._suggests(i, role)), None)

    def _loose(self, role: str) -> Coordinate | None:
        column = self._loose_column(role)
        return None if column is None else self._coordinate(column)

    def _ordered(self, role: str) -> Coordinate | None:
        found = self._loose(role)
        return found if found and _backward_share(found.values) < _TURNS else None

    def _numbers(self, column: int) -> np.ndarray:
        values = self.table.positions(column, self.options.null_words)
        return np.where(np.isin(values, usual_nulls(values, small=False)), np.nan, values)

    def _name(self, column: int) -> str:
        return split_unit(self.table.names[column])[0] if self.table.named else "position"

    def _coordinate(self, column: int) -> Coordinate:
        table = self.table
        name = self._name(column)
        cells = table.frame.iloc[:, column]
        if holds_times(cells):
            return self._timed(name, cells, (column,))
        if dates.is_clock(table, column):
            return self._timed(name, dates.column_clock(table, column, dated=False), (column,))
        if dates.is_dated(table, column):
            days = dates.column_dates(table, column, self.options.date_order)
        else:
            values = self._numbers(column)
            days = dates.compact_dates(values, name)
        if days is None:
            return Coordinate(name, table.units[column] or length_in(table.names[column]), values, (column,))
        if column + 1 in self.free and dates.is_clock(table, column + 1):
            times = days.normalize() + dates.column_clock(table, column + 1, dated=True)
            return self._timed(name or "time", times, (column, column + 1))
        return self._timed(name or "time", days, (column,))

    def _timed(self, name: str, times: pd.Index | pd.Series, columns: tuple[int, ...]) -> Coordinate:
        values, unit, calendar = time_positions(times)
        return Coordinate(name, unit, values, columns, calendar)

    def _is_date(self, column: int) -> bool:
        if dates.is_dated(self.table, column):
            return True
        name = self.table.names[column]
        cells = self.table.frame.iloc[:, column]
        may_be = cells.dtype.kind in "fiu" and (suggests(name, "date") if self.table.named else column == 0)
        return may_be and dates.compact_dates(cells.to_numpy(float, na_value=np.nan), name) is not None

    def _time_column(self) -> int | None:
        """Of several, such as the dates of sampling and of analysis, the first that changes."""
        for test in (self._is_date, lambda i: dates.is_clock(self.table, i)):
            for column in filter(test, self.free):
                timed = column + 1 in self.free and dates.is_clock(self.table, column + 1)
                if timed or self.table.frame.iloc[:, column].nunique() > 1:
                    return column
        return None

    def _time(self) -> Coordinate | None:
        column = self._time_column()
        return self._from_fields(self.free) if column is None else self._coordinate(column)

    def _from_fields(self, among: Sequence[int]) -> Coordinate | None:
        """Dates whose year, month and day have a column each."""
        roles = ("year", "month", "day", "day of year", "hour", "minute")
        columns = {role: i for role in roles if (i := self._loose_column(role, among)) is not None}
        if "year" not in columns or not {"month", "day of year"} & set(columns):
            return None
        field = {role: pd.Series(self._numbers(column)) for role, column in columns.items()}
        one = pd.Series(1, field["year"].index)
        seconds = 3600 * field.get("hour", 0 * one) + 60 * field.get("minute", 0)
        if "month" in field:
            days = dates.assembled(field["year"], field["month"], field.get("day", one))
        else:
            days = dates.assembled(field["year"], one, one)
            seconds += 86_400 * (field["day of year"] - 1)
        return self._timed("date", days + dates.durations(seconds.to_numpy(float)), tuple(columns.values()))

    def _unless_dated(self, line: Coordinate) -> Coordinate:
        """A depth that wanders from one date to the next is a water level, not a position."""
        column = self._time_column() if _backward_share(line.values) > _TURNS else None
        if column is None or self.table.frame.iloc[:, column].nunique() < len(line.values) / 2:
            return line
        time = self._coordinate(column)
        self.table.warnings.append(
            f"{line.name} goes up and down, so the rows are placed by {time.name}; choose with --coords."
        )
        return time

    def _midpoints(self, among: Sequence[int]) -> Coordinate | None:
        top, bottom = (self._loose_column(role, among) for role in ("from", "to"))
        if top is None or bottom is None:
            return None
        start, end = (self._coordinate(column) for column in (top, bottom))
        if start.calendar or end.calendar:
            return start
        return Coordinate("depth", start.unit, (start.values + end.values) / 2, (top, bottom))

    def _vertical(self) -> Coordinate | None:
        """Of a log. A plain depth comes before the ends of a sample, and they before any other name."""
        depth = self._usual("depth")
        if depth is not None and bare(depth.name) in ROLES["depth"]:
            return depth
        return self._midpoints(self.free) or depth or self._loose("depth") or self._usual("z")

    def _horizontal(self, vertical: Coordinate | None) -> list[Coordinate] | None:
        """The axes of a map, a section or a volume, if there are such."""
        x, y = (self._usual(role) for role in ("x", "y"))
        if x is None or y is None:
            loose = [self._loose(role) for role in ("x", "y")]
            x, y = loose if all(loose) else (x, y)
        if x is None:
            return None
        height = self._usual("z")
        is_height = vertical is not None and height is not None and vertical.columns == height.columns
        if y is not None and vertical is not None and not is_height and _backward_share(vertical.values) == 0:
            self.passed_over |= {*x.columns, *y.columns}  # one well's own path
            return [vertical]
        # A collar's elevation is the same all down a hole, where the depth is not.
        thirds = [one for one in (height, vertical, self._loose("z")) if one and _varies(one.values)]
        plan = [one for one in (x, y) if one and _varies(one.values)]
        self.passed_over |= {one.columns[0] for one in (x, y, height) if one and not _varies(one.values)}
        if len(plan) < 2 or not thirds:
            return plan + thirds[:1] if plan and (y or thirds) else None
        third = next((one for one in thirds if _is_stacked(plan[0], plan[1], one)), None)
        return [*plan, third] if third else plan + self._unstacked(plan, thirds[0])

    def _unstacked(self, plan: list[Coordinate], third: Coordinate) -> list[Coordinate]:
        """With one value at each place on the map, a depth or a height may be an axis or only a property."""
        width = max(np.nanmax(one.values) - np.nanmin(one.values) for one in plan)
        thick = np.nanmax(third.values) - np.nanmin(third.values) > _THIN * width
        is_z = is_coordinate(third.name, "z") and bare(third.name).count("z") == 1
        plain = is_z or bare(third.name) in ROLES["depth"] or (thick and bare(third.name) in ROLES["z"])
        on_map = ",".join(one.name for one in plan)
        if not plain:
            self.passed_over |= set(third.columns)
            self.table.warnings.append(
                f"{third.name} has one value at each place, so it is taken for a property and the data for a map; "
                f"to make it a third axis, give --coords {on_map},{self._name(third.columns[0])}."
            )
            return []
        is_value = self.options.value is None and not self._other_numbers([*plan, third])
        if not (is_z and thick) and not is_value:
            self.table.warnings.append(
                f"{third.name} is taken for a third axis, though it has one value at each place; for a map, give "
                f"--coords {on_map}."
            )
        return [third]

    def _other_numbers(self, axes: list[Coordinate]) -> bool:
        used = {column for axis in axes for column in axis.columns}
        return any(self.table.is_numeric(i) for i in self.free if i not in used)

    def _first_of_two(self) -> bool:
        if len(self.table.names) != 2 or 0 not in self.free or dates.is_dated(self.table, 0):
            return False
        return self.table.is_numeric(0) and _backward_share(self.table.numbers(0)) == 0

    def _without_header(self) -> list[Coordinate]:
        column = 0 if self._first_of_two() else self._time_column()
        return [] if column is None else [self._coordinate(column)]

    def _row_labels(self) -> Coordinate | None:
        """A pandas index that is in order but skips: the rows that it lacks are gaps."""
        labels = self.table.row_labels
        if labels is None or _backward_share(labels) > 0 or (np.abs(np.diff(labels)) == 1).all():
            return None
        return Coordinate("index", "", labels, ())


def _is_stacked(x: Coordinate, y: Coordinate, third: Coordinate) -> bool:
    """Whether the points lie one under another, in holes that are upright or that wander."""
    points = pd.DataFrame({"x": x.values, "y": y.values, "third": third.values}).dropna().drop_duplicates()
    if points.duplicated(["x", "y"]).mean() >= _STACKED:
        return True
    steps = points.diff().abs().dropna()
    down_the_hole = np.hypot(steps["x"], steps["y"]) < 2 * steps["third"]
    in_order = _backward_share(points["third"].to_numpy()) < _TURNS
    return bool(in_order and down_the_hole.mean() > 0.5)


def announce(table: Table, axes: list[Coordinate]) -> None:
    """Say where the positions came from."""
    columns = [column for axis in axes for column in axis.columns]
    table.notes.append(f"Coordinates: {table.listing(columns) or 'the index'}.")
    for axis in axes:
        if axis.calendar is not None:
            table.notes.append(axis.calendar.note(axis.name))
        elif len(axis.columns) == 2:
            table.notes.append("Each value lies at the midpoint of its interval.")
            lengths = np.abs(table.numbers(axis.columns[1]) - table.numbers(axis.columns[0]))
            short, long = pd.Series(lengths).quantile([0.1, 0.9])
            if long > _UNEQUAL_SUPPORT * short:
                table.warnings.append(
                    f"The intervals differ in length ({short:g} to {long:g}), and longer samples vary less; "
                    "composite them to one length for a fair variogram."
                )
    if any(words(axis.name)[:1] in (["lon"], ["long"], ["longitude"]) for axis in axes):
        table.warnings.append("Longitude and latitude are taken as lengths; project them for true distances.")
