"""Loops that NumPy cannot make quick, compiled by numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Sums may be reordered, so that they are vectorised.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: For a function that only other compiled functions call. Python must not: no entry is compiled for it.
inner: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True)
#: The same, for one that does too little to repay a call.
inlined: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)


def jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled on first use, and kept on disk where that can be done."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()

    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # the disk is full, but the function is compiled by now
            return compiled(*arguments)

    return call
