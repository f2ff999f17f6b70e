"""Where to predict: the user's request as sites in the fit's layout, and the labels of the result."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.arranging import on_lattice
from bayescale.data.axes import DefaultNames
from bayescale.data.calendar import holds_times, without_zone
from bayescale.data.entries import covariates_at
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Layout, Record
from bayescale.data.limits import within_limit
from bayescale.data.matching import counterparts, from_axes_of
from bayescale.data.reshape import cell_positions
from bayescale.data.units import factor, is_length
from bayescale.errors import InputError
from bayescale.io.companions.places import Places, places_in
from bayescale.io.source import ReadOptions
from bayescale.io.tables.objects import from_pandas
from bayescale.io.writers.modflow import ModelArrays
from bayescale.prediction.cells.geometry import Cells
from bayescale.prediction.labels import FLOW_AXIS, axis_names, carried, coordinates
from bayescale.prediction.predictor import Sites
from bayescale.prediction.written import DECIMALS, Written, is_in_record

_STRAIGHT = 0.01  # of a step: how far the line of a grid may stray in the axes of the data
_FARTHEST = 1e6  # in extents of the data


class Targets(NamedTuple):
    sites: Sites
    sizes: dict[str, int]  #: of the result's dimensions
    coords: dict[str, Any]  #: for xarray
    steps: tuple[float, ...] = ()  #: of a grid, along each axis of the data
    placed: np.ndarray | None = None  #: which points have a position, and so a site, if not all do
    warnings: tuple[str, ...] = ()
    covariates: Mapping[str, Any] = MappingProxyType({})  #: that came with the positions, with an entry for each
    notes: tuple[str, ...] = ()
    cells: Cells | None = None  #: one about each site
    #: Of flow: by name, the local axis of the cells, or None for one that the data lack.
    directions: Mapping[str, int | None] = MappingProxyType({})
    outlines: np.ndarray | None = None  #: of the polygons, or of one layer of a model, for figures
    model: ModelArrays | None = None

    @property
    def result_sizes(self) -> dict[str, int]:
        """With the directions of any flow first."""
        return ({FLOW_AXIS: len(self.directions)} if self.directions else {}) | self.sizes

    def keeping(self, is_kept: np.ndarray) -> "Targets":
        """Of the sites. The other positions are left empty."""
        if is_kept.all():
            return self
        placed = np.ones(len(is_kept), bool) if self.placed is None else self.placed.copy()
        placed[placed] = is_kept
        sites = Sites(*(part[is_kept] for part in self.sites))
        return self._replace(sites=sites, placed=placed, cells=self.cells and self.cells.rows(is_kept))


def record_number(layout: Layout, label: Any) -> int:
    labels = [record.label for record in layout.records]
    listed = ", ".join(labels[:20]) + ", …" * (len(labels) > 20)
    if label is None:
        if len(labels) > 1:
            raise InputError(f"The fit has {len(labels)} records; say which with --record (record=): {listed}.")
        return 0
    if str(label) not in labels:
        remedy = f"give one of: {listed}" if any(labels) else "it has only one, so leave the record out"
        raise InputError(f"The fit has no record {str(label)!r}; {remedy}.")
    return labels.index(str(label))


def sites_at(data: Field, layout: Layout, records: np.ndarray, positions: np.ndarray) -> Sites:
    if not np.isfinite(positions).all():
        raise InputError("Some positions are missing or infinite; remove them.")
    projection = data._reference.projection
    if projection and projection.north is not None and np.abs(positions[:, projection.north]).max() > 90:
        raise InputError(f"A latitude is past the pole; give {', '.join(data.axes)} in that order, in degrees.")
    moved = np.empty_like(positions)
    for number in np.unique(records).tolist():
        moved[records == number] = Written(data, layout, number).in_layout(positions[records == number])
    first = layout.records[0]
    somewhere = np.array(first.origin[: layout.dim]) if first.coords is None else first.coords[0]
    if np.abs(moved - somewhere).max() > _FARTHEST * layout.extents.max():
        raise InputError(f"Some positions are over {_FARTHEST:,.0f} times the data's extent away; check their unit.")
    return Sites(records, moved)


def _points(
    data: Field, layout: Layout, records: np.ndarray, positions: np.ndarray, placed: np.ndarray | None = None
) -> Targets:
    within_limit("positions", len(positions), "The prediction", "ask for fewer at a time")
    rows = slice(None) if placed is None else placed
    coords = coordinates(data, list(positions.T), "point")
    if len(layout.records) > 1:
        labels = np.array([record.label for record in layout.records])[records]
        coords["record"] = "point", labels if placed is None else np.where(placed, labels, "")
    sites = sites_at(data, layout, records[rows], positions[rows])
    return Targets(sites, {"point": len(positions)}, coords, placed=placed)


def _on_their_lattice(data: Field, layout: Layout, places: Places, records: np.ndarray) -> Targets:
    """A map is often given as a table of its cells. Those that the table lacks are left empty."""
    rows = np.flatnonzero(~np.isnan(places.positions).any(1))
    lattice = on_lattice([Record("", rows.astype(float), places.positions[rows])], is_expected=True)
    if lattice is None or lattice.dropped:
        raise InputError("The positions are not the cells of one grid; predict on one with --grid, or write nc or csv.")
    (cells,) = lattice.records
    placed = np.isfinite(cells.values).ravel()
    row_of_cell = np.nan_to_num(cells.values, nan=rows[0]).astype(int).ravel()
    axes = zip(cells.origin, lattice.steps, cells.values.shape, strict=True)
    nodes = [(first + step * np.arange(count)).round(DECIMALS) for first, step, count in axes]
    sites = sites_at(data, layout, records[row_of_cell[placed]], places.positions[row_of_cell[placed]])
    sizes = dict(zip(axis_names(data), cells.values.shape, strict=True))
    covariates = {name: column[row_of_cell] for name, column in places.covariates.items()}
    return Targets(sites, sizes, coordinates(data, nodes), lattice.steps, placed, covariates=covariates)


def _of_table(data: Field, layout: Layout, places: Places, record: Any) -> Targets:
    """With several records, a column of their labels says which each row is in."""
    placed = ~np.isnan(places.positions).any(1)
    own = {one.label for one in layout.records}
    columns = (column.to_numpy(str) for _, column in places.labels.items())
    naming = next((column for column in columns if len(own) > 1 and set(column[placed]) <= own), None)
    records = np.zeros(len(placed), int)
    if naming is None or record is not None:
        records[:] = record_number(layout, record)
    else:
        records[placed] = _records_of(layout, naming[placed], None)
    warnings = list(places.warnings)
    if naming is not None and record is not None and set(naming[placed]) != {str(record)}:
        warnings.append(f"Every position is predicted in {record}, though the table names other records too.")
    if places.as_grid:
        return _on_their_lattice(data, layout, places, records)._replace(warnings=tuple(warnings))
    targets = _points(data, layout, records, places.positions, None if placed.all() else placed)
    coords = carried(places.labels, list(targets.coords)) | targets.coords
    return targets._replace(coords=coords, warnings=tuple(warnings), covariates=places.covariates)


def _is_unknown(data: Field, values: np.ndarray, flags: np.ndarray | None) -> np.ndarray:
    """Missing, or only a limit."""
    if flags is None:
        return np.asarray(np.isnan(values))
    return np.asarray(np.isnan(values) | data._bounds.are_unknown(values, flags))


def _gaps_of(data: Field, layout: Layout, number: int) -> np.ndarray:
    record = layout.records[number]
    if not layout.is_points:
        cells = np.argwhere(_is_unknown(data, record.values, record.censored))
        return Written(data, layout, number).as_written(cell_positions(layout, record, cells))
    rows = (
        _is_unknown(data, data.values, data.censored)
        & np.isfinite(data.coords).all(1)
        & is_in_record(data, record.label)
    )
    return np.asarray(data.coords[rows])


def _gaps(data: Field, layout: Layout, record: Any) -> Targets:
    numbers = range(len(layout.records)) if record is None else [record_number(layout, record)]
    found = [_gaps_of(data, layout, number) for number in numbers]
    if not any(map(len, found)):
        raise InputError(f"{data.name} has no gaps; say where to predict, with --at, --grid or --everywhere (at=).")
    return _points(data, layout, np.repeat(numbers, [len(part) for part in found]), np.concatenate(found))


def _wrong_dimension(data: Field, given: str) -> InputError:
    return InputError(
        f"The fit is {data.dim}-D, but {given}; give {data.dim} coordinate(s) for each: {', '.join(data.axes)}."
    )


def _dates(at: Any) -> pd.DatetimeIndex | None:
    """None unless it is dates, as objects or in ISO's spelling."""
    try:
        given = at if holds_times(at) else np.ravel(at)
        if given.dtype.kind in "fiub":
            return None
        return without_zone(pd.DatetimeIndex(pd.to_datetime(given, format="ISO8601")))
    except (TypeError, ValueError):
        return None


def _positions(data: Field, at: Any) -> np.ndarray:
    if math.prod(getattr(at, "shape", (0,))[:1]):
        within_limit("positions", math.prod(at.shape[:1]), "The prediction", "ask for fewer at a time")
    calendar = data._axes[0].calendar
    if calendar is not None and data.dim == 1 and (dates := _dates(at)) is not None:
        return calendar.positions(dates)[:, None]
    try:
        if np.asarray(at).dtype.kind in "mMc":
            raise TypeError("they are dates or complex")
        positions = np.array(at, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"The positions are not numbers ({error}); give an array, a Field, or None.") from error
    if positions.size == 0:
        raise InputError("There are no positions; give at least one.")
    if positions.ndim == 1 and data.dim == 1:
        return positions[:, None]
    if positions.shape[1:] != (data.dim,):
        raise _wrong_dimension(data, f"the positions are shaped {positions.shape}")
    return positions


def _records_of(layout: Layout, labels: np.ndarray, record: Any) -> np.ndarray:
    if record is not None:
        raise InputError("The Field's groups already say which record each position is in; leave out record.")
    codes, distinct = pd.factorize(labels)
    return np.array([record_number(layout, label) for label in distinct])[codes]


def _order_of(data: Field, at: Field) -> list[int]:
    """For each axis of the data, its number among those of the other Field. Axes that say nothing go in order."""
    if isinstance(at.axes, DefaultNames):
        return list(range(data.dim))
    found = counterparts(data._axes, at._axes)
    left = (k for k in range(at.dim) if k not in found)
    return [next(left) if k is None else k for k in found]


def _in_own_axes(data: Field, at: Field, positions: np.ndarray, warnings: list[str]) -> np.ndarray:
    """From the positions of the other Field, shaped (n, dim)."""
    order = _order_of(data, at)
    is_labelled_alike = at.length_unit in ("", data.length_unit) and not at.crs and not at._axes[0].epoch
    if is_labelled_alike and (isinstance(at.axes, DefaultNames) or at.axes == data.axes):
        return positions
    return from_axes_of(data, at, order, positions, "The Field", warnings)


def _nodes(data: Field, at: Field, warnings: list[str]) -> tuple[list[np.ndarray], tuple[float, ...]]:
    """Of a grid, along each axis of the data, with their steps."""
    order = _order_of(data, at)
    own = [at._along(axis)[:: -1 if axis in at.descending else 1] for axis in range(at.dim)]
    start = np.array([along[0] for along in own])
    nodes = []
    steps = []
    for number, axis in enumerate(order):
        line = np.tile(start, (len(own[axis]) + 1, 1))
        line[:, axis] = np.r_[own[axis], own[axis][0] + at._steps[axis]]
        moved = _in_own_axes(data, at, line, warnings)
        step = abs(moved[-1, number] - moved[0, number])
        sideways = np.ptp(np.delete(moved, number, 1), axis=0).max(initial=0)
        unevenness = np.abs(np.abs(np.diff(moved[:-1, number])) - step).max(initial=0)
        if max(sideways, unevenness) > _STRAIGHT * step:
            raise InputError(
                "The Field's grid is in another reference system than the data, or is turned otherwise, so it is no "
                "grid in theirs; give its nodes as a table, or resample it."
            )
        nodes.append(moved[:-1, number].round(DECIMALS))
        steps.append(at._steps[axis] if np.array_equal(moved[:, number], line[:, axis]) else float(step))
    return nodes, tuple(steps)


def _of_coords(data: Field, layout: Layout, at: Field, record: Any) -> Targets:
    """A log's file often runs on far beyond the curve's values, so each record stops where they do."""
    if at.groups is None:
        records = np.full(len(at.values), record_number(layout, record))
    else:
        records = _records_of(layout, at.groups, record)
    inside = np.zeros(len(records), bool)
    for number in np.unique(records):
        held = at.coords[np.isfinite(at.values) & (records == number)]
        within = (at.coords >= held.min(0, initial=np.inf)) & (at.coords <= held.max(0, initial=-np.inf))
        inside |= within.all(1) & (records == number)
    warnings: list[str] = []
    positions = _in_own_axes(data, at, at.coords[inside], warnings)
    targets = _points(data, layout, records[inside], positions)
    return targets._replace(warnings=tuple(warnings), covariates=covariates_at(at, inside))


def _of_lattice(data: Field, layout: Layout, at: Field, record: Any) -> Targets:
    within_limit("positions", at.values.size, "The prediction", "ask for a part, or a coarser grid")
    warnings: list[str] = []
    if at.groups is not None and at.values.ndim == 1:  # logs, end to end
        cells = pd.Series(at.groups).groupby(at.groups).cumcount(ascending=not at.descending).to_numpy()
        positions = _in_own_axes(data, at, at._along(0)[cells, None], warnings).round(DECIMALS)
        targets = _points(data, layout, _records_of(layout, at.groups, record), positions)
        return targets._replace(warnings=tuple(warnings))
    nodes, steps = _nodes(data, at, warnings)
    names = axis_names(data)
    coords = coordinates(data, nodes)
    order = _order_of(data, at)
    as_given = np.argsort(order)  # the result is shaped as the Field is
    sizes = {names[k]: len(nodes[k]) for k in as_given}
    if at.groups is None:
        numbers = np.array([record_number(layout, record)])
    else:
        numbers = _records_of(layout, at.groups, record)
        coords["record"] = at.groups.astype(str)
        sizes = {"record": len(numbers)} | sizes
    mesh = np.meshgrid(*(nodes[k] for k in as_given), indexing="ij")
    positions = np.stack([mesh[k] for k in order], -1).reshape(-1, at.dim)
    sites = sites_at(data, layout, np.repeat(numbers, len(positions)), np.tile(positions, (len(numbers), 1)))
    return Targets(sites, sizes, coords, steps, warnings=tuple(dict.fromkeys(warnings)))


def whole_of(data: Field, record: Any) -> Field:
    """The data's own positions and their gaps, of one record or all, as `targets_of` takes them."""
    layout = layout_of(data)
    numbers = range(len(layout.records)) if record is None else [record_number(layout, record)]
    if layout.is_grid and (len(numbers) == 1 or data.coords is None):
        return data if len(numbers) > 1 else as_field(layout._replace(records=(layout.records[numbers[0]],)), data)
    found = []
    for number in numbers:
        one = layout.records[number]
        if one.coords is None:
            cells = np.argwhere(np.ones(one.values.shape, bool))
            found.append(Written(data, layout, number).as_written(cell_positions(layout, one, cells)))
        else:
            found.append(data.coords[np.isfinite(data.values) & is_in_record(data, one.label)])
    labels = np.repeat([layout.records[number].label for number in numbers], [len(part) for part in found])
    return Field(np.zeros(len(labels)), coords=np.concatenate(found), groups=labels)


def targets_of(data: Field, layout: Layout, at: Any, record: Any, as_grid: bool = False) -> Targets:
    """`at` and `record` are those of `Fit.predict`. With `as_grid`, a table's rows are taken for a grid's cells."""
    if at is None:
        return _gaps(data, layout, record)
    if isinstance(at, pd.DataFrame) and not all(isinstance(name, int) for name in at.columns):
        within_limit("positions", len(at), "The prediction", "ask for fewer at a time")
        table = from_pandas(at if any(at.index.names) else at.reset_index(drop=True), ReadOptions())
        at = places_in(table, ReadOptions(), data)
    if isinstance(at, Places):
        return _of_table(data, layout, at._replace(as_grid=as_grid or at.as_grid), record)
    if not isinstance(at, Field):
        positions = _positions(data, at)
        return _points(data, layout, np.full(len(positions), record_number(layout, record)), positions)
    if at.dim != data.dim:
        raise _wrong_dimension(data, f"the Field is {at.dim}-D")
    are_lengths = is_length(at.length_unit) and is_length(data.length_unit) and not (at.crs or data.crs)
    if are_lengths and factor(at.length_unit, data.length_unit) != 1:
        raise InputError(
            f"The fit's lengths are in {data.length_unit} and the Field's in {at.length_unit}; convert it."
        )
    if at.coords is not None:
        return _of_coords(data, layout, at, record)
    return _of_lattice(data, layout, at, record)._replace(covariates=at.covariates or {})
