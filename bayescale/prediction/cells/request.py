"""A request for averages, or for a model's grid, as `Targets` that have cells."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.axes import slots
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError, choice
from bayescale.io.writers.cf import attributes_of
from bayescale.io.writers.modflow import ARRAYS
from bayescale.prediction.cells.averages import ARITHMETIC, AVERAGES, FLOW, not_positive
from bayescale.prediction.cells.geometry import Cells, boxes
from bayescale.prediction.cells.model_grids import cells_of_model, is_model
from bayescale.prediction.cells.polygons import are_polygons, cells_of_polygons, polygons_of
from bayescale.prediction.labels import FLOW_AXIS, axis_names, carried, named_axes
from bayescale.prediction.targets import Targets, record_number, sites_at, targets_of
from bayescale.prediction.written import written_positions

_POLYGONS_BEYOND = 0.5  # of the data's extent: a parcel may well lie beside the boreholes, but a grid should hold them
_LEAST_COVERED = 0.7  # of a polygon, by its rectangle. Half of a square, cut from corner to corner, has 0.8


def _at_middles(
    data: Field, layout: Layout, cells: Cells, sizes: dict[str, int], record: Any, is_used: np.ndarray
) -> Targets:
    """The result is labelled by the cells' numbers, and by a position within each."""
    positions = cells.positions(cells.middles)
    coords: dict[str, Any] = {name: np.arange(size) for name, size in sizes.items()}
    for axis, along in zip(named_axes(data), positions.T, strict=True):
        coords[axis.name] = xr.Variable(tuple(sizes), along.reshape(*sizes.values()), attributes_of(axis))
    records = np.full(np.count_nonzero(is_used), record_number(layout, record))
    sites = sites_at(data, layout, records, positions[is_used])
    return Targets(sites, sizes, coords, placed=None if is_used.all() else is_used, cells=cells.rows(is_used))


def _of_model(data: Field, layout: Layout, at: Any, record: Any, average: str | None) -> Targets:
    model = cells_of_model(data, at)
    notes = model.notes
    if average is None:
        notes.append(
            "These are values at the cells' centres, which vary more than whole cells do. For a model's "
            'conductivities, give --average flow (average="flow").'
        )
    targets = _at_middles(data, layout, model.cells, model.sizes, record, model.is_active)
    places = slots(data._axes)
    directions = {name: places.index(slot) if slot in places else None for slot, name in enumerate(ARRAYS)}
    targets = targets._replace(directions=directions, outlines=model.outlines, model=model.arrays)
    return targets._replace(notes=tuple(notes), warnings=tuple(model.warnings))


def _of_polygons(data: Field, layout: Layout, at: Any, record: Any) -> Targets:
    polygons = polygons_of(at)
    warnings: list[str] = []
    cells, outlines = cells_of_polygons(data, polygons, warnings)
    targets = _at_middles(data, layout, cells, {"polygon": len(outlines)}, record, np.ones(len(outlines), bool))
    labels = carried(polygons.labels, [*targets.coords, FLOW_AXIS], "polygon")
    covariates = {
        name: column.to_numpy() for name, column in polygons.labels.items() if name in (data.covariates or ())
    }
    return targets._replace(
        coords=labels | targets.coords, outlines=outlines, warnings=tuple(warnings), covariates=covariates
    )


def _of_grid(data: Field, layout: Layout, at: Any, record: Any) -> Targets:
    if isinstance(at, Field) and at.coords is not None and not layout_of(at).is_points:
        at = as_field(layout_of(at), at)
    targets = None if at is None else targets_of(data, layout, at, record, as_grid=True)
    if targets is None or not targets.steps:
        raise InputError(
            "An average is over cells, and these positions have no size; give a grid (--grid, or a Field), polygons, "
            "or a MODFLOW 6 model."
        )
    return targets._replace(cells=boxes(written_positions(data, layout, *targets.sites), targets.steps))


def _check_overlap(data: Field, layout: Layout, targets: Targets, what: str, beyond: float) -> None:
    assert targets.cells is not None
    reach = np.abs(targets.cells.edges(data._reference)).sum(1) / 2
    centres = data._reference.to_lengths(targets.cells.positions(targets.cells.centres))
    of_cells = np.array([(centres - reach).min(0), (centres + reach).max(0)])
    positions = observed_sites(layout)[1]
    of_data = np.array([positions.min(0), positions.max(0)])
    gaps = np.maximum(of_cells[0] - of_data[1], of_data[0] - of_cells[1])
    for axis in np.flatnonzero(gaps >= beyond * np.ptp(of_data, axis=0)):
        cells, own = (data._reference.to_positions(ends)[:, axis] for ends in (of_cells, of_data))
        raise InputError(
            f"{what} the data: along {data.axes[axis]}, the cells run from {cells[0]:.8g} to {cells[1]:.8g}, and the "
            f"data from {own[0]:.8g} to {own[1]:.8g}. Check the origin, the unit and the reference system."
        )


def _for_flow(data: Field, targets: Targets) -> Targets:
    assert targets.cells is not None
    cells, covered = targets.cells.as_boxes()
    notes = targets.notes
    if targets.cells.outlines is not None:
        notes += ("The flow through a polygon is that through a rectangle of its area, centroid and proportions.",)
    warnings = targets.warnings
    if count := np.count_nonzero(covered < _LEAST_COVERED):
        warnings += (
            f"{count:,} polygon(s) are far from the rectangles that stand for them in the flow, which cover as little "
            f"as {covered.min():.0%}. Cut them into compact parts, or take another average.",
        )
    directions = targets.directions or {name: axis for axis, name in enumerate(axis_names(data))}
    return targets._replace(cells=cells, directions=directions, notes=notes, warnings=warnings)


def wants_cells(at: Any, average: str | None) -> bool:
    """With no average, a GeoDataFrame is a table like any other."""
    return average is not None or is_model(at) or (are_polygons(at) and not isinstance(at, pd.DataFrame))


def cell_targets(data: Field, layout: Layout, at: Any, record: Any, average: str | None) -> Targets:
    """Its sites are the cells' middles. Only for flow does it have `directions`."""
    if average is not None:
        choice("average", average, AVERAGES)
        if average != ARITHMETIC and data._transform != "log" and layout.observed.min() <= 0:
            raise not_positive(data.name, average, f"{np.count_nonzero(layout.observed <= 0):,} value(s)")
    if is_model(at):
        targets = _of_model(data, layout, at, record, average)
    elif not are_polygons(at):
        targets = _of_grid(data, layout, at, record)
    elif average is None:
        raise InputError(f"A polygon has no one value; give --average (average=), one of: {', '.join(AVERAGES)}.")
    else:
        targets = _of_polygons(data, layout, at, record)
    taken = {FLOW_AXIS} if targets.steps else {FLOW_AXIS, *targets.sizes}
    if clashes := taken & set(axis_names(data)):
        raise InputError(f"The result has a dimension {clashes.pop()!r} of its own; give the data's axis another name.")
    if average is not None:
        within_limit("cells", len(targets.sites.records), "The prediction", "ask for a part, or larger cells")
    if "polygon" in targets.sizes:
        _check_overlap(data, layout, targets, "The polygons miss", _POLYGONS_BEYOND)
    else:
        _check_overlap(data, layout, targets, "The grid misses", 0.0)
    return _for_flow(data, targets) if average == FLOW else targets._replace(directions={})
