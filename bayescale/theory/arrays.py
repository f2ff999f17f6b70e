"""One formula, three kinds of array.

Each formula is written once, against the namespace that `namespace` picks from its arguments: JAX for
fitting, NumPy where compiling would cost more than it saves, and PyTensor inside a PyMC model. A PyTensor
graph runs under every PyMC sampler; a wrapped JAX call can hang in a forked chain.
"""

import os
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.linalg
import scipy.special

from bayescale.theory.factorizations import IN_JAX, nested_solve, symmetric, whiten

# The only place where JAX is set up. Both settings hold for the whole process.
jax.config.update("jax_enable_x64", True)
if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:  # handing a gradient to another thread nearly doubles its cost
    jax.config.update("jax_cpu_enable_async_dispatch", False)

Array: TypeAlias = Any

#: The logarithm of a cutoff at infinity, or minus that of one at zero. Finite, so gradients stay finite.
FAR = 1e30

_SHARED = (
    "abs arcsinh clip concatenate cos cumsum exp expm1 floor log log1p logaddexp maximum minimum sin sinh sqrt stack "
    "tanh where"
)


def _collect(module: Any, **special: Any) -> SimpleNamespace:
    xp = SimpleNamespace(**{name: getattr(module, name) for name in _SHARED.split()})
    derived = {"whiten": partial(whiten, xp), "nested_solve": partial(nested_solve, xp), "symmetric": symmetric}
    vars(xp).update(derived | special)
    return xp


def _numpy_logsumexp(x: Array, axis: int) -> Array:
    top = x.max(axis, keepdims=True)
    return np.log(np.exp(x - top).sum(axis)) + top.squeeze(axis)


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
    sum_by=lambda x, index, size: jax.ops.segment_sum(x, index, size) if size > 1 else x.sum(keepdims=True),
    **IN_JAX,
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


@cache
def _kind(leaf_type: type) -> str:
    """Asked once for each type, since JAX's own test takes longer than most of our small formulas."""
    graph = sys.modules.get("pytensor.graph.basic")
    if graph and issubclass(leaf_type, graph.Variable):
        return "pytensor"
    return "jax" if issubclass(leaf_type, (jax.Array, jax.core.Tracer)) else "numpy"


def namespace(*arrays: Any) -> SimpleNamespace:
    """The functions that suit these arguments, which may be nested in tuples."""
    kinds = set(map(_kind, map(type, jax.tree_util.tree_leaves(arrays))))
    if "pytensor" in kinds:
        return _pytensor()
    return JAX if "jax" in kinds else NUMPY


def switch(index: Array, branches: Sequence[Callable[..., Any]], *arguments: Array) -> Any:
    """Call one of the branches. Under JAX the choice is data, so one compiled program serves them all."""
    if isinstance(index, jax.Array):
        return jax.lax.switch(index, branches, *arguments)
    return branches[int(index)](*arguments)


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


def differentiation_matrix(order: int) -> np.ndarray:
    """From a polynomial's values at `order` even steps to its slopes there."""
    powers = np.vander(np.arange(order) - (order - 1) / 2, increasing=True)
    return np.asarray(powers[:, :-1] * np.arange(1, order) @ np.linalg.inv(powers)[1:])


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
