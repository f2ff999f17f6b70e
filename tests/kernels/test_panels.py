"""The small-matrix routines of the compiled loop, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from bayescale.kernels.jit import jitted
from bayescale.kernels.lanes import LANES, add_to_rows, load, locate, store, take_rows
from bayescale.kernels.panels import PANEL, aligned_zeros, factorize, solve_upper


@jitted
def factor_and_solve(matrix, sides, rows):
    factorize(matrix, rows, matrix.shape[1])
    solve_upper(matrix, sides, rows, sides.shape[1])


@given(panels=st.integers(1, 20), seed=st.integers(0, 100))
def test_the_factor_and_its_solves_are_scipys(panels, seed):
    rng = np.random.default_rng(seed)
    rows = panels * PANEL
    root = rng.standard_normal((rows, 2 * rows))
    matrix = rng.standard_normal((rows, (rows // LANES + 1) * LANES))
    matrix[:, :rows] = np.triu(root @ root.T) + np.tril(matrix[:, :rows], -1)
    sides = rng.standard_normal((rows, 2 * LANES))
    upper = linalg.cholesky(root @ root.T)
    whitened = linalg.solve_triangular(upper, matrix[:, rows:], trans="T")
    solved = linalg.solve_triangular(upper, sides)
    factor_and_solve(matrix, sides, rows)
    assert np.triu(matrix[:, :rows]) == pytest.approx(upper, abs=1e-11)
    assert matrix[:, rows:] == pytest.approx(whitened, abs=1e-11)
    assert sides == pytest.approx(solved, abs=1e-11)


def test_a_matrix_with_no_factor_gives_nan_from_that_row_on():
    matrix = np.eye(LANES)
    matrix[5, 5] = -1
    factor_and_solve(matrix, np.zeros((LANES, LANES)), LANES)
    assert np.isnan(matrix.diagonal()).tolist() == [False] * 5 + [True] * 3


@jitted
def look_up(values, table, found, sums):
    piece, place = locate(load(values, 0, 0), 0.25, 1)
    columns = take_rows(table, piece)
    store(found, 0, 0, columns[0])
    store(found, 1, 0, columns[3])
    store(found, 2, 0, place)
    add_to_rows(sums, piece, columns)


def test_values_find_their_pieces_and_rows():
    """The pieces start at 0.25, 0.375, 0.5 and 0.75."""
    values = np.array([[0.0, 1e-9, 0.25, 0.3, 0.375, 0.6, 0.7, 0.99]])
    pieces = np.array([0, 1, 1, 1, 2, 3, 3, 4])
    table = np.arange(20.0).reshape(5, 4)
    found = aligned_zeros(3, LANES)
    sums = np.zeros((5, 4))
    look_up(values, table, found, sums)
    assert np.array_equal(found[:2], table[pieces][:, [0, 3]].T)
    assert found[2] == pytest.approx([0, 0, 0, 0.4, 0, 0.4, 0.8, 0.96])
    assert np.array_equal(sums, table * np.bincount(pieces)[:, None])
