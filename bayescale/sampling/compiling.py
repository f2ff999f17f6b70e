"""How XLA compiles our programs: they are small, run many times, and are kept between runs."""

import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax

# Chains already use every core, so handing parts of a gradient to other threads only slows it.
_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
_lock = threading.Lock()


def _use_cache() -> None:
    """Keep compiled programs on disk, unless the user has set up JAX's cache or turned ours off."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bayescale"
    folder = os.environ.get("BAYESCALE_CACHE", str(default))
    if not folder or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        Path(folder).mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@cache
def _options() -> dict[str, Any]:
    """Those of `_OPTIONS` that this version of XLA knows."""
    _use_cache()
    trivial = jax.jit(lambda x: x).lower(0.0)
    known = {}
    for name, value in _OPTIONS.items():
        try:
            trivial.compile({name: value})  # type: ignore[dict-item]
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


@cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=_options())


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    with _lock:
        return _jitted(function)
