"""Where a field's positions are: what its source says of its axes, and how they become lengths."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescale.data.axes import EAST, NORTH, Axis, Fixed, axis_named, index_of, map_pair, slots
from bayescale.data.projection import (
    TOLERATED_STRETCH,
    WGS84,
    Projection,
    Turn,
    central_meridian,
    parsed_crs,
    reprojected,
    unit_of_map,
)
from bayescale.data.units import DEGREE, factor
from bayescale.errors import InputError

#: From the number of an axis to the positions along it that have values.
Along = Callable[[int], np.ndarray]
_WIDTHS_AWAY = 3  # a local frame has its origin nearer to the data than this
_PROBES = 21  # along each axis of a grid


class Reference(NamedTuple):
    axes: tuple[Axis, ...]
    fixed: tuple[Fixed, ...] = ()
    turn: Turn | None = None
    falling: tuple[str, ...] = ()  #: the roles along which the cells of a reservoir grid are numbered backward
    projection: Projection | None = None
    is_settled: bool = False  #: whether it has been decided if the positions are degrees
    warnings: tuple[str, ...] = ()  #: from that decision

    def to_lengths(self, positions: np.ndarray) -> np.ndarray:
        """From positions as the user has them, shaped (n, dim), to those of the layout."""
        return positions if self.projection is None else self.projection.to_metres(positions)

    def to_positions(self, lengths: np.ndarray) -> np.ndarray:
        return lengths if self.projection is None else self.projection.to_degrees(lengths)

    def continuous(self, positions: np.ndarray) -> np.ndarray:
        """The same places, with no jump at the date line."""
        return positions if self.projection is None else self.projection.continuous(positions)

    @property
    def scales(self) -> np.ndarray:
        """The length of a unit of position, along each axis."""
        return np.ones(len(self.axes)) if self.projection is None else self.projection.scales(len(self.axes))

    def renamed(self, names: Sequence[str]) -> "Reference":
        """An axis that the user renames keeps its role, unless the new name says another."""
        axes = []
        for axis, name in zip(self.axes, names, strict=True):
            role = axis.role if name == axis.name else axis_named(name).role or axis.role
            axes.append(axis._replace(name=name, role=role))
        is_settled = self.is_settled and (tuple(axes) == self.axes or self.projection is not None)
        return self._replace(axes=tuple(axes), is_settled=is_settled)

    @classmethod
    def from_json(cls, parts: list[Any]) -> "Reference":
        """JSON has each named tuple as a list."""
        axes, fixed, turn, falling, projection, is_settled, warnings = parts
        return cls(
            tuple(Axis(*axis) for axis in axes),
            tuple(Fixed(Axis(*axis), *numbers) for axis, *numbers in fixed),
            turn and Turn(*turn),
            tuple(falling),
            projection and Projection(*projection),
            is_settled,
            tuple(warnings),
        )


def says_degrees(axes: Sequence[Axis], crs: str = "") -> bool:
    """Whether the axes to the east and the north are longitude and latitude, by their units, names or system."""
    pair = [axes[k] for k in map_pair(axes)]
    if not pair:
        return False
    if crs and parsed_crs(crs).is_geographic:
        return True
    return all(axis.is_angle for axis in pair)


def _on_the_map(reference: Reference, along: Along, role: str) -> np.ndarray:
    """The data's positions toward the east or the north, of which a line or a section has only one."""
    if (axis := index_of(reference.axes, role)) is not None:
        return along(axis)
    return np.array([next(one.position for one in reference.fixed if one.axis.role == role)])


def _resemble_degrees(axes: Sequence[Axis], along: Along) -> bool:
    """A small patch far from the origin, with no unit, and within the range of longitude and latitude."""
    pair = map_pair(axes)
    if not pair or any(axes[k].unit for k in pair):
        return False
    x, y = map(along, pair)
    width = max(np.ptp(x), np.ptp(y))
    return bool(np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and np.abs(y).min() > _WIDTHS_AWAY * width)


def _projection(reference: Reference, along: Along, crs: str, warnings: list[str]) -> Projection | None:
    axes = [*reference.axes, *(one.axis for one in reference.fixed)]
    if index_of(reference.axes, EAST, NORTH) is None:
        return None
    names = " and ".join(axis.name for axis in axes if axis.role in (EAST, NORTH))
    if not says_degrees(axes, crs):
        if any(axis.is_angle for axis in reference.axes):
            warnings.append(
                f"{names} may be in degrees, but is taken as a length; for metres, give both a longitude and a "
                "latitude with --coords."
            )
        elif not crs and _resemble_degrees(reference.axes, along):
            warnings.append(f"{names} are taken as lengths. If they are longitude and latitude, give --crs {WGS84}.")
        return None
    longitudes = _on_the_map(reference, along, EAST)
    latitudes = _on_the_map(reference, along, NORTH)
    if np.abs(longitudes).max() > 540 or np.abs(latitudes).max() > 180:  # 540: a grid may run on past 360°
        if crs and parsed_crs(crs).is_geographic:
            raise InputError(f"{names} are too great to be degrees of {parsed_crs(crs).name}; correct --crs.")
        warnings.append(f"{names} are too great to be degrees, and are taken as lengths.")
        return None
    if np.abs(latitudes).max() > 90:
        raise InputError(
            f"A latitude is {latitudes[np.abs(latitudes).argmax()]:g}°, past the pole; check that the columns of "
            f"{names} are not swapped, or rename them if they are lengths."
        )
    if crs and not parsed_crs(crs).is_geographic:
        raise InputError(f"{names} are degrees, but {parsed_crs(crs).name} is in lengths; correct --crs or --coords.")
    east, north = (index_of(reference.axes, role) for role in (EAST, NORTH))
    middle = float(latitudes.min() + latitudes.max()) / 2
    west = 0.0 if longitudes.max() > 180 else -180.0
    return Projection(east, north, central_meridian(longitudes), middle, west=west)


def _with_unit(reference: Reference, unit: str, overrules: bool) -> Reference:
    """Of the axes to the east and the north."""

    def changed(axis: Axis) -> Axis:
        return axis._replace(unit=unit) if axis.role in (EAST, NORTH) and (overrules or not axis.unit) else axis

    fixed = tuple(one._replace(axis=changed(one.axis)) for one in reference.fixed)
    return reference._replace(axes=tuple(map(changed, reference.axes)), fixed=fixed)


def settled(reference: Reference, along: Along | None, crs: str, warnings: list[str]) -> Reference:
    """With a projection if its positions are degrees, and any unit that its system gives.

    `along` is None for an array that has no positions of its own.
    """
    if crs and len(reference.axes) > 1:  # axes whose names say nothing are then the map's, in order
        pairs = zip(reference.axes, slots(reference.axes), strict=True)
        axes = (axis._replace(role=axis.role or (EAST, NORTH, "")[slot]) for axis, slot in pairs)
        reference = reference._replace(axes=tuple(axes))
    projection = None if along is None else _projection(reference, along, crs, warnings)
    if projection is not None:
        reference = _with_unit(reference, DEGREE, overrules=True)
    elif crs and not parsed_crs(crs).is_geographic:
        reference = _with_unit(reference, unit_of_map(crs), overrules=False)
    return reference._replace(projection=projection, is_settled=True)


def units_of_length(reference: Reference) -> list[str]:
    """Along each axis, once degrees have become metres."""
    is_projected = reference.projection is not None
    return ["m" if is_projected and axis.unit == DEGREE else axis.unit for axis in reference.axes]


def are_unlike(units: Sequence[str]) -> bool:
    known = [unit for unit in units if unit]
    return any(factor(unit, known[0]) != 1 for unit in known)


def _stretch_warnings(reference: Reference, along: Along, crs: str) -> list[str]:
    """A system such as Web Mercator has metres that are not those on the ground."""
    import pyproj

    system = parsed_crs(crs)
    pair = map_pair(reference.axes)
    if not system.is_projected or not pair or reference.turn is not None:
        return []
    east, north = (np.median(along(k)) * (factor(reference.axes[k].unit, unit_of_map(crs)) or 1.0) for k in pair)
    centre = reprojected(east, north, system, system.geodetic_crs)
    factors = pyproj.Proj(system).get_factors(*centre)
    stretch = max(factors.meridional_scale, factors.parallel_scale, key=lambda scale: abs(scale - 1))
    if not np.isfinite(stretch) or abs(stretch - 1) <= TOLERATED_STRETCH:
        return []
    return [
        f"In {system.name}, lengths here are {stretch:.2f} times those on the ground, and so are the lags and the "
        "cutoffs. Give longitude and latitude instead, or a local system such as UTM."
    ]


def distortion_warnings(reference: Reference, along: Along, crs: str) -> list[str]:
    if reference.projection is None:
        return _stretch_warnings(reference, along, crs) if crs else []
    longitudes = _on_the_map(reference, along, EAST)
    latitudes = _on_the_map(reference, along, NORTH)
    if reference.projection.is_linear:
        spread = (np.quantile(one, np.linspace(0, 1, _PROBES), method="nearest") for one in (longitudes, latitudes))
        longitudes, latitudes = (one.ravel() for one in np.meshgrid(*spread))
    return reference.projection.warnings(longitudes, latitudes)
