"""The data type that every analysis takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.arranging import on_lattice, trimmed
from bayescale.data.axes import Axis, DefaultNames, axis_named, default_names
from bayescale.data.calendar import holds_times, time_positions
from bayescale.data.censoring import Bounds, as_measured_text, checked_flags
from bayescale.data.columns import checked_covariates
from bayescale.data.layout import Layout, Record
from bayescale.data.limits import within_limit
from bayescale.data.log_file import LogFile
from bayescale.data.projection import WGS84, parsed_crs
from bayescale.data.reference import Reference, are_unlike, distortion_warnings, settled, units_of_length
from bayescale.data.units import DEGREE, is_degree
from bayescale.errors import InputError, positive
from bayescale.spelling import spelled

_DECIMALS = 10  # of a degree: a hundredth of a millimetre, which hides the rounding of a projection
#: What a `Field` and a `Record` may have for each value, under one name.
_BESIDE_VALUES = ("error", "censored")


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


def _standard_errors(given: Any, values: np.ndarray, flags: np.ndarray | None) -> np.ndarray:
    errors = _numbers("errors", given)
    if errors.shape not in ((), values.shape):
        raise InputError(f"error has the shape {errors.shape}, and values {values.shape}; give one for each, or one.")
    errors = np.broadcast_to(errors, values.shape)
    if flags is not None:  # a limit is exact
        errors = _numbers("errors", np.where(flags, 0.0, errors))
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
        Of the spacing and the coordinates, and so of lags and cutoffs. With longitude and latitude it is set to
        "m", while `coords`, `origin` and `spacing` stay in degrees.
    axes
        A name for each axis, which also gives its role: "x" or "easting", "y" or "northing", "lon" and "lat",
        "elevation", "depth", "MD".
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
    crs
        The map's reference system, as pyproj takes it, such as "EPSG:32631". Exported grids carry it.
    holes
        With `coords`, the borehole that each value is from. Cross-validation then withholds whole holes.
    censored
        Shaped as `values`: -1 where the truth is at most the value, as under a detection limit; +1 where it is at
        least the value; and 0 for a measurement. `fit` and its predictions take these as limits.
    covariates
        Other properties, for the `mean` of a fit: a DataFrame, or a dict by name. Each is an array of numbers or labels
        that is shaped as `values`, or a `Field` with positions of its own, such as a raster or another log.
    _bounds
        Private: the floor and the ceiling that `read` was given. Leave it out.
    _reference
        Private: the axes' roles and units, as `read` found them. Leave it out.
    _log_file
        Private: the rest of a LAS file, which a filled log keeps. Leave it out.
    _whole
        Private: the longer log that an interval was cut from, which shows the tool. Leave it out.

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
    crs: Any = ""
    holes: Any = None
    censored: Any = None
    _bounds: Bounds = Bounds()  # noqa: RUF009  (a tuple)
    _reference: Any = None
    _log_file: LogFile | None = None
    covariates: Any = None
    _whole: "Field | None" = None

    def _store(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _warn(self, *messages: str) -> None:
        self._store("warnings", tuple(dict.fromkeys((*self.warnings, *messages))))

    def __post_init__(self) -> None:
        store = self._store
        if hasattr(self.values, "shape"):
            within_limit("values", np.prod(self.values.shape, dtype=float), "The field", "analyse a part")
        if self.coords is None and _has_uneven_index(self.values):
            self._warn("The index of the series has gaps, which are closed here; bayescale.read keeps them.")
        if holds_times(self.coords) and np.ndim(self.coords) == 1:
            positions, unit, calendar = time_positions(self.coords)
            store("coords", positions)
            store("length_unit", unit)
            store("axes", self.axes or ("time",))
            store("_reference", Reference((axis_named(self.axes[0], unit, calendar),)))
        store("values", _numbers("values", self.values))
        if np.isinf(self.values).any():
            raise InputError("Some values are infinite; set them to NaN to leave them out.")
        if self.values.ndim == 0 or not np.isfinite(self.values).any():
            raise InputError(f"{self.name} has no values; choose another column or interval.")
        if self.censored is not None:
            store("censored", checked_flags(self.censored, self.values))
        if self.error is not None:
            store("error", _standard_errors(self.error, self.values, self.censored))
        store("covariates", checked_covariates(self.covariates, self.values.shape, Field))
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
        self._check_holes()
        if len(self.axes) != self.dim:
            store("axes", default_names(self.dim))
        elif not isinstance(self.axes, DefaultNames):
            store("axes", tuple(self.axes))
        self._locate()
        self._warn(*self._reference.warnings)
        steps = self._steps if self.coords is None else self._steps_of_coords()
        store("spacing", steps[0] if len(set(steps)) == 1 else steps or None)
        if dropped := self._layout.dropped:
            self._warn(f"{dropped} repeated position(s): the first value at each is used.")

    def _locate(self) -> None:
        """Decide once whether the positions are degrees, so that every part of the field has one projection."""
        self._store("crs", parsed_crs(str(self.crs)).to_string() if self.crs else "")
        if self._reference is None or len(self._reference.axes) != self.dim:
            unit = "" if isinstance(self.axes, DefaultNames) and is_degree(self.length_unit) else self.length_unit
            self._store("_reference", Reference(tuple(axis_named(name, unit) for name in self.axes)))
        self._store("_reference", self._reference.renamed(self.axes))
        if self._reference.is_settled:
            return
        warnings: list[str] = []
        is_placed = self.coords is not None or self.origin is not None
        self._store("_reference", settled(self._reference, self._along if is_placed else None, self.crs, warnings))
        projection = self._reference.projection
        units = units_of_length(self._reference)
        if are_unlike(units):
            warnings.append(f"The coordinates have different units ({', '.join(units)}); none is converted.")
        if projection is not None or not self.length_unit:
            self._store("length_unit", "" if are_unlike(units) else next(filter(None, units), ""))
        if projection is not None:
            self._store("crs", self.crs or WGS84)
            is_map = None not in (projection.east, projection.north)
            if is_map and self._arranged(self.values).is_points:
                azimuthal = projection._replace(is_linear=False)
                self._store("_reference", self._reference._replace(projection=azimuthal))
        if is_placed:
            warnings += distortion_warnings(self._reference, self._along, self.crs)
        self._store("_reference", self._reference._replace(warnings=tuple(warnings)))

    def _along(self, axis: int) -> np.ndarray:
        """The positions of the values, or of a grid's nodes."""
        if self.coords is not None:
            return np.asarray(self.coords[np.isfinite(self.values), axis])
        first = self.origin[axis] if self.origin else 0.0
        nodes = self.values.shape[axis - self.dim]
        return first + self._steps[axis] * np.arange(nodes)

    @property
    def _steps(self) -> tuple[float, ...]:
        """The spacing, for each axis."""
        given = np.atleast_1d(1.0 if self.spacing is None else self.spacing).tolist()
        if len(given) not in (1, self.dim):
            raise InputError(f"spacing has {len(given)} entries; give one, or one for each of {self.dim} axes.")
        return tuple(positive("spacing", step) for step in given * (self.dim // len(given)))

    def _steps_of_coords(self) -> tuple[float, ...]:
        steps = self._layout.steps
        if self._reference.projection is None or not steps:
            return steps
        return tuple(float(f"{step:.9g}") for step in steps / self._reference.scales)  # 9: within the lattice's digits

    @property
    def _axes(self) -> list[Axis]:
        """Each with the unit of its positions, for which `length_unit` speaks unless they are degrees."""
        axes = self._reference.axes
        return [axis if axis.unit == DEGREE else axis._replace(unit=self.length_unit or axis.unit) for axis in axes]

    @property
    def _transform(self) -> str:
        """It is "log" under the labels that `read` gives a logarithm. A user's own Field may have them too."""
        return "log" if self.name.startswith("ln ") and (not self.unit or self.unit.startswith("ln ")) else ""

    def _check_holes(self) -> None:
        if self.holes is None:
            return
        self._store("holes", np.asarray(self.holes))
        if self.coords is None or self.holes.shape != self.values.shape or pd.isna(self.holes).any():
            raise InputError("holes does not match values; give coords, and a label for each value, none missing.")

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
        for name in _BESIDE_VALUES:
            if (given := getattr(self, name)) is not None:
                twins = self._arranged(np.where(np.isnan(self.values), np.nan, given)).records
                pairs = zip(layout.records, twins, strict=True)
                records = tuple(record._replace(**{name: twin.values}) for record, twin in pairs)  # type: ignore[arg-type]
                layout = layout._replace(records=records)
        return layout

    def _arranged(self, values: np.ndarray) -> Layout:
        members = [(label, rows) for label, rows in self._members() if np.isfinite(values[rows]).any()]
        if self.coords is not None:
            points = []
            for label, rows in members:
                seen = np.isfinite(values[rows])
                points.append(Record(label, values[rows][seen], self._reference.to_lengths(self.coords[rows][seen])))
            return on_lattice(points) or Layout(tuple(points))
        steps = tuple((self._steps * self._reference.scales).tolist())
        origin = tuple(self._reference.to_lengths(np.array([self.origin or (0.0,) * self.dim]))[0].tolist())
        ascending = [(label, np.flip(values[rows], self.descending)) for label, rows in members]
        return Layout(tuple(trimmed(label, part, steps, origin) for label, part in ascending), steps)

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
            "censored": int(np.count_nonzero(layout.flags)),
            "records": len(layout.records),
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)) if len(values) > 1 else 0.0,
            "min": float(values.min()),
            "max": float(values.max()),
            "dim": self.dim,
            "axes": list(self.axes),
            "roles": [axis.role for axis in self._axes],
            "crs": self.crs,
            "spacing": layout.steps[0] if len(set(layout.steps)) == 1 else list(layout.steps) or None,
            "extent": layout.extents.tolist(),
            "length_unit": self.length_unit,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        unit = self.length_unit if self._reference.projection is None else "degrees"
        where = "scattered" if self.spacing is None else f"step {self.spacing} {unit}".strip()
        count = len(self._layout.records)
        return spelled(f"<Field {self.name}: {self.n:,} values, {self.dim}-D, {where}, {count} record(s)>")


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


def warnings_as_measured(data: Field) -> list[str]:
    """Those of the data, for an analysis that takes every value as a measurement."""
    layout = layout_of(data)
    return [*data.warnings, as_measured_text(layout)] if layout.has_limits else list(data.warnings)


def as_field(layout: Layout, like: Field | None = None) -> Field:
    """A field that holds `layout`, labelled as `like` is."""
    records = layout.records
    labels = np.array([record.label or str(index) for index, record in enumerate(records)])
    parts: dict[str, Any] = {"spacing": layout.steps or None, "coords": None, "groups": None, "warnings": ()}
    corners = {record.origin[: layout.dim] for record in records}
    shared_corner = corners.pop() if len(corners) == 1 and not layout.is_points else ()
    parts["origin"] = shared_corner if any(shared_corner) else None
    parts["descending"] = ()
    parts["holes"] = None
    parts |= dict.fromkeys(("_log_file", "covariates", "_whole"))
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
    for name in _BESIDE_VALUES:
        parts[name] = None
        if getattr(records[0], name) is not None:
            twins = tuple(one._replace(values=getattr(one, name), error=None, censored=None) for one in records)
            parts[name] = as_field(layout._replace(records=twins)).values
    if like is None:
        return Field(**parts)
    reference = like._reference
    if layout.is_points:
        parts["coords"] = reference.to_positions(parts["coords"])
    elif reference.projection is not None:
        parts["spacing"] = layout.steps / reference.scales
        parts["origin"] = reference.to_positions(np.array([shared_corner or (0.0,) * layout.dim]))[0].round(_DECIMALS)
    return replace(like, **parts)
