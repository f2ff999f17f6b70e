"""What each axis of a field means: which way it points, and in what unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.calendar import Calendar
from bayescale.data.names import (
    ROLES,
    bare,
    compass_points,
    degree_role,
    kind_of_depth,
    length_in,
    split_unit,
    suggests,
    words,
)
from bayescale.data.units import is_degree, is_length, side_of
from bayescale.display import with_role

EAST = "east"
NORTH = "north"
UP = "up"
DOWN = "down"
VERTICAL = "vertical"  #: a plain z, which may point either way. Where that matters it is taken to point up
HOLE = "along a hole"
TIME = "time"
DOWNWARD = (DOWN, HOLE)
UPRIGHT = (UP, DOWN, VERTICAL, HOLE)
#: The place of each role among the x, y and z of other programs.
_SLOTS = {EAST: 0, NORTH: 1} | dict.fromkeys(UPRIGHT, 2)
_HEIGHTS = {"elevation", "elev", "altitude", "alt", "height", "rl"}


class Axis(NamedTuple):
    name: str
    role: str = ""  #: empty where it is not known
    unit: str = ""  #: of positions along it
    epoch: str = ""  #: the date at position 0, if positions stand for dates

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(pd.Timestamp(self.epoch), self.unit) if self.epoch else None

    @property
    def is_angle(self) -> bool:
        """Whether it is a longitude or a latitude, by its unit or its name."""
        return is_degree(self.unit) or (bool(degree_role(self.name)) and not is_length(self.unit))

    def __str__(self) -> str:
        return with_role(self.name, self.role)


class Fixed(NamedTuple):
    """A coordinate that is no axis, since the data hardly extend along it: the x of a borehole, the z of a layer."""

    axis: Axis
    position: float
    size: float = 0.0  #: how far they do extend, about `position`


class DefaultNames(tuple[str, ...]):
    """Names that nobody gave, and that so say nothing of which axis is which."""


def default_names(dim: int) -> DefaultNames:
    return DefaultNames(("depth",) if dim == 1 else "xyz"[:dim])


def role_of(name: str) -> str:
    def is_named(kind: str) -> bool:
        return bool(set(words(name)) & (set(ROLES[kind]) - {"md"})) or suggests(name, kind)

    if kind_of_depth(name) == "MD":
        return HOLE
    if kind_of_depth(name) or is_named("depth"):
        return DOWN
    if set(words(name)) & _HEIGHTS:
        return UP
    if side := degree_role(name):
        return side
    for kind, role in (("x", EAST), ("y", NORTH), ("z", VERTICAL)):
        if is_named(kind):
            return role
    return TIME if suggests(name, "date") or suggests(name, "year") else {"e": EAST, "n": NORTH}.get(bare(name), "")


def axis_named(name: str, unit: str = "", calendar: Calendar | None = None) -> Axis:
    if calendar is not None:
        return Axis(name, TIME, calendar.unit, calendar.start.isoformat())
    unit = (unit or split_unit(name)[1] or length_in(name)).strip("-")  # a dash stands for no unit
    return Axis(name, side_of(unit) or role_of(name), unit)


def counts_backward(axis: Axis, positions: np.ndarray) -> bool:
    """Whether they are degrees west or south, which must change their sign. Some files have changed it already."""
    backward = {EAST: {"w"}, NORTH: {"s"}}.get(axis.role)
    return axis.is_angle and compass_points(axis.name, axis.unit) == backward and bool((positions > 0).any())


def sign_note(axis: Axis) -> str:
    side = "west" if axis.role == EAST else "south"
    return f"{axis.name} counts degrees {side}, so its sign is changed, in the results and for --grid too."


def index_of(axes: Sequence[Axis], *roles: str) -> int | None:
    """Of the first axis that has one of the roles."""
    return next((k for k, axis in enumerate(axes) if axis.role in roles), None)


def map_pair(axes: Sequence[Axis]) -> list[int]:
    """The numbers of the axes to the east and to the north; none unless there are both."""
    east, north = index_of(axes, EAST), index_of(axes, NORTH)
    return [] if east is None or north is None else [east, north]


def slots(axes: Sequence[Axis]) -> list[int]:
    """For each of up to three axes, 0, 1 or 2 as it is the x, the y or the z of other programs.

    An axis with no such role takes the first place that is left.
    """
    found: list[int | None] = []
    for axis in axes:
        slot = _SLOTS.get(axis.role)
        found.append(None if slot in found else slot)
    left = (slot for slot in range(3) if slot not in found)
    return [next(left) if slot is None else slot for slot in found]


def xyz_order(axes: Sequence[Axis]) -> list[int]:
    """The numbers of the axes: east first, then north, then the vertical."""
    return sorted(range(len(axes)), key=slots(axes).__getitem__)
