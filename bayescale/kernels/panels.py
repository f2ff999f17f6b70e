"""Cholesky's factor of a small matrix, and solves with it, for compiled loops. LAPACK's overhead rules at such sizes.

The work goes by panels of four rows, and along each by tiles of `LANES` columns, which just fill the registers.
Counts of rows must be whole panels, and the matrices must have room for whole tiles.
"""

import math
from typing import Any

import numpy as np

from bayescale.kernels.jit import inner
from bayescale.kernels.lanes import LANES, load, store

PANEL = 4


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A matrix in which no tile lies across two lines of the cache."""
    spare = np.zeros(rows * columns + LANES)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + rows * columns].reshape(rows, columns)


@inner
def less_products(
    total: np.ndarray, top: int, column: int, left: np.ndarray, right: np.ndarray, start: int, stop: int
) -> tuple[Any, Any, Any, Any]:
    """The rows of one tile of total - left[start:stop].T @ right[start:stop]."""
    first = load(total, top, column)
    second = load(total, top + 1, column)
    third = load(total, top + 2, column)
    fourth = load(total, top + 3, column)
    across = np.uint64(top)  # unsigned indices spare a test for negative ones
    one = np.uint64(1)
    for k in range(np.uint64(start), np.uint64(stop)):
        row = load(right, k, column)
        first -= left[k, across] * row
        second -= left[k, across + one] * row
        third -= left[k, across + one + one] * row
        fourth -= left[k, across + one + one + one] * row
    return first, second, third, fourth


@inner
def factorize(matrix: np.ndarray, rows: int, columns: int) -> None:
    """Replace the upper triangle with U, where UᵀU is the leading square, and any further columns b with U⁻ᵀb.

    From a row where that square is singular, all is NaN. The lower triangle is spoilt.
    """
    for top in range(0, rows, PANEL):
        for column in range(top - top % LANES, columns, LANES):
            tile = less_products(matrix, top, column, matrix, matrix, 0, top)
            store(matrix, top, column, tile[0])
            store(matrix, top + 1, column, tile[1])
            store(matrix, top + 2, column, tile[2])
            store(matrix, top + 3, column, tile[3])
        # The factor of the panel's own square: its entries u, and one over those on the diagonal.
        over0 = 1 / math.sqrt(matrix[top, top])
        u01 = matrix[top, top + 1] * over0
        u02 = matrix[top, top + 2] * over0
        u03 = matrix[top, top + 3] * over0
        over1 = 1 / math.sqrt(matrix[top + 1, top + 1] - u01 * u01)
        u12 = (matrix[top + 1, top + 2] - u01 * u02) * over1
        u13 = (matrix[top + 1, top + 3] - u01 * u03) * over1
        over2 = 1 / math.sqrt(matrix[top + 2, top + 2] - u02 * u02 - u12 * u12)
        u23 = (matrix[top + 2, top + 3] - u02 * u03 - u12 * u13) * over2
        over3 = 1 / math.sqrt(matrix[top + 3, top + 3] - u03 * u03 - u13 * u13 - u23 * u23)
        for column in range(top - top % LANES, columns, LANES):
            first = load(matrix, top, column) * over0
            second = (load(matrix, top + 1, column) - u01 * first) * over1
            third = (load(matrix, top + 2, column) - u02 * first - u12 * second) * over2
            fourth = (load(matrix, top + 3, column) - u03 * first - u13 * second - u23 * third) * over3
            store(matrix, top, column, first)
            store(matrix, top + 1, column, second)
            store(matrix, top + 2, column, third)
            store(matrix, top + 3, column, fourth)


@inner
def solve_upper(upper: np.ndarray, sides: np.ndarray, rows: int, columns: int) -> None:
    """Replace `sides` with U⁻¹ times it. Only the upper triangle is read."""
    transposed = upper.T
    for top in range(rows - PANEL, -1, -PANEL):
        over0 = 1 / upper[top, top]
        over1 = 1 / upper[top + 1, top + 1]
        over2 = 1 / upper[top + 2, top + 2]
        over3 = 1 / upper[top + 3, top + 3]
        for column in range(0, columns, LANES):
            tile = less_products(sides, top, column, transposed, sides, top + PANEL, rows)
            fourth = tile[3] * over3
            third = (tile[2] - upper[top + 2, top + 3] * fourth) * over2
            second = (tile[1] - upper[top + 1, top + 3] * fourth - upper[top + 1, top + 2] * third) * over1
            first = tile[0] - upper[top, top + 3] * fourth - upper[top, top + 2] * third - upper[top, top + 1] * second
            store(sides, top, column, first * over0)
            store(sides, top + 1, column, second)
            store(sides, top + 2, column, third)
            store(sides, top + 3, column, fourth)
