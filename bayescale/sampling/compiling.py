"""How XLA compiles our programs: they are small, run many times, and are kept between runs."""

import hashlib
import os
import platform
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bayescale._version import __version__
from bayescale.folders import program_folder
from bayescale.sampling import program_cache

# Chains already use every core, so handing parts of a gradient to other threads only slows it.
_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
_WORTH_KEEPING = 0.2  # seconds of compilation
_lock = threading.Lock()


@cache
def _options() -> dict[str, Any]:
    """Those of `_OPTIONS` that this version of XLA knows."""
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
def _machine() -> str:
    """All that the machine code depends on. Computers of several kinds may share one home folder."""
    features = ""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    processor = (platform.system(), platform.machine(), features or platform.processor())
    device = jax.local_devices()[0]
    software = (platform.python_version(), jax.__version__, jaxlib.__version__, device.client.platform_version)
    return str((processor, device.device_kind, software, os.environ.get("XLA_FLAGS"), _options()))


def _key(lowered: Any) -> str:
    """JAX 0.12 leaves large constants out of a program's text, but saves them with its code."""
    constants = lowered._lowering.const_args
    digests = [hashlib.sha256(np.asarray(constant).tobytes()).hexdigest() for constant in constants]
    return program_cache.key_of(__version__, _machine(), lowered.in_tree, lowered.as_text(), *digests)


def _executable(lowered: Any) -> Callable[..., Any]:
    """JAX's own cache is one for the whole process, so it is left to the user; if it is set up, it serves us too."""
    folder = program_folder()
    is_left_to_jax = jax.config.values["jax_compilation_cache_dir"] or jax.config.values["jax_default_device"]
    if folder is None or is_left_to_jax or not program_cache.is_safe(folder):
        return lowered.compile(_options())
    key = _key(lowered)
    if (content := program_cache.fetch(folder, key)) is not None:
        with suppress(Exception):  # an entry that does not load is replaced
            devices = jax.local_devices()[:1]
            return deserialize_and_load(content, lowered.in_tree, lowered.out_tree, execution_devices=devices)
    started = time.monotonic()
    executable = lowered.compile(_options())
    if time.monotonic() - started >= _WORTH_KEEPING:
        with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):  # not every backend can
            program_cache.store(folder, key, serialize(executable)[0])
    return executable


class _Program:
    """A function, compiled once for each set of shapes. It runs in double precision whatever JAX is set to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.jitted = jax.jit(function)
        self.executables: dict[Any, Callable[..., Any]] = {}
        self.locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):
            leaves, structure = jax.tree.flatten(arguments)
            shapes = (structure, *map(jax.typeof, leaves))
            if (executable := self.executables.get(shapes)) is None:
                with self.locks.setdefault(shapes, threading.Lock()):
                    if shapes not in self.executables:
                        self.executables[shapes] = _executable(self.jitted.lower(*arguments))
                executable = self.executables[shapes]
            return executable(*arguments)


_program = cache(_Program)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    with _lock:
        _options()
        return _program(function)
