"""The place of a grid on the map: along its axes or turned, and in which reference system."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayescale.data.axes import EAST, NORTH, Axis
from bayescale.data.projection import LOCAL_X, LOCAL_Y, Turn, parsed_crs
from bayescale.errors import InputError
from bayescale.io.grids.arrays import Nodes

_ALIGNED = 0.01  # of a cell: the farthest that a grid which is not turned may stray from an axis of the map
_MISPLACED = 0.5  # of a cell, from which a value lies in its neighbour's place


class Side(NamedTuple):
    """One of the two edges of a grid that meet at its first corner."""

    direction: np.ndarray  #: a unit vector, east and north
    sizes: np.ndarray  #: of the cells along it

    @property
    def centres(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes / 2


def _along_the_map(corner: np.ndarray, side: Side, unit: str) -> Nodes | None:
    """None if the side runs neither east and west nor north and south."""
    along = int(np.abs(side.direction).argmax())
    if abs(side.direction[1 - along]) * side.sizes.sum() > _ALIGNED * side.sizes.mean():
        return None
    axis = Axis("x", EAST, unit) if along == 0 else Axis("y", NORTH, unit)
    return Nodes(axis, corner[along] + np.sign(side.direction[along]) * side.centres, float(side.sizes[0]))


def map_nodes(corner: np.ndarray, first: Side, second: Side, unit: str = "") -> tuple[Nodes, Nodes, Turn | None]:
    """The centres of the cells along each side: on the map, or else in the grid's own axes, with their turn."""
    on_first, on_second = (_along_the_map(corner, side, unit) for side in (first, second))
    if on_first and on_second and on_first.axis != on_second.axis:
        return on_first, on_second, None
    east, north = first.direction
    to_the_left = np.array([-north, east])
    across = second.centres
    if second.direction @ to_the_left < 0:  # start from the other corner, so that every position is positive
        corner = corner - to_the_left * second.sizes.sum()
        across = second.sizes.sum() - across
    return (
        Nodes(Axis(LOCAL_X, EAST, unit), first.centres, float(first.sizes[0])),
        Nodes(Axis(LOCAL_Y, NORTH, unit), across, float(second.sizes[0])),
        Turn(float(corner[0]), float(corner[1]), math.degrees(math.atan2(north, east))),
    )


def misplacement_warnings(centres: np.ndarray, first: Nodes, second: Nodes, turn: Turn | None) -> list[str]:
    """`centres` are the cells' true places, shaped (first, second, 2)."""
    mesh = np.meshgrid(np.asarray(first.positions), np.asarray(second.positions), indexing="ij")
    x, y = mesh if first.axis.role == EAST else mesh[::-1]
    taken = np.stack((x, y) if turn is None else turn.to_map(x, y), -1)
    distance = np.linalg.norm(taken - centres, axis=-1).max()
    if distance <= _MISPLACED * min(first.size, second.size):
        return []
    return [
        f"The grid is sheared or bent, but is taken as rectangular, which moves cells by up to {distance:.3g}. For "
        "their true places, export the cells' centres as a table."
    ]


def turn_note(turn: Turn) -> str:
    return (
        f"The grid is turned on the map, so positions are in its own axes: {LOCAL_X} runs {turn.angle:.4g}° from east "
        f"toward north, from the corner at ({turn.east:.10g}, {turn.north:.10g}). Exports are placed on the map."
    )


def crs_beside(path: Path, warnings: list[str]) -> str:
    """That of the .prj file which goes with a text grid, if there is one."""
    beside = next((one for one in (path.with_suffix(".prj"), path.with_suffix(".PRJ")) if one.is_file()), None)
    if beside is None:
        return ""
    try:
        return str(parsed_crs(beside.read_text("utf-8-sig", "replace").strip()).to_string())
    except (InputError, OSError):
        warnings.append(f"{beside.name} holds no reference system that can be read; give one with --crs.")
        return ""
