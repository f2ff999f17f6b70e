"""The compiled loop over the blocks of scattered points: their innovations, and the slopes of a sum over them.

One block at a time is built, factored and used, so the work stays in the cache and nothing large is allocated.
"""

import numpy as np

from bayescale.theory.jit import inner, jitted
from bayescale.theory.lapack import divide_rows, factorize, sum_outer_products

#: γ is a cubic in the squared distance on each of 2^4 pieces to a doubling, which leaves a relative error near 1e-7.
PIECE_BITS = 4
#: Doublings below 1 that the pieces cover: down to distances of 6e-8 of the data's extent.
DOUBLINGS = 48
#: The columns of the data that follow the three coordinates.
VALUE = 3
ERROR_VARIANCE = 4
_SPARE_BITS = 52 - PIECE_BITS  # of a double. The leading ones number its piece, with no logarithm
_LEAST_SQUARE = 2.0**-DOUBLINGS
_BITS_OF_LEAST = int(np.float64(_LEAST_SQUARE).view(np.int64))
_PER_WIDTH = np.r_[0, np.repeat(2.0 ** (PIECE_BITS - np.arange(-DOUBLINGS, 0)), 2**PIECE_BITS)]  # of each piece
_ANY_VARIANCE = 1e200  # on the diagonal of the data's row, so that it can always be factored


@inner
def _located(square: float) -> tuple[np.uint64, float]:
    """The piece of a squared distance, and the place within it from 0 to 1. Piece 0 is for no distance at all."""
    bits = np.float64(max(square, _LEAST_SQUARE)).view(np.int64) - _BITS_OF_LEAST
    piece = (bits >> _SPARE_BITS) + 1 if square > 0 else 0
    return np.uint64(piece), (bits & (2**_SPARE_BITS - 1)) * 2.0**-_SPARE_BITS


@inner
def _semivariance(cubics: np.ndarray, local: np.ndarray, i: int, j: int) -> float:
    square = (local[i, 0] - local[j, 0]) ** 2 + (local[i, 1] - local[j, 1]) ** 2 + (local[i, 2] - local[j, 2]) ** 2
    piece, t = _located(square)
    return cubics[piece, 0] + t * (cubics[piece, 1] + t * (cubics[piece, 2] + t * cubics[piece, 3]))


@inner
def _add_slopes(
    cubics: np.ndarray, local: np.ndarray, size: int, of_pairs: np.ndarray, of_cubics: np.ndarray, strain: np.ndarray
) -> None:
    """From the slopes in γ of each pair, to those in the cubics, and in a strain of space (its lower triangle)."""
    xx = xy = xz = yy = yz = zz = 0.0
    for i in range(size + 1):
        for j in range(i):
            x = local[i, 0] - local[j, 0]
            y = local[i, 1] - local[j, 1]
            z = local[i, 2] - local[j, 2]
            square = x * x + y * y + z * z
            piece, t = _located(square)
            slope = of_pairs[i, j]
            of_cubics[piece, 0] += slope
            of_cubics[piece, 1] += slope * t
            of_cubics[piece, 2] += slope * t * t
            of_cubics[piece, 3] += slope * t * t * t
            if square > _LEAST_SQUARE:
                rise = cubics[piece, 1] + t * (2 * cubics[piece, 2] + 3 * t * cubics[piece, 3])
                pull = 2 * slope * rise * _PER_WIDTH[piece]
                xx += pull * x * x
                xy += pull * x * y
                xz += pull * x * z
                yy += pull * y * y
                yz += pull * y * z
                zz += pull * z * z
    strain[0, 0] += xx
    strain[1, 0] += xy
    strain[1, 1] += yy
    strain[2, 0] += xz
    strain[2, 1] += yz
    strain[2, 2] += zz


@inner
def _slopes_of_pairs(
    factor: np.ndarray, size: int, members: int, of_members: np.ndarray, sides: np.ndarray, of_pairs: np.ndarray
) -> None:
    """The slope in γ of each pair, into the lower triangle of `of_pairs`. The anchor is the last site.

    With r a member's row of the inverse factor, its terms change with the covariance as r ⊗ (a sum of such rows).
    """
    known = size - members
    for k in range(size):
        for member in range(members):
            sides[member, k] = k == known + member
        sides[members, k] = factor[size, k] if k < known else 0.0
    divide_rows(sides, members + 1, factor, size)
    earlier = sides[2 * members]  # the rows before a member's, each times its innovation
    for k in range(size):
        earlier[k] = sides[members, k]
    for member in range(members):
        innovation = factor[size, known + member]
        of_earlier = -2 * of_members[member, 0] * innovation
        of_own = (of_earlier * innovation + of_members[member, 1]) / 2
        for k in range(size):
            sides[members + member, k] = of_earlier * earlier[k] + of_own * sides[member, k]
            earlier[k] += innovation * sides[member, k]
    sum_outer_products(sides, members, of_pairs, size)
    for i in range(size):
        of_pairs[size, i] = 2 * of_pairs[i, i]
    for i in range(size):
        for j in range(i):
            slope = of_pairs[i, j] + of_pairs[j, i]
            of_pairs[i, j] = -slope
            of_pairs[size, i] += slope
            of_pairs[size, j] += slope


@inner
def _factor_block(
    sites: np.ndarray, size: int, data: np.ndarray, cubics: np.ndarray, local: np.ndarray, factor: np.ndarray
) -> bool:
    """Factor the covariance of `size` contrasts with the anchor. A last row holds them, and becomes the innovations."""
    for i in range(size + 1):
        for column in range(data.shape[1]):
            local[i, column] = data[sites[i], column]
    to_anchor = factor[size]
    for i in range(size):
        to_anchor[i] = _semivariance(cubics, local, i, size) + local[size, ERROR_VARIANCE] / 2
    for i in range(size):
        for j in range(i):
            factor[i, j] = to_anchor[i] + to_anchor[j] - _semivariance(cubics, local, i, j)
        factor[i, i] = 2 * to_anchor[i] + local[i, ERROR_VARIANCE]
    for i in range(size):
        factor[size, i] = local[i, VALUE] - local[size, VALUE]
    factor[size, size] = _ANY_VARIANCE
    return bool(factorize(factor, size + 1))


@jitted
def whiten_blocks(
    points: np.ndarray,
    first_member: int,
    data: np.ndarray,
    cubics: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
    of_cubics: np.ndarray,
    strain: np.ndarray,
) -> None:
    """Write to `found` each member's innovation and the log of its standard deviation, or NaN if a block is singular.

    A row of `points` has the anchor, the other neighbours, and from `first_member` the members; -1 is an empty slot.
    `data` has three coordinates, in which no distance reaches 1, and then the columns VALUE and ERROR_VARIANCE.

    Unless `weights` is empty, its columns multiply each member's squared innovation and its logarithm. The slopes of
    that sum are added to `of_cubics` and `strain`.
    """
    slots = points.shape[1]
    sites = np.empty(slots, np.int64)
    local = np.empty((slots, data.shape[1]))
    factor = np.empty((slots, slots))
    of_members = np.empty((slots, 2))
    sides = np.empty((2 * slots, slots))
    of_pairs = np.empty((slots, slots))
    for block in range(len(points)):
        size = 0
        members = 0
        for slot in range(1, slots):
            if points[block, slot] >= 0:
                sites[size] = points[block, slot]
                size += 1
                members += slot >= first_member
        sites[size] = points[block, 0]
        is_regular = _factor_block(sites, size, data, cubics, local, factor)
        for member in range(members):
            row = size - members + member
            found[sites[row], 0] = factor[size, row] if is_regular else np.nan
            found[sites[row], 1] = np.log(factor[row, row]) if is_regular else np.nan
            if len(weights):
                of_members[member, 0] = weights[sites[row], 0]
                of_members[member, 1] = weights[sites[row], 1]
        if len(weights) and members and is_regular:
            _slopes_of_pairs(factor, size, members, of_members, sides, of_pairs)
            _add_slopes(cubics, local, size, of_pairs, of_cubics, strain)
