"""The compiled loop over the blocks of scattered points: their innovations, and the slopes of a sum over them.

One block at a time is built, factored and used, so the work stays in the cache and nothing large is allocated.
A block's `size` sites are taken as contrasts with one more, its anchor, which comes after them.
"""

import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayescale.kernels.jit import inner, jitted
from bayescale.kernels.lanes import LANES, add_to_rows, load, locate, store, take_rows
from bayescale.kernels.panels import PANEL, aligned_zeros, factorize, less_products, solve_upper
from bayescale.likelihood.block_table import DOUBLINGS, PIECE_BITS, PIECE_COUNT, Table, add_node_slopes, fill_cubics

#: The columns of the data that follow the three coordinates.
VALUE = 3
ERROR_VARIANCE = 4
_TO_ANCHOR = 5  # the row of a block's `local` that follows those: γ between each site and the anchor
_LEAST_SQUARE = 2.0**-DOUBLINGS
_ROOMS_KEPT = 16  # making one costs as much as the loop does over a hundred points
_ANY_VARIANCE = 1e200  # on the diagonal of the rows that fill up a panel, so that they can always be factored
_LATER = np.triu(np.ones((LANES, LANES)), 1)  # row i keeps the lanes after lane i, so that each pair counts once
_STRAIN_ENTRIES = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # xx, xy, xz, yy, yz and zz, as a matrix


class _Room(NamedTuple):
    """What one block after another is worked in. Past a block's own sites, it has those of earlier ones."""

    sites: np.ndarray
    local: np.ndarray  #: the data, with a column for each site
    factor: np.ndarray
    sides: np.ndarray  #: a row for each site; a column for each member, and then a second one for each
    swapped: np.ndarray  #: its transpose, with the two halves exchanged
    of_pairs: np.ndarray  #: one panel of the slopes in γ of each pair
    zeros: np.ndarray
    cubics: np.ndarray
    rates: np.ndarray  #: as `fill_cubics` gives them
    of_cubics: np.ndarray  #: the slopes so far
    strain: np.ndarray


@inner
def _rounded_up(count: int, step: int) -> int:
    return (count + step - 1) // step * step


@inner
def _separations(local: np.ndarray, site: int, column: int) -> tuple[Any, Any, Any]:
    x = load(local, 0, column) - local[0, site]
    y = load(local, 1, column) - local[1, site]
    z = load(local, 2, column) - local[2, site]
    return x, y, z


@inner
def _semivariances(cubics: np.ndarray, local: np.ndarray, site: int, column: int) -> Any:
    """Between one site and those of a tile. Piece 0 is for no distance at all."""
    x, y, z = _separations(local, site, column)
    piece, t = locate(x * x + y * y + z * z, _LEAST_SQUARE, PIECE_BITS)
    constant, linear, square, cube = take_rows(cubics, piece)
    return constant + t * (linear + t * (square + t * cube))


@inner
def _fill_covariance(cubics: np.ndarray, local: np.ndarray, size: int, matrix: np.ndarray) -> None:
    """The upper triangle of the contrasts' covariance, and in the next column their values."""
    for column in range(0, size + 1, LANES):
        store(local, _TO_ANCHOR, column, _semivariances(cubics, local, size, column) + local[ERROR_VARIANCE, size] / 2)
    for i in range(_rounded_up(size, PANEL)):
        to_anchor = local[_TO_ANCHOR, i]
        for column in range(i - i % LANES, size + 1, LANES):
            both = load(local, _TO_ANCHOR, column) + to_anchor
            store(matrix, i, column, both - _semivariances(cubics, local, i, column))
        matrix[i, size] = local[VALUE, i] - local[VALUE, size]
        matrix[i, i] = 2 * to_anchor + local[ERROR_VARIANCE, i] if i < size else _ANY_VARIANCE


@inner
def _fill_sides(room: _Room, size: int, members: int, weights: np.ndarray) -> int:
    """Two matrices R and S, side by side, such that the slopes in γ of the pairs are -(RSᵀ + SRᵀ). Return their width.

    R has each member's row of the inverse factor. The member's terms change with the covariance as that row times a
    sum of such rows, which is in S. The anchor's entries make each column a contrast.
    """
    factor = room.factor
    sides = room.sides
    half = _rounded_up(members, PANEL)
    tiled = _rounded_up(size + 1, LANES)
    for site in range(tiled):
        for column in range(0, 2 * half, LANES):
            store(sides, site, column, 0.0)
    for member in range(members):
        own = size - members + member
        of_earlier = -2 * weights[room.sites[own], 0] * factor[own, size]
        for site in range(own):
            sides[site, half + member] = of_earlier * factor[site, size]
        sides[own, half + member] = (of_earlier * factor[own, size] + weights[room.sites[own], 1]) / 2
        sides[own, member] = 1.0
    solve_upper(factor, sides, _rounded_up(size, PANEL), 2 * half)
    for column in range(0, 2 * half, LANES):
        total = load(sides, size, column)
        for site in range(size):
            total -= load(sides, site, column)
        store(sides, size, column, total)
    swapped = room.swapped
    for member in range(half):
        for site in range(tiled):
            swapped[member, site] = sides[site, half + member]
            swapped[half + member, site] = sides[site, member]
    return 2 * half


@inner
def _add_slopes(room: _Room, size: int, depth: int) -> None:
    """From the slopes in γ of each pair, to those in the cubics, and in a strain of space (for each lane apart)."""
    local = room.local
    of_pairs = room.of_pairs
    rates = room.rates
    of_cubics = room.of_cubics
    strain = room.strain
    transposed = room.sides.T
    xx = xy = xz = yy = yz = zz = load(room.zeros, 0, 0)
    for i in range(size):
        row = i % PANEL
        start = i - i % LANES
        if row == 0:
            for column in range(start, size + 1, LANES):
                tile = less_products(room.zeros, i, column, transposed, room.swapped, 0, depth)
                store(of_pairs, 0, column, tile[0])
                store(of_pairs, 1, column, tile[1])
                store(of_pairs, 2, column, tile[2])
                store(of_pairs, 3, column, tile[3])
        for column in range(start, size + 1, LANES):
            slope = load(of_pairs, row, column)
            if column == start:
                slope = slope * load(_LATER, i % LANES, 0)
            x, y, z = _separations(local, i, column)
            piece, t = locate(x * x + y * y + z * z, _LEAST_SQUARE, PIECE_BITS)
            add_to_rows(of_cubics, piece, (slope, slope * t, slope * t * t, slope * t * t * t))
            _, linear, square, cube = take_rows(rates, piece)
            pull = slope * (linear + t * (square + t * cube))
            xx += pull * x * x
            xy += pull * x * y
            xz += pull * x * z
            yy += pull * y * y
            yz += pull * y * z
            zz += pull * z * z
    store(strain, 0, 0, load(strain, 0, 0) + xx)
    store(strain, 1, 0, load(strain, 1, 0) + xy)
    store(strain, 2, 0, load(strain, 2, 0) + xz)
    store(strain, 3, 0, load(strain, 3, 0) + yy)
    store(strain, 4, 0, load(strain, 4, 0) + yz)
    store(strain, 5, 0, load(strain, 5, 0) + zz)


@inner
def _each_block(
    points: np.ndarray, first_member: int, data: np.ndarray, found: np.ndarray, weights: np.ndarray, room: _Room
) -> None:
    sites = room.sites
    local = room.local
    factor = room.factor
    for block in range(points.shape[0]):
        size = np.int64(0)
        members = np.int64(0)
        for slot in range(1, points.shape[1]):
            if points[block, slot] >= 0:
                sites[size] = points[block, slot]
                size += 1
                members += slot >= first_member
        sites[size] = points[block, 0]
        for i in range(size + 1):
            for quantity in range(_TO_ANCHOR):
                local[quantity, i] = data[sites[i], quantity]
        _fill_covariance(room.cubics, local, size, factor)
        factorize(factor, _rounded_up(size, PANEL), size + 1)
        is_regular = factor[size - 1, size - 1] > 0
        for i in range(size - members, size):
            found[sites[i], 0] = factor[i, size] if is_regular else np.nan
            found[sites[i], 1] = math.log(factor[i, i]) if is_regular else np.nan
        if weights.shape[0] > 0:
            _add_slopes(room, size, _fill_sides(room, size, members, weights))


@jitted
def _each_variogram(
    points: np.ndarray,
    first_member: int,
    data: np.ndarray,
    log_gamma: np.ndarray,
    nugget: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
    room: _Room,
    of_log_gamma: np.ndarray,
) -> None:
    for one in range(len(data)):
        # Sites that were left by another anisotropy could lie beyond the end of the table.
        for column in range(0, room.local.shape[1], LANES):
            for axis in range(VALUE):
                store(room.local, axis, column, 0.0)
        fill_cubics(log_gamma[one], nugget[one], room.cubics, room.rates)
        _each_block(points, first_member, data[one], found[one], weights, room)
    if weights.shape[0] > 0:
        add_node_slopes(log_gamma[0], room.of_cubics, of_log_gamma)


@lru_cache(maxsize=_ROOMS_KEPT)
def _room(thread: int, slots: int, members: int) -> _Room:
    """Each thread has its own."""
    width = math.ceil(slots / LANES) * LANES
    depth = 2 * math.ceil(members / PANEL) * PANEL
    return _Room(
        sites=np.zeros(slots, np.int64),
        local=aligned_zeros(_TO_ANCHOR + 1, width),
        factor=aligned_zeros(width, width),
        sides=aligned_zeros(width, depth),
        swapped=aligned_zeros(depth, width),
        of_pairs=aligned_zeros(PANEL, width),
        zeros=aligned_zeros(width, width),
        cubics=aligned_zeros(PIECE_COUNT, 4),
        rates=aligned_zeros(PIECE_COUNT, 4),
        of_cubics=aligned_zeros(PIECE_COUNT, 4),
        strain=aligned_zeros(6, LANES),
    )


def whiten_blocks(
    points: np.ndarray, first_member: int, data: np.ndarray, tables: Table, found: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Write to `found` each member's innovation and the log of its standard deviation; NaN where a block is singular.

    A row of `points` has the anchor, the other neighbours, and from `first_member` the members; -1 is an empty slot.
    `data` has three coordinates, in which no distance reaches 1, and then the columns VALUE and ERROR_VARIANCE.
    It, `tables` and `found` have a first axis, with one entry for each variogram.

    Unless `weights` is empty, there is one variogram, and its columns multiply each member's squared innovation and its
    logarithm. The slopes of that sum are returned: in the table's ln γ, in its nugget, and in a strain of space.
    """
    slots = points.shape[1]
    room = _room(threading.get_ident(), slots, slots - first_member)
    if len(weights):  # the slopes add up, and would take in any NaN that a singular block has left behind
        for matrix in room[1:]:
            matrix.fill(0.0)
    # They are copied, since numba would compile again for JAX's, which are read-only.
    log_gamma, nugget = np.array(tables.log_gamma), np.array(tables.nugget)
    of_log_gamma = np.zeros(log_gamma.shape[1])
    _each_variogram(points, first_member, data, log_gamma, nugget, found, weights, room, of_log_gamma)
    return of_log_gamma, room.of_cubics[0, 0], room.strain.sum(1)[_STRAIN_ENTRIES]
