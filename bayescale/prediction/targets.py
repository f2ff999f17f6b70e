"""Where to predict: the user's request as sites in the fit's layout, and the labels of the result."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.lattice import JITTER
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.reshape import cell_positions
from bayescale.errors import InputError
from bayescale.prediction.predictor import Sites

_OWN_NAMES = ("draw", "point", "record", "quantile", "threshold", "draws", "mean", "sd", "quantiles", "exceedance")
_ROUNDING = 1e-4  # of a step: a position this near a sample's is the sample's
_DECIMALS = 9  # so that the third step of 0.1 is 0.3
_FARTHEST = 1e6  # in extents of the data


class Targets(NamedTuple):
    sites: Sites
    sizes: dict[str, int]  #: of the result's dimensions
    coords: dict[str, Any]  #: for xarray


def axis_names(data: Field) -> list[str]:
    """As names of coordinates, which must differ, and in netCDF have no slash."""
    names = [name.replace("/", "_").strip() for name in data.axes]
    is_usable = len(set(names)) == len(names) and all(name and name not in _OWN_NAMES for name in names)
    return names if is_usable else list("xyz"[: data.dim])


class Frame:
    """A file's depths may be rounded, or drift from the even steps that the fit takes them to have."""

    def __init__(self, data: Field, layout: Layout, record: int) -> None:
        self._steps = layout.steps
        self._origin = layout.records[record].origin
        self._written: list[np.ndarray] = []
        self._even: list[np.ndarray] = []
        if data.coords is None or layout.is_points:
            return
        rows = np.isfinite(data.values)
        if data.groups is not None:
            rows &= data.groups.astype(str) == layout.records[record].label
        for axis, step in enumerate(layout.steps):
            written = np.unique(data.coords[rows, axis])
            cells = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(written) / step), 1))]
            if cells[-1] + 1 != layout.records[record].values.shape[axis]:  # rounded too coarsely to count steps
                cells = np.arange(len(written))
            self._written.append(written)
            self._even.append(self._origin[axis] + cells * step)

    def on_lattice(self, positions: np.ndarray) -> np.ndarray:
        moved = positions.copy()
        for axis, step in enumerate(self._steps):
            tolerance = _ROUNDING
            if self._written:
                drift = self._even[axis] - self._written[axis]
                moved[:, axis] += np.interp(positions[:, axis], self._written[axis], drift)
                tolerance += min(2 * np.abs(np.diff(drift)).max(initial=0) / step, JITTER)
            cells = (moved[:, axis] - self._origin[axis]) / step
            near = np.abs(cells - cells.round()) < tolerance
            moved[near, axis] = self._origin[axis] + cells[near].round() * step
        return moved

    def as_written(self, positions: np.ndarray) -> np.ndarray:
        moved = positions.copy()
        for axis, (written, even) in enumerate(zip(self._written, self._even, strict=True)):
            moved[:, axis] += np.interp(positions[:, axis], even, written - even)
        return moved.round(_DECIMALS)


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


def _labelled(data: Field, dimension: str, values: np.ndarray) -> tuple[str, np.ndarray, dict[str, str]]:
    return dimension, values, {"units": data.length_unit} if data.length_unit else {}


def _sites(data: Field, layout: Layout, records: np.ndarray, positions: np.ndarray) -> Sites:
    if not np.isfinite(positions).all():
        raise InputError("Some positions are missing or infinite; remove them.")
    first = layout.records[0]
    somewhere = np.array(first.origin[: layout.dim]) if first.coords is None else first.coords[0]
    if np.abs(positions - somewhere).max() > _FARTHEST * layout.extents.max():
        raise InputError(f"Some positions are over {_FARTHEST:,.0f} times the data's extent away; check their unit.")
    moved = np.empty_like(positions)
    for number in np.unique(records).tolist():
        moved[records == number] = Frame(data, layout, number).on_lattice(positions[records == number])
    return Sites(records, moved)


def _points(data: Field, layout: Layout, records: np.ndarray, positions: np.ndarray) -> Targets:
    within_limit("positions", len(positions), "The prediction", "ask for fewer at a time")
    coords: dict[str, Any] = {
        name: _labelled(data, "point", positions[:, k]) for k, name in enumerate(axis_names(data))
    }
    if len(layout.records) > 1:
        coords["record"] = "point", np.array([record.label for record in layout.records])[records]
    return Targets(_sites(data, layout, records, positions), {"point": len(positions)}, coords)


def _gaps_of(data: Field, layout: Layout, number: int) -> np.ndarray:
    record = layout.records[number]
    if not layout.is_points:
        cells = np.argwhere(np.isnan(record.values))
        return Frame(data, layout, number).as_written(cell_positions(layout, record, cells))
    rows = np.isnan(data.values) & np.isfinite(data.coords).all(1)
    if data.groups is not None:
        rows &= data.groups.astype(str) == record.label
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


def _positions(data: Field, at: Any) -> np.ndarray:
    if isinstance(at, pd.DataFrame) and set(data.axes) <= set(at.columns):
        at = at[list(data.axes)]
    if math.prod(getattr(at, "shape", (0,))[:1]):
        within_limit("positions", math.prod(at.shape[:1]), "The prediction", "ask for fewer at a time")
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
    return _points(data, layout, records[inside], at.coords[inside])


def _of_lattice(data: Field, layout: Layout, at: Field, record: Any) -> Targets:
    within_limit("positions", at.values.size, "The prediction", "ask for a part, or a coarser grid")
    steps = np.broadcast_to(at.spacing, at.dim)
    origin = at.origin or (0.0,) * at.dim
    if at.groups is not None and at.values.ndim == 1:  # logs, end to end
        cells = pd.Series(at.groups).groupby(at.groups).cumcount(ascending=not at.descending).to_numpy()
        positions = (origin[0] + cells[:, None] * steps[0]).round(_DECIMALS)
        return _points(data, layout, _records_of(layout, at.groups, record), positions)
    axes = []
    for axis, size in enumerate(at.values.shape[-at.dim :]):
        axes.append(
            (origin[axis] + np.arange(size) * steps[axis]).round(_DECIMALS)[:: -1 if axis in at.descending else 1]
        )
    names = axis_names(data)
    coords: dict[str, Any] = {name: _labelled(data, name, along) for name, along in zip(names, axes, strict=True)}
    sizes = {name: len(along) for name, along in zip(names, axes, strict=True)}
    if at.groups is None:
        numbers = np.array([record_number(layout, record)])
    else:
        numbers = _records_of(layout, at.groups, record)
        coords["record"] = at.groups.astype(str)
        sizes = {"record": len(numbers)} | sizes
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, at.dim)
    return Targets(
        _sites(data, layout, np.repeat(numbers, len(nodes)), np.tile(nodes, (len(numbers), 1))), sizes, coords
    )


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
            found.append(Frame(data, layout, number).as_written(cell_positions(layout, one, cells)))
        else:
            found.append(one.coords)
    labels = np.repeat([layout.records[number].label for number in numbers], [len(part) for part in found])
    return Field(np.zeros(len(labels)), coords=np.concatenate(found), groups=labels)


def targets_of(data: Field, layout: Layout, at: Any, record: Any) -> Targets:
    """`at` and `record` are those of `Fit.predict`."""
    if at is None:
        return _gaps(data, layout, record)
    if not isinstance(at, Field):
        positions = _positions(data, at)
        return _points(data, layout, np.full(len(positions), record_number(layout, record)), positions)
    if at.dim != data.dim:
        raise _wrong_dimension(data, f"the Field is {at.dim}-D")
    if at.length_unit and data.length_unit and at.length_unit.casefold() != data.length_unit.casefold():
        raise InputError(
            f"The fit's lengths are in {data.length_unit} and the Field's in {at.length_unit}; convert it."
        )
    return (_of_lattice if at.coords is None else _of_coords)(data, layout, at, record)
