"""Loops that NumPy cannot make quick, compiled by numba."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Sums may be reordered, so that they are vectorised.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: For a function that only other compiled functions call. Python must not: no entry is compiled for it.
#: It is inlined. A call would reach one copy of it in the process that compiled it, and another when the caller comes
#: from the disk; their sums may be ordered differently, and a seed would then give two results.
inner: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)


@cache
def _source(module: str) -> str:
    """Empty for a name that is no module of a package that has been imported."""
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_text("utf-8") if path else ""


def _digest_of_sources(module: str) -> str:
    """Of a module, and of all that it imports from its own package, directly or through others."""
    package = module.partition(".")[0]
    modules = [module]
    for name in modules:
        imported = re.findall(rf"^from ({package}\.[\w.]+) import", _source(name), re.MULTILINE)
        modules += [one for one in dict.fromkeys(imported) if one not in modules]
    return hashlib.sha256("".join(map(_source, modules)).encode()).hexdigest()


class _Cache(FunctionCache):
    """numba's own notices a change only in the function's file, and raises where its files are damaged."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _digest_of_sources(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)


def jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled on first use, and kept on disk where that can be done."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written, or the source cannot be read
        compiled._cache = _Cache(function)
    return compiled
