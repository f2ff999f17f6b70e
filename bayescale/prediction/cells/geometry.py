"""Cells as boxes, or as prisms on polygons."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from bayescale.data.reference import Reference

_FULL = 1 - 1e-6  # of its box, which a rectangle fills but for rounding


class Cells(NamedTuple):
    """In local coordinates, along whose axes their boxes lie. Those are in the order and the units of the data's."""

    centres: np.ndarray  #: (cells, dim), of the boxes
    sides: np.ndarray  #: (cells, dim)
    turn: np.ndarray  #: each row is a local axis, in the data's
    origin: np.ndarray
    outlines: np.ndarray | None = None  #: a shapely polygon for each, unless all fill their boxes
    plane: tuple[int, ...] = ()  #: the two axes of the outlines

    def rows(self, which: np.ndarray) -> "Cells":
        outlines = None if self.outlines is None else self.outlines[which]
        return self._replace(centres=self.centres[which], sides=self.sides[which], outlines=outlines)

    def positions(self, local: np.ndarray) -> np.ndarray:
        """In the data's axes, as the user has them."""
        return np.asarray(local @ self.turn + self.origin)

    def edges(self, reference: Reference) -> np.ndarray:
        """(cells, local axis, dim): each box's edges, as vectors of lengths."""
        found = []
        for half in self.sides * np.eye(len(self.turn))[:, None] / 2:
            ahead, behind = (reference.to_lengths(self.positions(self.centres + sign * half)) for sign in (1, -1))
            found.append(ahead - behind)
        return np.stack(found, 1)

    @property
    def filled(self) -> np.ndarray:
        """The share of its box that each cell fills."""
        if self.outlines is None:
            return np.ones(len(self.centres))
        return np.asarray(shapely.area(self.outlines) / self.sides[:, self.plane].prod(1))

    @property
    def middles(self) -> np.ndarray:
        """A local position within each: its centroid, unless that lies outside it."""
        middles = self.centres.copy()
        if self.outlines is not None:
            centroids = shapely.centroid(self.outlines)
            is_within = shapely.contains(self.outlines, centroids)
            within = np.where(is_within, centroids, shapely.point_on_surface(self.outlines))
            middles[:, self.plane] = shapely.get_coordinates(within)
        return middles

    def with_outlines(self, outlines: np.ndarray, plane: Sequence[int]) -> "Cells":
        """In that plane, the boxes become those that bound them."""
        least, greatest = np.split(shapely.bounds(outlines), 2, 1)
        centres = self.centres.copy()
        sides = self.sides.copy()
        centres[:, plane] = (least + greatest) / 2
        sides[:, plane] = greatest - least
        cells = self._replace(centres=centres, sides=sides, outlines=outlines, plane=tuple(plane))
        return cells._replace(outlines=None) if (cells.filled > _FULL).all() else cells

    def as_boxes(self) -> tuple["Cells", np.ndarray]:
        """Flow needs opposite faces. So each polygon gives way to a rectangle of its area, centroid and proportions.

        With them comes the share of each polygon that its rectangle covers.
        """
        if self.outlines is None:
            return self, self.filled
        centres = self.centres.copy()
        sides = self.sides.copy()
        centres[:, self.plane] = shapely.get_coordinates(shapely.centroid(self.outlines))
        sides[:, self.plane] *= np.sqrt(self.filled)[:, None]
        corners = [(centres + sign * sides / 2)[:, axis] for sign in (-1, 1) for axis in self.plane]
        covered = shapely.area(shapely.intersection(self.outlines, shapely.box(*corners))) / shapely.area(self.outlines)
        return self._replace(centres=centres, sides=sides, outlines=None), covered


def boxes(centres: np.ndarray, sides: np.ndarray | Sequence[float]) -> Cells:
    """Along the data's own axes."""
    dim = centres.shape[1]
    return Cells(centres, np.broadcast_to(sides, centres.shape).astype(float), np.eye(dim), np.zeros(dim))
