"""A block's conductivity along an axis, from Darcy flow between fixed heads on two faces, with no other inflow.

The equations are the two-point finite volumes of MODFLOW. The conductivity of the face between two cells is a power
mean of theirs. A power of -1, the harmonic mean, is right for cells that are each uniform.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayescale.darcy.networks import WIDEST_BAND, Networks, conductances

HARMONIC = -1.0
_CHUNK_CELLS = 100_000  # solved at once, so that their arrays stay in the processor's cache


def _face_conductivities(k: np.ndarray, widths: np.ndarray, power: float) -> np.ndarray:
    """Between each cell and the next along the last axis."""
    weighted = widths * k**power
    return np.asarray(((weighted[..., :-1] + weighted[..., 1:]) / (widths[..., :-1] + widths[..., 1:])) ** (1 / power))


def _solved(k: np.ndarray, widths: Sequence[np.ndarray], powers: Sequence[float]) -> np.ndarray:
    """As `flow_conductivities`, with the longest axis first."""
    blocks, *shape = k.shape
    dim = len(shape)
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(dim)])
    # Each is shaped as `k` is, or has size 1 along an axis.
    sides = [
        np.expand_dims(one, [1 + other for other in range(dim) if other != axis]) for axis, one in enumerate(widths)
    ]
    volumes = math.prod(sides)
    whole_volumes = math.prod(one.sum(1) for one in widths)
    bonds = np.zeros((blocks, dim, *shape))
    for axis in range(dim):
        along, side, area = (np.moveaxis(one, axis + 1, -1) for one in (k, sides[axis], volumes / sides[axis]))
        apart = (side[..., :-1] + side[..., 1:]) / 2
        faces = _face_conductivities(along, side, powers[axis])
        np.moveaxis(bonds[:, axis], axis + 1, -1)[..., :-1] = faces * (area[..., :-1] / apart)

    found = np.empty((dim, blocks))
    for axis in range(dim):
        ends = np.zeros((2, *k.shape))
        over_half_a_cell = 2 * volumes / sides[axis] ** 2
        for end, layer in zip(ends, (0, -1), strict=True):
            at_end = (slice(None),) * (axis + 1) + (layer,)
            end[at_end] = k[at_end] * over_half_a_cell[at_end]
        flow = conductances(Networks(strides, bonds.reshape(blocks, dim, -1), *ends.reshape(2, blocks, -1)))
        found[axis] = flow * widths[axis].sum(1) ** 2 / whole_volumes
    return found


def needs_multigrid(shape: Sequence[int]) -> bool:
    return math.prod(shape) // max(shape) > WIDEST_BAND


def flow_conductivities(
    k: np.ndarray, widths: Sequence[np.ndarray], powers: Sequence[float] | None = None
) -> np.ndarray:
    """Of blocks shaped (blocks, *cells), along each axis: (axes, blocks).

    For each axis, `widths` has those of the cells, shaped (blocks, cells along it); and `powers` has that of its faces.
    """
    blocks, *shape = k.shape
    order = np.argsort(shape, kind="stable")[::-1]  # so that a cross-section has the fewest cells
    powers = [HARMONIC if powers is None else powers[axis] for axis in order]
    k = k.transpose(0, *(order + 1))
    found = np.empty((len(shape), blocks))
    size = max(_CHUNK_CELLS // math.prod(shape), 1)
    for first in range(0, blocks, size):
        part = slice(first, first + size)
        found[order, part] = _solved(np.ascontiguousarray(k[part]), [widths[axis][part] for axis in order], powers)
    return found
