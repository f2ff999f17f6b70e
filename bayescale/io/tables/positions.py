"""Find the columns of a table that say where each value lies."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from bayescale.data.axes import DOWN, EAST, HOLE, NORTH, UPRIGHT, Fixed, index_of, sign_note
from bayescale.data.lattice import JITTER
from bayescale.data.names import ROLES, bare, is_coordinate, kind_of_depth, suggests, words
from bayescale.data.reference import says_degrees
from bayescale.data.units import METRES_IN_A_DEGREE
from bayescale.errors import InputError
from bayescale.io.cells import dates
from bayescale.io.cells.table import Table
from bayescale.io.grids.arrays import OWN_COORDINATES
from bayescale.io.source import ReadOptions
from bayescale.io.tables.coordinates import Columns, Coordinate

_STACKED = 0.2  # share of the rows that lie under another, from which the data are taken for boreholes
_THIN = 0.05  # points whose heights span less than this share of their width may lie on a surface
_TURNS = 0.2  # share of the steps that go against the rest, from which a column is no axis of a log
_SMOOTH = 0.1  # of its whole spread: the usual step on the map from one row of a well to the next
_PLAIN_DEGREES = ("lon", "longitude", "lat", "latitude")  # names that are positions even without the other of the pair
_UNEQUAL_SUPPORT = 2.0  # ratio of the lengths of long and short samples, beyond which their variances differ


def _backward_share(values: np.ndarray) -> float:
    """Of the steps that do not go the usual way."""
    steps = np.diff(values[np.isfinite(values)])
    return float(1 - max((steps > 0).mean(), (steps < 0).mean())) if len(steps) else 1.0


def _varies(values: np.ndarray) -> bool:
    return pd.Series(values).nunique() > 1


class PositionFinder(Columns):
    def __init__(self, table: Table, taken: set[int], options: ReadOptions) -> None:
        super().__init__(table, taken, options)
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
        combined = [self.midpoints(columns), self.from_fields(columns)]
        if len(columns) == 2 and dates.is_clock(self.table, columns[1]) and self.is_date(columns[0]):
            combined.append(self.coordinate(columns[0]))
        found = []
        for column in columns:
            whole = next((one for one in combined if one and column in one.columns), None)
            if whole is None or column == whole.columns[0]:
                found.append(whole or self.coordinate(column))
        return found

    def found(self) -> list[Coordinate]:
        """By the format, the names and the content. With a spacing, the rows are taken as they come."""
        if self.options.spacing is not None:
            return self._overruled()
        if self.table.index is not None:
            between = self.midpoints(self.free)
            return [between if between and self.table.index in between.columns else self.coordinate(self.table.index)]
        if not self.table.named:
            return self._without_header()
        vertical = self._vertical()
        if (across := self._horizontal(vertical)) is not None:
            return across
        lone = [self.in_degrees(role) for role in (EAST, NORTH)]
        lines = [vertical, self.usual("x"), self.usual("y")]
        lines += [one for one in lone if one and bare(one.name) in _PLAIN_DEGREES]
        line = next((one for one in lines if one and _varies(one.values)), None)
        if line is not None:
            line = self._unless_dated(line)
            self._check_one_site(line)
            return [line]
        last = self.time() or self.usual("along") or self._ordered("along") or self._row_labels()
        return [] if last is None else [last]

    def _overruled(self) -> list[Coordinate]:
        usual = self.table.named and any(self.usual_column(role) is not None for role in ROLES)
        usual = usual or self.names_both_degrees()
        if usual or self.table.index is not None or (not self.table.named and self._first_of_two()):
            raise InputError(OWN_COORDINATES)
        ignored = [i for i in self.free if self.is_date(i) or any(self.is_like(i, role) for role in ROLES)]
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

    def _ordered(self, role: str) -> Coordinate | None:
        found = self.loose(role)
        return found if found and _backward_share(found.values) < _TURNS else None

    def _unless_dated(self, line: Coordinate) -> Coordinate:
        """A depth that wanders from one date to the next is a water level, not a position."""
        column = self.time_column() if _backward_share(line.values) > _TURNS else None
        if column is None or self.table.frame.iloc[:, column].nunique() < len(line.values) / 2:
            return line
        time = self.coordinate(column)
        self.table.warnings.append(
            f"{line.name} goes up and down, so the rows are placed by {time.name}; choose with --coords."
        )
        return time

    def _check_one_site(self, line: Coordinate) -> None:
        """A survey of many wells has a depth for each, and passes for a log if its map's columns are not known."""
        if line.axis.role not in UPRIGHT:
            return
        wells = 1 if self.hole_column is None else len(set(self.table.labels(self.hole_column)))
        are_final_depths = suggests(line.name, "hole's depth") and _backward_share(line.values) > _TURNS
        if wells > max(len(line.values) / 2, 1) or are_final_depths:
            self.table.warnings.append(
                f"The rows seem to be of different wells, but no position on the map is found, so they are taken as "
                f"one log along {line.name}; name the positions with --coords."
            )

    def _vertical(self) -> Coordinate | None:
        """Of a log. A plain depth comes before the ends of a sample, and they before any other name."""
        depth = self.usual("depth")
        if depth is not None and bare(depth.name) in ROLES["depth"]:
            return depth
        return self.midpoints(self.free) or depth or self.loose("depth") or self.usual("z")

    def _plan(self) -> tuple[Coordinate | None, Coordinate | None]:
        """The axes to the east and to the north. Lengths come before degrees, and a pair before one alone."""
        x, y = self.usual("x"), self.usual("y")
        if x and y:
            return x, y
        loose = self.loose("x"), self.loose("y")
        if all(loose):
            return loose
        if not self.names_both_degrees():
            return x, y
        degrees = self.in_degrees(EAST), self.in_degrees(NORTH)
        return degrees if all(degrees) else (x, y)

    def _true_depths(self) -> list[Coordinate]:
        """Those below the sea come first, since wells start at different heights."""
        kinds = {i: kind_of_depth(self.table.names[i]) for i in self.free if self.table.is_numeric(i)}
        return [self.coordinate(i) for wanted in ("TVDSS", "TVD") for i, kind in kinds.items() if kind == wanted]

    def _loose_height(self, x: Coordinate) -> Coordinate | None:
        """Such as RL, or the mid_z that goes with mid_x."""
        twin = ["z" if word == "x" else word for word in words(x.name)]
        column = next((i for i in self.free if "z" in twin and words(self.table.names[i]) == twin), None)
        return self.coordinate(column) if column is not None and self.table.is_numeric(column) else self.loose("z")

    def _goes_down_the_holes(self, third: Coordinate) -> bool:
        """Whether it changes within most boreholes, however far they deviate."""
        if self.hole_column is None:
            return False
        levels = pd.Series(third.values).groupby(self.table.labels(self.hole_column)).nunique()
        return bool((levels > 1).mean() > 0.5)

    def _is_one_well(self, x: Coordinate, y: Coordinate, depth: Coordinate) -> bool:
        """Whether x and y are only its path. A survey of many wells may be sorted by their depths too."""
        if _backward_share(depth.values) > 0:
            return False
        path = pd.DataFrame({"x": x.values, "y": y.values}).dropna()
        steps = np.diff(depth.values[np.isfinite(depth.values)])
        is_even = np.allclose(steps, np.median(steps), rtol=JITTER, atol=0)
        return bool(is_even or (path.diff().abs().median() <= _SMOOTH * (path.max() - path.min())).all())

    def _horizontal(self, vertical: Coordinate | None) -> list[Coordinate] | None:
        """The axes of a map, a section or a volume, if there are such."""
        x, y = self._plan()
        if x is None:
            return None
        height = self.usual("z")
        is_height = vertical is not None and height is not None and vertical.columns == height.columns
        if y is not None and vertical is not None and not is_height and self._is_one_well(x, y, vertical):
            self.passed_over |= {*x.columns, *y.columns}
            return [vertical]
        # A collar's elevation is the same all down a hole, where the depth is not.
        other_height = self._loose_height(x)
        uprights = (height, *self._true_depths(), vertical, other_height)
        thirds = [one for one in uprights if one and _varies(one.values)]
        plan = [one for one in (x, y) if one and _varies(one.values)]
        self.passed_over |= {one.columns[0] for one in (x, y, height) if one and not _varies(one.values)}
        if len(plan) < 2 or not thirds:
            found = plan + thirds[:1] if plan and (y or thirds) else None
        else:
            heights_first = sorted(thirds, key=lambda one: one is not height and one is not other_height)
            x, y = plan
            stacked = (one for one in heights_first if self._goes_down_the_holes(one) or _is_stacked(x, y, one))
            third = next(stacked, None)
            found = [*plan, third] if third else plan + self._unstacked(plan, thirds[0])
        self.passed_over |= {column for one in thirds for column in one.columns if found}
        return found

    def fixed_beside(self, axes: list[Coordinate]) -> tuple[Fixed, ...]:
        """Where on the map a line or a section lies, and at what level a map does."""
        own = [one.axis for one in axes]
        used = {column for one in axes for column in one.columns}
        found = []
        with suppress(InputError):  # a column that is not needed may hold anything
            level = self.usual("z") or self.usual("depth")
            is_level = level and index_of(own, *UPRIGHT) is None and not _varies(level.values)
            for one in (*self._plan(), level if is_level else None) if self.table.named else ():
                if one and not used & set(one.columns) and index_of(own, one.axis.role) is None:
                    least, greatest = pd.Series(one.values).agg(["min", "max"])
                    found.append(Fixed(one.axis, float(least + greatest) / 2, float(greatest - least)))
        return tuple(one for one in found if np.isfinite(one.position))

    def _unstacked(self, plan: list[Coordinate], third: Coordinate) -> list[Coordinate]:
        """With one value at each place on the map, a depth or a height may be an axis or only a property."""
        width = max(np.nanmax(one.values) - np.nanmin(one.values) for one in plan)
        width *= METRES_IN_A_DEGREE if says_degrees([one.axis for one in plan]) else 1
        thick = np.nanmax(third.values) - np.nanmin(third.values) > _THIN * width
        is_z = is_coordinate(third.name, "z") and bare(third.name).count("z") == 1
        plain = is_z or bare(third.name) in ROLES["depth"] or (thick and bare(third.name) in ROLES["z"])
        on_map = ",".join(one.name for one in plan)
        if not plain:
            self.passed_over |= set(third.columns)
            self.table.warnings.append(
                f"{third.name} has one value at each place, so it is taken for a property and the data for a map; "
                f"to make it a third axis, give --coords {on_map},{self.name_of(third.columns[0])}."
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
        column = 0 if self._first_of_two() else self.time_column()
        return [] if column is None else [self.coordinate(column)]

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
    steps[["x", "y"]] *= METRES_IN_A_DEGREE if says_degrees([x.axis, y.axis]) else 1
    down_the_hole = np.hypot(steps["x"], steps["y"]) < 2 * steps["third"]
    in_order = _backward_share(points["third"].to_numpy()) < _TURNS
    return bool(in_order and down_the_hole.mean() > 0.5)


def _along_leaning_holes(axes: list[Coordinate]) -> Coordinate | None:
    """The vertical axis, if it is no true depth. The ends of a sample are measured along its hole."""
    plan = [one for one in axes if one.axis.role in (EAST, NORTH)]
    third = next((one for one in axes if one.axis.role in (HOLE, DOWN)), None)
    if third is None or len(plan) != 2:
        return None
    x, y = plan
    are_upright = pd.DataFrame({"x": x.values, "y": y.values}).duplicated().mean() >= _STACKED
    is_measured = third.axis.role == HOLE or (third.is_midpoint and _is_stacked(x, y, third))
    return third if is_measured and not are_upright else None


def announce(table: Table, axes: list[Coordinate]) -> None:
    """Say where the positions came from."""
    columns = [column for axis in axes for column in axis.columns]
    table.notes.append(f"Coordinates: {table.listing(columns) or 'the index'}.")
    for axis in axes:
        if axis.is_negative_depth and len(axes) > 1:
            table.notes.append(f"{axis.name} is negative, so it is taken to rise upward.")
        if axis.is_negated:
            table.notes.append(sign_note(axis.axis))
        if axis.calendar is not None:
            table.notes.append(axis.calendar.note(axis.name))
        elif axis.is_midpoint:
            table.notes.append("Each value lies at the midpoint of its interval.")
            lengths = np.abs(table.numbers(axis.columns[1]) - table.numbers(axis.columns[0]))
            short, long = pd.Series(lengths).quantile([0.1, 0.9])
            if long > _UNEQUAL_SUPPORT * short:
                table.warnings.append(
                    f"The intervals differ in length ({short:g} to {long:g}), and longer samples vary less; "
                    "composite them to one length for a fair variogram."
                )
    if (along := _along_leaning_holes(axes)) is not None:
        table.warnings.append(
            f"{along.name} is measured along the holes, which are not upright, so it overstates the vertical "
            "distances; add a column of TVD or elevation."
        )
