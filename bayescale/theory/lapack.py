"""SciPy's BLAS and LAPACK, for compiled loops. Each routine works in place, on the leading part of square arrays.

They read our arrays transposed, so our lower triangle is their upper one.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from bayescale.theory.jit import inner

_UPPER, _LEFT, _PLAIN, _TRANSPOSED = (np.frombuffer(flag, np.uint8) for flag in (b"U", b"L", b"N", b"T"))
_ONE = np.ones(1)
_ZERO = np.zeros(1)


def _routine(library: str, name: str, arguments: int) -> Any:
    """It is linked by name, not by address, so that compiled code can be kept between runs."""
    add_symbol(f"bayescale_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"bayescale_{name}", types.void(*[types.voidptr] * arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrsm = _routine("blas", "dtrsm", 11)
_dgemm = _routine("blas", "dgemm", 13)


@inner
def _integer(value: int) -> np.ndarray:
    held = np.empty(1, np.int32)
    held[0] = value
    return held


@inner
def factorize(matrix: np.ndarray, size: int) -> bool:
    """Replace the lower triangle with Cholesky's factor, and say whether there is one."""
    failure = _integer(0)
    _dpotrf(_UPPER.ctypes, _integer(size).ctypes, matrix.ctypes, _integer(len(matrix)).ctypes, failure.ctypes)
    return bool(failure[0] == 0)


@inner
def divide_rows(rows: np.ndarray, count: int, factor: np.ndarray, size: int) -> None:
    """Multiply the first `count` rows by the inverse of a lower-triangular factor, from the right."""
    stride = _integer(len(factor)).ctypes
    _dtrsm(
        _LEFT.ctypes, _UPPER.ctypes, _PLAIN.ctypes, _PLAIN.ctypes, _integer(size).ctypes, _integer(count).ctypes,
        _ONE.ctypes, factor.ctypes, stride, rows.ctypes, stride,
    )  # fmt: skip


@inner
def sum_outer_products(rows: np.ndarray, count: int, total: np.ndarray, size: int) -> None:
    """Of each of the first `count` rows with the one `count` below it."""
    stride = _integer(len(total)).ctypes
    side = _integer(size).ctypes
    _dgemm(
        _PLAIN.ctypes, _TRANSPOSED.ctypes, side, side, _integer(count).ctypes,
        _ONE.ctypes, rows.ctypes, stride, rows[count:].ctypes, stride, _ZERO.ctypes, total.ctypes, stride,
    )  # fmt: skip
