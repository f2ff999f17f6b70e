"""The points at which the field is drawn within each cell: a lattice, spaced alike in the variogram's metric."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from bayescale.prediction.cells.geometry import Cells

_PROBES = 4  # along each side of a lattice's square, to find the part of it that lies within an outline
_LEAST_FILLED = 1 / 64  # an outline that fills less of its box gets no finer a lattice
_MOST_ALONG_AXIS = 256  # points, so that the cosine modes of a long thin cell fit in memory
_CHUNK_PROBES = 2_000_000


class Group(NamedTuple):
    """Cells that have the same lattice, and whose points follow one another."""

    cells: np.ndarray
    counts: tuple[int, ...]  #: along each local axis
    points: slice


class Quadrature(NamedTuple):
    positions: np.ndarray  #: (points, dim), in the data's axes
    owners: np.ndarray  #: the cell of each. Those of one cell are together
    weights: np.ndarray  #: they sum to 1 in each cell
    groups: list[Group]


def lattice_counts(extents: np.ndarray, points: np.ndarray | float) -> np.ndarray:
    """About so many `points` in all, along each axis of boxes whose `extents` are shaped (cells, dim)."""
    is_divided = np.ones(extents.shape, bool)
    for _ in range(
        extents.shape[1]
    ):  # an axis that is thinner than the spacing has one point, and leaves the reckoning
        volumes = np.where(is_divided, extents, 1).prod(1)
        spacings = (volumes / points) ** (1 / np.maximum(is_divided.sum(1), 1))
        counts = np.where(is_divided, extents / spacings[:, None], 1)
        is_divided &= counts >= 1
    return np.asarray(np.clip(counts.round(), 1, _MOST_ALONG_AXIS).astype(int))


def _offsets(counts: tuple[int, ...]) -> np.ndarray:
    """From the centre of a box to the points of its lattice, in its sides."""
    along = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
    return np.stack(np.meshgrid(*along, indexing="ij"), -1).reshape(-1, len(counts))


def _within_outlines(cells: Cells, points: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    """The weights of `points` (cells, points, dim). Each is moved to the centroid of the part that it stands for."""
    assert cells.outlines is not None
    plane = list(cells.plane)
    spacings = (cells.sides / counts)[:, None, None, plane]
    probes = points[:, :, None, plane] + spacings * _offsets((_PROBES, _PROBES))
    shapely.prepare(cells.outlines)
    is_within = shapely.intersects_xy(cells.outlines[:, None, None], probes[..., 0], probes[..., 1])
    weights = is_within.sum(2, dtype=float)
    points[..., plane] = (probes * is_within[..., None]).sum(2) / np.maximum(weights, 1)[..., None]
    is_missed = ~weights.any(1)  # a sliver between all the probes
    points[is_missed, 0] = cells.rows(is_missed).middles
    weights[is_missed, 0] = 1
    return np.asarray(weights)


def _points_of(cells: Cells, members: np.ndarray, counts: tuple[int, ...]) -> Iterator[tuple[np.ndarray, ...]]:
    """Their positions, owners and weights, a few cells at a time."""
    offsets = _offsets(counts)
    for part in np.array_split(
        members, min(len(members) * len(offsets) * _PROBES**2 // _CHUNK_PROBES + 1, len(members))
    ):
        some = cells.rows(part)
        points = some.centres[:, None] + some.sides[:, None] * offsets
        weights = np.ones(points.shape[:2]) if some.outlines is None else _within_outlines(some, points, counts)
        weights /= weights.sum(1, keepdims=True)
        is_used = weights > 0
        yield cells.positions(points[is_used]), np.repeat(part, is_used.sum(1)), weights[is_used]


def quadrature(cells: Cells, extents: np.ndarray, points: np.ndarray) -> Quadrature:
    """With about so many `points` in each. `extents` are their sides in the variogram's metric."""
    counts = lattice_counts(extents, points / np.maximum(cells.filled, _LEAST_FILLED))
    # The cells of one group are of like size too, so that one rule suits the faces of them all.
    octaves = np.round(np.log2(extents / extents[0])).astype(int)
    _, firsts, numbers = np.unique(np.c_[counts, octaves], return_index=True, return_inverse=True, axis=0)
    parts: list[tuple[np.ndarray, ...]] = []
    groups = []
    done = 0
    for number, first in enumerate(firsts):
        members = np.flatnonzero(numbers == number)
        along_axes = tuple(counts[first].tolist())
        found = list(_points_of(cells, members, along_axes))
        size = sum(len(owners) for _, owners, _ in found)
        groups.append(Group(members, along_axes, slice(done, done + size)))
        parts += found
        done += size
    positions, owners, weights = map(np.concatenate, zip(*parts, strict=True))
    return Quadrature(positions, owners, weights, groups)
