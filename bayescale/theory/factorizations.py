"""The linear algebra of kriging, with hand-written JAX derivatives.

The general derivatives of these operations cost several times what their structure needs.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np

Array: TypeAlias = Any


def whiten(xp: SimpleNamespace, matrix: Array, vector: Array, last: int) -> tuple[Array, Array]:
    """The `last` entries of L⁻¹ vector and of ln diag L, where L Lᵀ = matrix."""
    factor = xp.cholesky(matrix)
    whitened = xp.solve_lower(factor, vector[..., None])[..., -last:, 0]
    return whitened, xp.log(factor.diagonal(0, -2, -1)[..., -last:])


def nested_solve(xp: SimpleNamespace, matrix: Array, size: int) -> Array:
    """Row k solves the system of the first k + 1 rows and columns for a vector of ones. One factor serves all."""
    return _nested(xp.solve_lower(xp.cholesky(matrix), np.eye(size)), size)


def _nested(inverse: Array, size: int) -> Array:
    return (inverse.sum(1) * np.tri(size)) @ inverse


def symmetric(below: Array, size: int) -> Array:
    """The symmetric matrix with these entries below its diagonal, row by row, and zeros on it."""
    index = np.zeros((size, size), "int32")
    index[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    return below[..., index + index.T] * (1 - np.eye(size))


def _each(function: Any, matrix: Array, *others: Array) -> Any:
    """Apply LAPACK to a stack of matrices one at a time.

    Given the whole stack, XLA waits on its own thread pool, and deadlocks if chains have filled that pool.
    """
    if matrix.ndim == 2:
        return function(matrix, *others)
    return jax.lax.map(lambda parts: function(*parts), (matrix, *others))


_cholesky = partial(jax.lax.linalg.cholesky, symmetrize_input=False)
_solve_lower = partial(jax.scipy.linalg.solve_triangular, lower=True)


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve a positive-definite system; the gradient reuses the factor."""
    factor = _each(_cholesky, jax.lax.stop_gradient(matrix))
    return jax.lax.custom_linear_solve(
        lambda x: (matrix * x[..., None, :]).sum(-1),
        vector,
        lambda _, b: _each(lambda lower, side: jax.scipy.linalg.cho_solve((lower, True), side), factor, b),
        symmetric=True,
    )


def _whiten_forward(matrix: Array, vector: Array, last: int) -> Any:
    factor, whitened = _each(lambda a, b: (lower := _cholesky(a), _solve_lower(lower, b)), matrix, vector)
    return (whitened[..., -last:], jnp.log(factor.diagonal(0, -2, -1)[..., -last:])), (factor, whitened)


def _whiten_backward(last: int, saved: Any, cotangents: Any) -> Any:
    factor, whitened = saved
    of_whitened, of_log = cotangents
    unit = np.eye(factor.shape[-1])[-last:]
    inner = of_log[..., None] * unit - of_whitened[..., None] * whitened[..., None, :]
    inner = inner * (np.tri(factor.shape[-1])[-last:] - unit / 2)
    sides = jnp.concatenate([jnp.broadcast_to(unit, inner.shape), inner], -2)
    solved = _each(partial(jax.lax.linalg.triangular_solve, lower=True), factor, sides)
    rows = solved[..., :last, :]
    return rows.mT @ solved[..., last:, :], (of_whitened[..., None] * rows).sum(-2)


def _nested_forward(matrix: Array, size: int) -> Any:
    inverse = _solve_lower(_cholesky(matrix), np.eye(size))
    solutions = _nested(inverse, size)
    return solutions, (inverse, solutions)


def _nested_backward(size: int, saved: Any, cotangent: Array) -> Any:
    inverse, solutions = saved
    return (-(inverse.T @ (inverse @ cotangent.T * np.tri(size).T)) @ solutions,)


def _symmetric_backward(size: int, _: None, cotangent: Array) -> Any:
    i, j = np.tril_indices(size, -1)
    return ((cotangent + cotangent.mT).reshape(*cotangent.shape[:-2], -1)[..., i * size + j],)


def _with_derivative(forward: Any, backward: Any, static: int) -> Any:
    function = jax.custom_vjp(lambda *arguments: forward(*arguments)[0], (static,))
    function.defvjp(forward, backward)
    return function


IN_JAX = {
    "cholesky": _cholesky,
    "solve_lower": _solve_lower,
    "solve": _solve,
    "whiten": _with_derivative(_whiten_forward, _whiten_backward, 2),
    "nested_solve": _with_derivative(_nested_forward, _nested_backward, 1),
    "symmetric": _with_derivative(lambda below, size: (symmetric(below, size), None), _symmetric_backward, 1),
}
