"""One formula, three kinds of array.

Each formula is written once, against the namespace that `namespace` picks from its arguments: JAX for
fitting, NumPy where compiling would cost more than it saves, and PyTensor inside a PyMC model. A PyTensor
graph of ordinary operations runs under every PyMC sampler; a wrapped JAX call can hang in a forked chain.
"""

import sys
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import jax.scipy.special
import numpy as np
import scipy.linalg
import scipy.special

# The only place where double precision is switched on. It holds for the whole process.
jax.config.update("jax_enable_x64", True)

Array: TypeAlias = Any

_SHARED = "abs arcsinh clip concatenate cumsum exp expm1 floor log log1p logaddexp maximum minimum sqrt stack where"


def _collect(module: Any, **special: Any) -> SimpleNamespace:
    xp = SimpleNamespace(**{name: getattr(module, name) for name in _SHARED.split()})
    vars(xp).update({"whiten": partial(_whiten, xp), "symmetric": _symmetric, **special})
    return xp


def _numpy_logsumexp(x: Array, axis: int) -> Array:
    top = x.max(axis, keepdims=True)
    return np.log(np.exp(x - top).sum(axis)) + top.squeeze(axis)


def _each(function: Any, matrix: Array, *others: Array) -> Any:
    """Apply LAPACK to a stack of matrices one at a time.

    Given the whole stack, XLA waits on its own thread pool, and deadlocks if chains have filled that pool.
    """
    if matrix.ndim == 2:
        return function(matrix, *others)
    return jax.lax.map(lambda parts: function(*parts), (matrix, *others))


def _jax_solve(matrix: Array, vector: Array) -> Array:
    """Solve a positive-definite system; the gradient reuses the factor."""
    factor = _each(JAX.cholesky, jax.lax.stop_gradient(matrix))
    return jax.lax.custom_linear_solve(
        lambda x: (matrix * x[..., None, :]).sum(-1),
        vector,
        lambda _, b: _each(lambda lower, side: jax.scipy.linalg.cho_solve((lower, True), side), factor, b),
        symmetric=True,
    )


def _whiten(xp: SimpleNamespace, matrix: Array, vector: Array, last: int) -> tuple[Array, Array]:
    """The `last` entries of L⁻¹ vector and of ln diag L, where L Lᵀ = matrix."""
    factor = xp.cholesky(matrix)
    whitened = xp.solve_lower(factor, vector[..., None])[..., -last:, 0]
    return whitened, xp.log(factor.diagonal(0, -2, -1)[..., -last:])


def _triangle_index(size: int) -> np.ndarray:
    index = np.zeros((size, size), "int32")
    index[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    return index + index.T


def _symmetric(below: Array, size: int) -> Array:
    """The symmetric matrix with these entries below its diagonal, row by row, and zeros on it."""
    return below[..., _triangle_index(size)] * (1 - np.eye(size))


# The general derivatives of these two cost several times what their structure needs.
_jax_whiten = jax.custom_vjp(lambda *arguments: _whiten_forward(*arguments)[0], (2,))
_jax_symmetric = jax.custom_vjp(_symmetric, (1,))


def _whiten_forward(matrix: Array, vector: Array, last: int) -> Any:
    factor, whitened = _each(lambda a, b: (lower := JAX.cholesky(a), JAX.solve_lower(lower, b)), matrix, vector)
    return (whitened[..., -last:], jnp.log(factor.diagonal(0, -2, -1)[..., -last:])), (factor, whitened)


def _whiten_backward(last: int, saved: Any, cotangents: Any) -> Any:
    (factor, whitened), (of_whitened, of_log) = saved, cotangents
    size = factor.shape[-1]
    unit = np.eye(size)[-last:]
    inner = of_log[..., None] * unit - of_whitened[..., None] * whitened[..., None, :]
    inner = inner * (np.tri(size)[-last:] - unit / 2)
    sides = jnp.concatenate([jnp.broadcast_to(unit, inner.shape), inner], -2)
    solved = _each(partial(jax.lax.linalg.triangular_solve, lower=True), factor, sides)
    rows = solved[..., :last, :]
    return rows.mT @ solved[..., last:, :], (of_whitened[..., None] * rows).sum(-2)


def _symmetric_backward(size: int, _: None, cotangent: Array) -> Any:
    i, j = np.tril_indices(size, -1)
    return ((cotangent + cotangent.mT).reshape(*cotangent.shape[:-2], -1)[..., i * size + j],)


_jax_whiten.defvjp(_whiten_forward, _whiten_backward)
_jax_symmetric.defvjp(lambda below, size: (_symmetric(below, size), None), _symmetric_backward)

NUMPY = _collect(
    np,
    asarray=np.asarray,
    gammaln=scipy.special.gammaln,
    logsumexp=_numpy_logsumexp,
    constant=lambda x: x,
    cholesky=np.linalg.cholesky,
    solve_lower=lambda a, b: scipy.linalg.solve_triangular(a, b, lower=True, check_finite=False),
    solve=lambda a, b: np.linalg.solve(a, b[..., None])[..., 0],
    sum_by=lambda x, index, size: np.bincount(index, x, size),
)
JAX = _collect(
    jnp,
    asarray=jnp.asarray,
    gammaln=jax.scipy.special.gammaln,
    logsumexp=jax.scipy.special.logsumexp,
    constant=jax.lax.stop_gradient,
    cholesky=lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False),
    solve_lower=lambda a, b: jax.scipy.linalg.solve_triangular(a, b, lower=True),
    solve=_jax_solve,
    whiten=_jax_whiten,
    symmetric=_jax_symmetric,
    sum_by=lambda x, index, size: jax.ops.segment_sum(x, index, size),
)


@cache
def _pytensor() -> SimpleNamespace:
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    return _collect(
        pt,
        asarray=lambda x: pt.as_tensor_variable(np.float64(x) if isinstance(x, float | int) else x),
        gammaln=pt.gammaln,
        logsumexp=lambda x, axis: pt.logsumexp(x, axis=axis),
        constant=disconnected_grad,
        cholesky=pt.linalg.cholesky,
        solve_lower=lambda a, b: pt.linalg.solve_triangular(a, b, lower=True, b_ndim=2),
        solve=lambda a, b: pt.linalg.solve(a, b, b_ndim=1),
        sum_by=lambda x, index, size: pt.inc_subtensor(pt.zeros(size)[index], x),
    )


def namespace(*arrays: Any) -> SimpleNamespace:
    """The functions that suit these arguments, which may be nested in tuples."""
    leaves = jax.tree.leaves(arrays)
    graph = sys.modules.get("pytensor.graph.basic")
    if graph and any(isinstance(leaf, graph.Variable) for leaf in leaves):
        return _pytensor()
    return JAX if any(isinstance(leaf, jax.Array) for leaf in leaves) else NUMPY


def as_float(xp: SimpleNamespace, value: Any) -> Array:
    plain = isinstance(value, list | tuple) or hasattr(value, "to_numpy")
    return xp.asarray(np.asarray(value, float) if plain else value).astype("float64")


def lagrange_weights(position: np.ndarray, size: int, order: int = 6) -> tuple[np.ndarray, np.ndarray]:
    """Indices and weights, each (n, order), that interpolate a table of `size` even steps at `position`."""
    first = np.clip(np.floor(position).astype(int) - order // 2 + 1, 0, size - order)
    steps = np.arange(order)
    offsets = (position - first) - steps[:, None]
    weights = [np.prod(offsets[steps != k], 0) / np.prod(k - steps[steps != k]) for k in steps]
    return first[:, None] + steps, np.stack(weights, 1)


def padded_size(size: int, least: int = 4) -> int:
    """`size` rounded up by at most a quarter, so that similar data share one compiled program."""
    step = max(least, 1 << max(size.bit_length() - 3, 0))
    return -(-size // step) * step


def doubled_size(size: int, least: int) -> int:
    """`size` rounded up to a power of two, for arrays that cost less than another compilation."""
    return max(least, 1 << (size - 1).bit_length())


def pad(array: np.ndarray, size: int, value: float = 0) -> np.ndarray:
    """Lengthen the first axis to `size`."""
    return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1), constant_values=value)
