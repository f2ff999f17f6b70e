"""One V-cycle of smoothed-aggregation multigrid.

PyAMG picks the aggregates. Its own cycle holds the interpreter's lock, so the sweeps here are compiled to run in
threads.
"""

from typing import NamedTuple

import numpy as np
from pyamg.aggregation import standard_aggregation
from scipy import sparse

from bayescale.kernels.jit import jitted

_COARSEST = 100  # unknowns, which a dense inverse solves
_DAMPING = 1.7  # of the Jacobi step that smooths the prolongation: above the usual 4/3, as row sums overstate the scale


class _Rows(NamedTuple):
    """A sparse matrix. Its indices are unsigned, which spares numba a test for negative ones."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


class _Level(NamedTuple):
    lower: _Rows
    upper: _Rows
    inverse_diagonal: np.ndarray
    prolongation: _Rows
    coarse_size: int


def _rows(matrix: sparse.sparray) -> _Rows:
    matrix = sparse.csr_array(matrix)
    return _Rows(matrix.indptr.astype("uint32"), matrix.indices.astype("uint32"), matrix.data)


@jitted
def _descend(level: _Level, load: np.ndarray, solution: np.ndarray, coarse_load: np.ndarray) -> None:
    """A forward Gauss-Seidel sweep from zero, which needs only the lower triangle, and its residual, restricted."""
    lower, upper, inverse_diagonal, prolongation, _ = level
    for row in range(len(load)):
        total = load[row]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            total -= lower.entries[k] * solution[lower.columns[k]]
        solution[row] = total * inverse_diagonal[row]
    for row in range(len(load)):
        residual = 0.0
        for k in range(upper.starts[row], upper.starts[row + 1]):
            residual -= upper.entries[k] * solution[upper.columns[k]]
        for k in range(prolongation.starts[row], prolongation.starts[row + 1]):
            coarse_load[prolongation.columns[k]] += prolongation.entries[k] * residual


@jitted
def _ascend(level: _Level, load: np.ndarray, solution: np.ndarray, correction: np.ndarray) -> None:
    """Add the coarse correction, and sweep backwards, which makes the cycle symmetric."""
    lower, upper, inverse_diagonal, prolongation, _ = level
    for row in range(len(load)):
        total = solution[row]
        for k in range(prolongation.starts[row], prolongation.starts[row + 1]):
            total += prolongation.entries[k] * correction[prolongation.columns[k]]
        solution[row] = total
    for row in range(len(load) - 1, -1, -1):
        total = load[row]
        for k in range(lower.starts[row], lower.starts[row + 1]):
            total -= lower.entries[k] * solution[lower.columns[k]]
        for k in range(upper.starts[row], upper.starts[row + 1]):
            total -= upper.entries[k] * solution[upper.columns[k]]
        solution[row] = total * inverse_diagonal[row]


def _reciprocal(values: np.ndarray) -> np.ndarray:
    """0 for an unknown that touches nothing, as when a row has no aggregate."""
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


def _prolongation(matrix: sparse.csr_array) -> sparse.csr_array:
    aggregates = sparse.csr_array(standard_aggregation(matrix)[0], dtype=float)
    steps = _DAMPING * _reciprocal(abs(matrix).sum(1))
    return aggregates - sparse.diags_array(steps, format="csr") @ (matrix @ aggregates)


class Multigrid:
    """A symmetric, positive definite approximation to the inverse of a Laplacian."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.levels = []
        while matrix.shape[0] > _COARSEST:
            prolongation = _prolongation(matrix)
            lower = _rows(sparse.tril(matrix, -1))
            upper = _rows(sparse.triu(matrix, 1))
            inverse_diagonal = _reciprocal(matrix.diagonal())
            self.levels.append(_Level(lower, upper, inverse_diagonal, _rows(prolongation), prolongation.shape[1]))
            matrix = prolongation.T.tocsr() @ (matrix @ prolongation)
        self.coarsest_inverse = np.linalg.pinv(matrix.toarray(), hermitian=True)

    def __call__(self, load: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(self.levels):
            return self.coarsest_inverse @ load
        level = self.levels[depth]
        solution = np.empty(len(load))
        coarse_load = np.zeros(level.coarse_size)
        _descend(level, load, solution, coarse_load)
        _ascend(level, load, solution, self(coarse_load, depth + 1))
        return solution
