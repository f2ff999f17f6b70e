"""Preconditioned MINRES (Paige and Saunders, 1975), on vectors whose blocks are worked on side by side.

SciPy's version has one thread, and stops on a residual that says little about the flux. Each block here is summed
in one order, so the result does not depend on the number of cores.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayescale.kernels.jit import jitted
from bayescale.runtime import thread_map

Blocks = list[np.ndarray]
Row = Callable[[Blocks], np.ndarray]  #: one block of the product of the matrix and a vector
Inverse = Callable[[np.ndarray], np.ndarray]  #: one block of the preconditioner


@jitted
def _combine(a: float, x: np.ndarray, b: float, y: np.ndarray, c: float, z: np.ndarray) -> None:
    """z = a x + b y + c z, in one pass."""
    for i in range(len(z)):
        z[i] = a * x[i] + b * y[i] + c * z[i]


class Minres:
    """Improves `solution` in place. `residual` is the size of what is left, in the preconditioner's norm."""

    def __init__(self, rows: Sequence[Row], inverses: Sequence[Inverse], load: Blocks, solution: Blocks) -> None:
        self.rows = rows
        self.inverses = inverses
        self.load = load
        self.solution = solution
        self.blocks = range(len(load))

    def residual(self) -> tuple[Blocks, Blocks, float]:
        """What the solution leaves of the load; the same, preconditioned; and its norm."""
        left = thread_map(lambda i: self.load[i] - self.rows[i](self.solution), self.blocks)
        search = thread_map(lambda i: self.inverses[i](left[i]), self.blocks)
        return left, search, math.sqrt(max(sum(a @ b for a, b in zip(left, search, strict=True)), 0))

    def _lanczos(self) -> Iterator[tuple[Blocks, float, float, float]]:
        """Yield a preconditioned vector, its norm, its entry on the diagonal, and the next vector's norm."""
        vector, search, norm = self.residual()
        before = [np.zeros_like(block) for block in vector]
        norm_before = 1.0
        diagonal = 0.0

        def multiply(i: int) -> float:
            product = self.rows[i](search)
            _combine(1 / norm, product, 0.0, product, -norm / norm_before, before[i])
            return float(product @ search[i])

        def orthogonalise(i: int) -> tuple[np.ndarray, float]:
            _combine(-diagonal / norm, vector[i], 0.0, vector[i], 1.0, before[i])
            preconditioned = self.inverses[i](before[i])
            return preconditioned, float(preconditioned @ before[i])

        while norm > 0:
            diagonal = sum(thread_map(multiply, self.blocks)) / norm**2
            following, squares = zip(*thread_map(orthogonalise, self.blocks), strict=True)
            next_norm = math.sqrt(max(sum(squares), 0))
            yield search, norm, diagonal, next_norm
            before, vector = vector, before
            search = list(following)
            norm_before = norm
            norm = next_norm

    def steps(self) -> Iterator[float]:
        """Take a step, and yield the residual's norm by the recurrence, which rounding may leave too low."""
        older = [np.zeros_like(block) for block in self.solution]  # the last two directions of the solution
        old = [np.zeros_like(block) for block in self.solution]
        older_cosine = cosine = 1.0  # of the last two Givens rotations
        older_sine = sine = 0.0
        left = None
        for search, norm, diagonal, next_norm in self._lanczos():
            left = norm if left is None else left
            rotated = cosine * diagonal - older_cosine * sine * norm
            pivot = math.hypot(rotated, next_norm)
            if pivot == 0:
                return
            of_search = 1 / (norm * pivot)
            of_old = -(sine * diagonal + older_cosine * cosine * norm) / pivot
            of_older = -older_sine * norm / pivot
            older_cosine = cosine
            older_sine = sine
            cosine = rotated / pivot
            sine = next_norm / pivot
            for i in self.blocks:
                _combine(of_search, search[i], of_old, old[i], of_older, older[i])
                _combine(cosine * left, older[i], 0.0, older[i], 1.0, self.solution[i])
            older, old = old, older
            left *= -sine
            yield abs(left)
