"""A grid as other programs think of one: x to the east, y to the north and z upward, whatever the array's order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescale.data.axes import DOWNWARD, EAST, NORTH, UPRIGHT, VERTICAL, Axis, index_of, slots
from bayescale.data.projection import unit_of_map
from bayescale.data.reference import Reference, says_degrees
from bayescale.data.units import factor

_ROLES = ((EAST,), (NORTH,), UPRIGHT)


class Edge(NamedTuple):
    """One of x, y and z. A depth is here an elevation, of the other sign."""

    axis: Axis | None  #: None where the data say nothing of this direction
    size: int = 1
    first: float = 0.0  #: the centre of the first cell
    step: float = 1.0

    @property
    def unit(self) -> str:
        return self.axis.unit if self.axis else ""

    @property
    def centres(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.size)

    @property
    def faces(self) -> np.ndarray:
        return self.first + self.step * (np.arange(self.size + 1) - 0.5)


def _upward(axis: Axis, positions: np.ndarray) -> np.ndarray:
    return 0 - positions if axis.role in DOWNWARD else positions


class Grid:
    """`nodes` and `steps` are along each axis of the arrays that are to be written."""

    def __init__(
        self, axes: Sequence[Axis], nodes: Sequence[np.ndarray], steps: Sequence[float], reference: Reference, crs: str
    ) -> None:
        self.crs = crs
        self.turn = reference.turn
        self.falling = reference.falling
        self._slots = slots(axes)
        self._flipped = []
        edges = {}
        for number, (slot, axis) in enumerate(zip(self._slots, axes, strict=True)):
            along = _upward(axis, nodes[number])
            edges[slot] = Edge(axis, len(along), float(along.min()), steps[number])
            if along[0] > along[-1]:
                self._flipped.append(number)
        fixed = [one.axis for one in reference.fixed]
        self.in_degrees = says_degrees([*axes, *fixed], crs)
        for slot in set(range(3)) - set(edges):
            edges[slot] = Edge(None)
            if (found := index_of(fixed, *_ROLES[slot])) is not None:
                axis, position, size = reference.fixed[found]
                unknown = steps[0] if self.in_degrees and slot < 2 else 1.0
                edges[slot] = Edge(axis, 1, float(_upward(axis, np.array(position))), size or unknown)
        self.x, self.y, self.z = (edges[slot] for slot in range(3))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.x.size, self.y.size, self.z.size

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """A view shaped (x, y, z), in which each index rises with its coordinate."""
        rising = np.flip(values, tuple(self._flipped)).transpose(np.argsort(self._slots))
        return np.expand_dims(rising, tuple(set(range(3)) - set(self._slots)))

    def on_the_map(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x, y) if self.turn is None else self.turn.to_map(x, y)

    @property
    def map_scale(self) -> float:
        """From the grid's unit to that of its reference system, as from km to m."""
        return (factor(self.x.unit, unit_of_map(self.crs)) or 1.0) if self.crs else 1.0

    def warnings(self) -> list[str]:
        if self.z.size == 1 or self.z.axis is None or self.z.axis.role != VERTICAL:
            return []
        name = self.z.axis.name
        return [f"{name} is taken to point up. If it is a depth, name it depth, or the file is upside down."]
