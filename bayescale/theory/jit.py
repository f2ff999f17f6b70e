"""Loops that NumPy cannot make quick, compiled by numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

#: For a function that only other compiled functions call. Sums may be reordered, so that they are vectorised.
inner: Any = numba.njit(nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


def jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled on first use, and kept on disk where that can be done."""
    compiled = inner(function)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()

    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # the disk is full, but the function is compiled by now
            return compiled(*arguments)

    return call
