"""Columns of a table as coordinates: numbers, dates, the midpoints of samples, and degrees."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.axes import DOWNWARD, EAST, NORTH, UP, Axis, axis_named, counts_backward
from bayescale.data.calendar import Calendar, holds_times, time_positions, without_zone
from bayescale.data.names import ROLES, degree_role, length_in, split_unit, suggests, words
from bayescale.data.nulls import usual_nulls
from bayescale.errors import InputError
from bayescale.io.cells import dates
from bayescale.io.cells.table import Table
from bayescale.io.source import ReadOptions

_PARTS_OF_A_DEGREE = {60: {"min", "minutes"}, 3600: {"sec", "seconds"}}


class Coordinate(NamedTuple):
    name: str
    unit: str
    values: np.ndarray
    columns: tuple[int, ...]  #: those that it is made from
    calendar: Calendar | None = None
    dates: pd.DatetimeIndex | None = None  #: those that `values` count
    role: str = ""  #: if the format says, and not the name alone
    is_midpoint: bool = False
    is_negated: bool = False  #: whether the file has degrees west or south

    @property
    def is_negative_depth(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        role = self.role or axis_named(self.name).role
        return role in DOWNWARD and bool((known <= 0).all() and (known < 0).any())

    @property
    def axis(self) -> Axis:
        """A depth that is written as a negative number rises upward."""
        axis = axis_named(self.name, self.unit, self.calendar)
        return axis if self.calendar else axis._replace(role=UP if self.is_negative_depth else self.role or axis.role)


class Columns:
    """`taken` are the columns that have another use."""

    def __init__(self, table: Table, taken: set[int], options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.free = [i for i in range(len(table.names)) if i not in taken]
        #: The column that names the boreholes, if any does.
        self.hole_column = next((i for i in self.free if table.named and suggests(table.names[i], "record")), None)

    def is_like(self, column: int, role: str) -> bool:
        return suggests(self.table.names[column], role) and self.table.is_numeric(column)

    def usual_column(self, role: str) -> int | None:
        names = self.table.names
        for place in (0, -1):
            for word in ROLES[role]:
                # "md" and single letters at the end of a name are more often units than coordinates.
                usable = place == 0 or len(word) > 2 or role in ("x", "y")
                found = [i for i in self.free if usable and words(names[i])[place:][:1] == [word]]
                if found := [i for i in found if self.table.is_numeric(i)]:
                    return min(found, key=lambda i: len(words(names[i])))
        return None

    def usual(self, role: str) -> Coordinate | None:
        column = self.usual_column(role)
        return None if column is None else self.coordinate(column)

    def _loose_column(self, role: str, among: Sequence[int] | None = None) -> int | None:
        return next((i for i in (self.free if among is None else among) if self.is_like(i, role)), None)

    def loose(self, role: str) -> Coordinate | None:
        column = self._loose_column(role)
        return None if column is None else self.coordinate(column)

    def _numbers(self, column: int) -> np.ndarray:
        values = self.table.positions(column, self.options.null_words)
        return np.where(np.isin(values, usual_nulls(values, small=False)), np.nan, values)

    def name_of(self, column: int) -> str:
        return split_unit(self.table.names[column])[0] if self.table.named else "position"

    def coordinate(self, column: int) -> Coordinate:
        table = self.table
        name = self.name_of(column)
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
            unit = table.units[column] or length_in(table.names[column])
            found = Coordinate(name, unit, values, (column,), role=table.roles.get(column, ""))
            as_headed = found.axis._replace(name=table.names[column])
            return found._replace(values=-values, is_negated=True) if counts_backward(as_headed, values) else found
        if column + 1 in self.free and dates.is_clock(table, column + 1):
            times = days.normalize() + dates.column_clock(table, column + 1, dated=True)
            return self._timed(name or "time", times, (column, column + 1))
        return self._timed(name or "time", days, (column,))

    def _timed(self, name: str, times: pd.Index | pd.Series, columns: tuple[int, ...]) -> Coordinate:
        values, unit, calendar = time_positions(times)
        index = pd.Index(times)
        counted = without_zone(index) if isinstance(index, pd.DatetimeIndex) else None
        return Coordinate(name, unit, values, columns, calendar, counted)

    def is_date(self, column: int) -> bool:
        if dates.is_dated(self.table, column):
            return True
        name = self.table.names[column]
        cells = self.table.frame.iloc[:, column]
        may_be = cells.dtype.kind in "fiu" and (suggests(name, "date") if self.table.named else column == 0)
        return may_be and dates.compact_dates(cells.to_numpy(float, na_value=np.nan), name) is not None

    def time_column(self) -> int | None:
        """Of several, such as the dates of sampling and of analysis, the first that changes."""
        for test in (self.is_date, lambda i: dates.is_clock(self.table, i)):
            for column in filter(test, self.free):
                timed = column + 1 in self.free and dates.is_clock(self.table, column + 1)
                if timed or self.table.frame.iloc[:, column].nunique() > 1:
                    return column
        return None

    def time(self) -> Coordinate | None:
        column = self.time_column()
        return self.from_fields(self.free) if column is None else self.coordinate(column)

    def from_fields(self, among: Sequence[int]) -> Coordinate | None:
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

    def midpoints(self, among: Sequence[int]) -> Coordinate | None:
        top, bottom = (self._loose_column(role, among) for role in ("from", "to"))
        if top is None or bottom is None:
            return None
        start, end = (self.coordinate(column) for column in (top, bottom))
        if start.calendar or end.calendar:
            return start
        role = UP if start.axis.role == UP else ""
        middles = (start.values + end.values) / 2
        return Coordinate("depth", start.unit, middles, (top, bottom), role=role, is_midpoint=True)

    def names_both_degrees(self) -> bool:
        return {EAST, NORTH} <= {degree_role(self.table.names[i]) for i in self.free}

    def _refuse_spelt_degrees(self, columns: Sequence[int]) -> None:
        for column in columns:
            cells = self.table.sample(column)
            if len(set(cells)) > 2 and re.search(r"\d", cells[0]):
                raise InputError(
                    f"{self.table.names[column]} holds text such as {cells[0][:30]!r}; write it in decimal "
                    "degrees, negative to the west and the south, or name other positions with --coords."
                )

    def in_degrees(self, role: str) -> Coordinate | None:
        """The longitude or the latitude, with its minutes and seconds if those have columns of their own."""
        table = self.table
        named = [i for i in self.free if degree_role(table.names[i]) == role]
        parts = {}
        for column in named:
            for size, endings in _PARTS_OF_A_DEGREE.items():
                if endings & set(words(table.names[column])[1:]):
                    parts[size] = column
        named = [i for i in named if i not in parts.values()]
        found = [self.coordinate(i) for i in named if table.is_numeric(i)]
        if not found:
            self._refuse_spelt_degrees(named)
            return None
        # Some files also have the angle with its minutes and seconds run together, as 604512.
        whole = min(found, key=lambda one: (np.nanmax(np.abs(one.values), initial=0) > 360, len(words(one.name))))
        if 60 not in parts or (whole.values % 1 > 0).any():
            return whole
        fraction = sum(np.abs(self._numbers(column)) / size for size, column in parts.items())
        degrees = whole.values + np.copysign(fraction, whole.values)
        return whole._replace(values=degrees, columns=(*whole.columns, *parts.values()))
