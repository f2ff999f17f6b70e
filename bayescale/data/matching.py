"""Positions from a second source, in the axes of the data: by their names and roles, and in the data's units."""

from collections.abc import Sequence

import numpy as np

from bayescale.data.axes import DOWNWARD, EAST, HOLE, UP, UPRIGHT, Axis, index_of, map_pair, role_of
from bayescale.data.field import Field
from bayescale.data.names import bare, kind_of_depth, words
from bayescale.data.projection import LOCAL_X, LOCAL_Y, WGS84, parsed_crs, reprojected, unit_of_map
from bayescale.data.reference import says_degrees
from bayescale.data.units import factor, is_length
from bayescale.errors import InputError


def are_akin(first: Axis, second: Axis) -> bool:
    """Whether they run along the same line, one way or the other."""
    return bool(first.role) and (first.role == second.role or {first.role, second.role} <= set(UPRIGHT))


def _depth_kind(axis: Axis) -> str:
    return "MD" if axis.role == HOLE else kind_of_depth(axis.name)


def _disagreement(given: Axis, wanted: Axis) -> str:
    """Why one vertical axis cannot stand for another, without a datum or a survey; nothing if it can."""
    if bare(given.name) == bare(wanted.name) and given.role == role_of(given.name):
        return ""
    roles = {given.role, wanted.role}
    if UP in roles and roles & set(DOWNWARD):
        return "one is an elevation and the other a depth"
    kinds = _depth_kind(given), _depth_kind(wanted)
    return f"one is {kinds[0]} and the other {kinds[1]}" if all(kinds) and kinds[0] != kinds[1] else ""


def counterparts(wanted: Sequence[Axis], given: Sequence[Axis]) -> list[int | None]:
    """For each wanted axis, the number of the given one that stands for it best, if any does."""
    found: list[int | None] = []
    for axis in wanted:
        ranks = {}
        for number, other in enumerate(given):
            has_name = bare(other.name) == bare(axis.name)
            if number not in found and (has_name or are_akin(other, axis)):
                is_unlike = other.is_angle != axis.is_angle, bool(_disagreement(other, axis))
                ranks[number] = (*is_unlike, other.name != axis.name, not has_name, len(words(other.name)))
        found.append(min(ranks, key=ranks.__getitem__, default=None))
    return found


def along_axis(values: np.ndarray, given: Axis, wanted: Axis, source: str, warnings: list[str]) -> np.ndarray:
    """Positions on one axis as positions on the other."""
    if reason := _disagreement(given, wanted):
        raise InputError(
            f"{source} has {given.name} where the data have {wanted.name}, but {reason}; give it {wanted.name}."
        )
    if given.calendar is not None:
        if wanted.calendar is None:
            raise InputError(
                f"{source} has dates in {given.name}, but the data's {wanted.name} are numbers; give those."
            )
        is_same = given.calendar == wanted.calendar
        return values if is_same else wanted.calendar.positions(given.calendar.dates(values))
    if not wanted.unit and is_length(given.unit):
        warnings.append(
            f"{given.name} of {source} is in {given.unit}. The data name no unit, and are taken to be so too."
        )
    scale = factor(given.unit, wanted.unit) if given.unit and wanted.unit else 1.0
    if scale is None:
        raise InputError(f"{given.name} of {source} is in {given.unit}, and the data's in {wanted.unit}; convert it.")
    return values * scale


def _in_another_system(data: Field, x: np.ndarray, y: np.ndarray, unit: str, crs: str) -> list[np.ndarray]:
    """From the system `crs`, into that of the data."""
    own = data.crs or WGS84
    scale = factor(unit, unit_of_map(crs)) or 1.0
    moved = reprojected(x * scale, y * scale, parsed_crs(crs), parsed_crs(own))
    scale = factor(unit_of_map(own), data._axes[index_of(data._axes, EAST) or 0].unit) or 1.0
    return [along * scale for along in moved]


def _on_the_same_map(
    data: Field,
    pair: list[int],
    given: list[Axis],
    columns: list[np.ndarray],
    crs: str,
    source: str,
    warnings: list[str],
) -> list[np.ndarray]:
    wanted = [data._axes[k] for k in pair]
    names = " and ".join(axis.name for axis in given)
    x, y = columns
    has_degrees = says_degrees(given, crs)
    wants_degrees = says_degrees(wanted, data.crs)
    are_lengths = any(is_length(axis.unit) for axis in given) or np.nanmax(np.abs(y), initial=0) > 90
    if wants_degrees and (has_degrees or not crs):
        if are_lengths:
            raise InputError(
                f"The data are placed in degrees, but {names} of {source} are no longitude and latitude; give those."
            )
        is_own = [axis.name for axis in given] == [axis.name for axis in wanted]
        if has_degrees and not is_own and parsed_crs(data.crs or WGS84).is_derived:  # a climate model's rotated pole
            return _in_another_system(data, x, y, given[0].unit, crs or WGS84)
        return columns
    if has_degrees and not data.crs:
        raise InputError(
            f"{source} has degrees in {names}, but the data have lengths in no known system; give it "
            f"{' and '.join(axis.name for axis in wanted)}, or fit the data with their --crs."
        )
    if has_degrees or (crs and (data.crs or wants_degrees) and parsed_crs(crs) != parsed_crs(data.crs or WGS84)):
        return _in_another_system(data, x, y, given[0].unit, crs or WGS84)
    return [along_axis(*parts, source, warnings) for parts in zip(columns, given, wanted, strict=True)]


def in_axes_of(
    data: Field, given: Sequence[Axis], positions: np.ndarray, crs: str, source: str, warnings: list[str]
) -> np.ndarray:
    """`given` describe the columns of `positions`, which are already in the order of the data's axes."""
    wanted = data._axes
    moved = np.array(positions, float)
    pair = map_pair(wanted)
    for k in set(range(data.dim)) - set(pair):
        if wanted[k].name in (LOCAL_X, LOCAL_Y) and given[k].name != wanted[k].name:
            raise InputError(f"The data are a section that is turned on the map; give {source} {wanted[k].name}.")
        moved[:, k] = along_axis(moved[:, k], given[k], wanted[k], source, warnings)
    if pair:
        on_map = [given[k] for k in pair]
        x, y = _on_the_same_map(data, pair, on_map, [moved[:, k] for k in pair], crs, source, warnings)
        turn = data._reference.turn
        is_local = turn is None or bare(on_map[0].name) == bare(LOCAL_X)
        moved[:, pair] = np.column_stack((x, y) if is_local else turn.to_grid(x, y))
    return moved


def from_axes_of(
    data: Field, other: Field, order: Sequence[int], positions: np.ndarray, source: str, warnings: list[str]
) -> np.ndarray:
    """Positions in the axes of the `other`, as positions in the data's. `order` has its axis for each of theirs."""
    given = [other._axes[k] for k in order]
    positions = positions[:, order]
    turn = other._reference.turn
    if turn is not None and turn != data._reference.turn and (pair := map_pair(given)):
        positions[:, pair] = np.column_stack(turn.to_map(*positions[:, pair].T))
        given = [axis._replace(name=axis.role) if k in pair else axis for k, axis in enumerate(given)]
    return in_axes_of(data, given, positions, other.crs, source, warnings)
