"""The data type that every analysis takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.calendar import holds_times, time_positions
from bayescale.data.lattice import find_lattice
from bayescale.data.layout import Layout, Record
from bayescale.data.limits import within_limit
from bayescale.errors import InputError, positive
from bayescale.spelling import spelled


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(given):
            raise TypeError("complex numbers")
        if isinstance(given, pd.Series | pd.DataFrame):
            given = given.to_numpy(float, na_value=np.nan)
        array: np.ndarray = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} are not real numbers ({error}); give a numeric array.") from error
    array.flags.writeable = False
    return array


def _standard_errors(given: Any, values: np.ndarray) -> np.ndarray:
    errors = _numbers("errors", given)
    if errors.shape not in ((), values.shape):
        raise InputError(f"error has the shape {errors.shape}, and values {values.shape}; give one for each, or one.")
    errors = np.broadcast_to(errors, values.shape)
    unusable = np.isfinite(values) & ~(np.isfinite(errors) & (errors >= 0))
    if unusable.any():
        raise InputError(
            f"{unusable.sum():,} value(s) have a standard error that is missing or negative, such as "
            f"{errors[unusable][0]:g}; give one for every value, with 0 for those that are exact."
        )
    return errors


def _has_uneven_index(values: Any) -> bool:
    if not isinstance(values, pd.Series) or not values.index.is_monotonic_increasing:
        return False
    if holds_times(values.index):
        return len(values) > 0 and len(np.unique(np.diff(time_positions(values.index)[0]).round(6))) > 1
    return values.index.dtype.kind in "iu" and len(np.unique(np.diff(values.index))) > 1


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """Values of one property on a log, a grid or scattered points. NaN is missing.

    Parameters
    ----------
    values
        A 1-D, 2-D or 3-D array.
    spacing
        The step, or one for each axis; 1 by default. With `coords`, it is set to the step of the
        lattice that they lie on, or to None for scattered points.
    coords
        Positions of flat `values`, shaped (n,) or (n, dim), in any order. Dates are counted from the first.
    groups
        A label for each entry along the first axis of `values`. Each label is an independent record: a
        well, a rock face, a realization. No increment joins two records.
    name
        Of the property, for tables and figures.
    unit
        Of the values. Units are never converted.
    length_unit
        Of the spacing and the coordinates.
    axes
        A name for each axis.
    notes
        What the reader decided.
    warnings
        What it found suspect.
    origin
        Without `coords`, the least position along each axis; 0 by default.
    descending
        Without `coords`, the axes (from 0) along which `values` run from the greatest position to the least,
        as the rows of a map do.
    site
        The well, face or place, for titles. `read` takes a LAS file's well, or else the file's name.
    error
        The known standard error of each value, shaped as `values`; or one number for all. `fit` and its
        predictions allow for it.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescale as bs
    >>> bs.Field([0.21, 0.24, 0.19, 0.2], coords=[10.0, 10.5, 11.5, 12.0], name="porosity", length_unit="m")
    <Field porosity: 4 values, 1-D, step 0.5 m, 1 record(s)>
    >>> bs.Field(np.ones((20, 30)), spacing=(1.0, 0.1)).dim
    2
    """

    values: Any
    spacing: Any = None
    coords: Any = None
    groups: Any = None
    name: str = "value"
    unit: str = ""
    length_unit: str = ""
    axes: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Any = None
    descending: tuple[int, ...] = ()
    site: str = ""
    error: Any = None

    def __post_init__(self) -> None:
        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if hasattr(self.values, "shape"):
            within_limit("values", np.prod(self.values.shape, dtype=float), "The field", "analyse a part")
        if self.coords is None and _has_uneven_index(self.values):
            message = "The index of the series has gaps, which are closed here; bayescale.read keeps them."
            store("warnings", (*self.warnings, message))
        if holds_times(self.coords) and np.ndim(self.coords) == 1:
            positions, unit, _ = time_positions(self.coords)
            store("coords", positions)
            store("length_unit", unit)
            store("axes", self.axes or ("time",))
        store("values", _numbers("values", self.values))
        if np.isinf(self.values).any():
            raise InputError("Some values are infinite; set them to NaN to leave them out.")
        if self.values.ndim == 0 or not np.isfinite(self.values).any():
            raise InputError(f"{self.name} has no values; choose another column or interval.")
        if self.error is not None:
            store("error", _standard_errors(self.error, self.values))
        if self.coords is not None:
            coords = _numbers("coordinates", self.coords)
            store("coords", coords[:, None] if coords.ndim == 1 else coords)
            if self.values.ndim != 1 or self.coords.ndim != 2 or len(coords) != len(self.values):
                raise InputError("coords does not match values; give n flat values and (n, dim) coordinates.")
            if not np.isfinite(self.coords[np.isfinite(self.values)]).all():
                raise InputError("Some values have no coordinates; remove those rows.")
        if self.groups is not None:
            store("groups", np.asarray(self.groups))
            if self.groups.shape != self.values.shape[:1] or pd.isna(self.groups).any():
                raise InputError(f"groups does not match values; give {len(self.values)} labels, none missing.")
        if not 1 <= self.dim <= 3:
            raise InputError(f"The field has {self.dim} dimensions; give 1, 2 or 3.")
        if self.origin is not None:
            store("origin", tuple(np.ravel(_numbers("origin's entries", self.origin)).tolist()))
        store("descending", tuple(self.descending))
        self._check_placement()
        steps = self._layout.steps
        store("spacing", steps[0] if len(set(steps)) == 1 else steps or None)
        default = ("depth",) if self.dim == 1 else ("x", "y", "z")[: self.dim]
        store("axes", tuple(self.axes) if len(self.axes) == self.dim else default)
        if dropped := self._layout.dropped:
            message = f"{dropped} repeated position(s): the first value at each is used."
            store("warnings", tuple(dict.fromkeys((*self.warnings, message))))

    def _check_placement(self) -> None:
        if self.coords is not None and (self.origin is not None or self.descending):
            raise InputError("coords already place the values; leave out origin and descending.")
        if self.origin is not None and (len(self.origin) != self.dim or not np.isfinite(self.origin).all()):
            raise InputError(f"origin is {self.origin}; give a finite position for each of {self.dim} axes.")
        if not set(self.descending) <= set(range(self.dim)):
            raise InputError(f"descending is {self.descending}; give axes from 0 to {self.dim - 1}.")

    @property
    def dim(self) -> int:
        """The number of spatial dimensions."""
        if self.coords is not None:
            return int(self.coords.shape[1])
        return int(self.values.ndim - (self.groups is not None and self.values.ndim > 1))

    @property
    def n(self) -> int:
        """The number of values in use."""
        return sum(int(np.isfinite(record.values).sum()) for record in self._layout.records)

    def _members(self) -> list[tuple[str, Any]]:
        if self.groups is None:
            return [("", slice(None))]
        codes, labels = pd.factorize(self.groups)
        if self.values.ndim > 1:
            if len(labels) < len(codes):
                raise InputError("Two grids have one label; give each entry of the first axis its own.")
            return [(str(label), index) for index, label in enumerate(labels)]
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return [(str(label), index) for label, index in zip(labels, rows, strict=True)]

    @cached_property
    def _layout(self) -> Layout:
        layout = self._arranged(self.values)
        if self.error is None:
            return layout
        errors = self._arranged(np.where(np.isnan(self.values), np.nan, self.error))
        pairs = zip(layout.records, errors.records, strict=True)
        return layout._replace(records=tuple(record._replace(error=twin.values) for record, twin in pairs))

    def _arranged(self, values: np.ndarray) -> Layout:
        members = [(label, rows) for label, rows in self._members() if np.isfinite(values[rows]).any()]
        if self.coords is not None:
            points = []
            for label, rows in members:
                seen = np.isfinite(values[rows])
                points.append(Record(label, values[rows][seen], self.coords[rows][seen]))
            return _on_lattice(points) or Layout(tuple(points))
        given = np.atleast_1d(1.0 if self.spacing is None else self.spacing).tolist()
        if len(given) not in (1, self.dim):
            raise InputError(f"spacing has {len(given)} entries; give one, or one for each of {self.dim} axes.")
        steps = tuple(positive("spacing", step) for step in given * (self.dim // len(given)))
        origin = self.origin or (0.0,) * self.dim
        ascending = [(label, np.flip(values[rows], self.descending)) for label, rows in members]
        return Layout(tuple(_trimmed(label, part, steps, origin) for label, part in ascending), steps)

    def describe(self) -> dict[str, Any]:
        """Counts, moments and geometry, as plain values.

        Returns
        -------
        dict
            What `bayescale describe --json` prints.

        Examples
        --------
        >>> import bayescale as bs
        >>> bs.Field([1.0, float("nan"), 3.0]).describe()["missing"]
        1
        """
        values = self._layout.observed
        layout = self._layout
        return {
            "name": self.name,
            "site": self.site,
            "unit": self.unit,
            "n": len(values),
            "missing": sum(record.values.size for record in layout.records) - len(values),
            "records": len(layout.records),
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)) if len(values) > 1 else 0.0,
            "min": float(values.min()),
            "max": float(values.max()),
            "dim": self.dim,
            "axes": list(self.axes),
            "spacing": list(self.spacing) if isinstance(self.spacing, tuple) else self.spacing,
            "extent": layout.extents.tolist(),
            "length_unit": self.length_unit,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        where = "scattered" if self.spacing is None else f"step {self.spacing} {self.length_unit}".strip()
        count = len(self._layout.records)
        return spelled(f"<Field {self.name}: {self.n:,} values, {self.dim}-D, {where}, {count} record(s)>")


def _trimmed(label: str, values: np.ndarray, steps: tuple[float, ...], corner: tuple[float, ...]) -> Record:
    seen = np.isfinite(values)
    axes = range(values.ndim)
    spans = [np.flatnonzero(seen.any(tuple(a for a in axes if a != axis)))[[0, -1]] for axis in axes]
    origin = tuple(float(start + span[0] * step) for start, span, step in zip(corner, spans, steps, strict=True))
    return Record(label, values[tuple(slice(first, last + 1) for first, last in spans)], None, origin)


def _on_lattice(points: list[Record]) -> Layout | None:
    records = []
    steps = []
    dropped = 0
    for label, values, coords, *_ in points:
        assert coords is not None
        lattice = find_lattice(coords)
        if lattice is None:
            return None
        grid = np.full(lattice.cells.max(0) + 1, np.nan)
        cells, first = np.unique(np.ravel_multi_index(tuple(lattice.cells.T), grid.shape), return_index=True)
        grid.flat[cells] = values[first]
        dropped += len(values) - len(cells)
        records.append(Record(label, grid, None, tuple(coords.min(0).tolist())))
        steps.append(lattice.steps)
    common = pd.DataFrame(steps).median().to_numpy()
    if np.isnan(common).any() or (np.abs(np.array(steps) / common - 1) > 0.005).any():
        return None
    return Layout(tuple(records), tuple(common.tolist()), dropped)


def layout_of(data: Field) -> Layout:
    if not isinstance(data, Field):
        raise InputError(f"The data are a {type(data).__name__}; wrap them in bayescale.Field or bayescale.read.")
    return data._layout


def varying_layout(data: Field, least: int = 16) -> Layout:
    """The layout, once it is known to hold enough values that differ."""
    layout = layout_of(data)
    if data.n < least:
        raise InputError(f"{data.name} has only {data.n} values; at least {least} are needed.")
    if all(np.nanmax(record.values) == np.nanmin(record.values) for record in layout.records):
        raise InputError(f"{data.name} is constant, so it has no scaling; choose another column or interval.")
    return layout


def as_field(layout: Layout, like: Field | None = None) -> Field:
    """A field that holds `layout`, labelled as `like` is."""
    records = layout.records
    labels = np.array([record.label or str(index) for index, record in enumerate(records)])
    parts: dict[str, Any] = {"spacing": layout.steps or None, "coords": None, "groups": None, "warnings": ()}
    corners = {record.origin[: layout.dim] for record in records}
    shared_corner = corners.pop() if len(corners) == 1 and not layout.is_points else ()
    parts["origin"] = shared_corner if any(shared_corner) else None
    parts["descending"] = ()
    if not layout.is_points and len(records) == 1:
        parts["values"] = records[0].values
    elif layout.is_grid:
        shape = np.max([record.values.shape for record in records], 0)
        parts["values"] = np.full((len(records), *shape), np.nan)
        parts["groups"] = labels
        for slab, record in zip(parts["values"], records, strict=True):
            slab[tuple(map(slice, record.values.shape))] = record.values
    else:
        parts["values"] = np.concatenate([record.values for record in records])
        if len(records) > 1:
            parts["groups"] = np.repeat(labels, [len(record.values) for record in records])
        if layout.is_points:
            parts["coords"] = np.concatenate([np.asarray(record.coords) for record in records])
    parts["error"] = None
    if layout.has_errors:
        errors = tuple(record._replace(values=np.asarray(record.error), error=None) for record in records)
        parts["error"] = as_field(layout._replace(records=errors)).values
    return replace(like, **parts) if like is not None else Field(**parts)
