"""How XLA compiles our programs: they are small, run many times, and are kept between runs."""

import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bayescale import disk_cache
from bayescale._version import __version__

Executable: TypeAlias = Callable[..., Any]

# Chains already use every core, so handing parts of a gradient to other threads only slows it.
_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it; most of the time goes to exponentials
}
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
    return str((processor, device.device_kind, software, os.environ.get("XLA_FLAGS"), _OPTIONS))


@cache
def _libraries() -> list[str]:
    """The versions of those whose code or numbers a trace takes in."""
    return [metadata.version(name) for name in ("numpy", "scipy", "numpyro")]


def _key_of_trace(lowered: Any) -> str:
    """JAX 0.12 leaves large constants out of a program's text, but saves them with its code."""
    constants = lowered._lowering.const_args
    digests = [hashlib.sha256(np.asarray(constant).tobytes()).hexdigest() for constant in constants]
    return disk_cache.key_of(__version__, _machine(), lowered.in_tree, lowered.as_text(), *digests)


def _containers(structure: Any) -> Iterator[type]:
    """The type of each one in a tree."""
    if (node := structure.node_data()) is not None:
        yield node[0]
    for child in structure.children():
        yield from _containers(child)


def _key_of_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str | None:
    """One that needs no tracing. None if a closure or a user's own class takes part, whose changes would not show."""
    leaves, structure = jax.tree.flatten(arguments)
    definitions: list[Any] = [function, *_containers(structure)]
    names = [f"{one.__module__}.{one.__qualname__}" for one in definitions]
    if not all(name.startswith(("bayescale.", "builtins.")) and "<" not in name for name in names):
        return None
    shapes = [repr(jax.typeof(leaf)) for leaf in leaves]
    settings = sorted(jax.config.values.items())
    return disk_cache.key_of(disk_cache.CODE, _machine(), _libraries(), settings, names, structure, shapes)


@cache
def _start_lapack() -> None:
    """JAX does so only when it first lowers a factorization. A program that was never lowered here would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _loaded(folder: Path, key: str, arguments: tuple[Any, ...], out_tree: Any) -> Executable | None:
    if (content := disk_cache.fetch(folder, key)) is None:
        return None
    _start_lapack()
    in_tree = jax.tree.structure((arguments, {}))
    try:
        return deserialize_and_load(content, in_tree, out_tree, execution_devices=jax.local_devices()[:1])
    except Exception:  # an entry that does not load is replaced
        return None


def _executable(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Executable:
    """Machine code is kept under the key of its trace. A second entry leads there from the call, to spare the tracing.

    JAX's own cache is one for the whole process, so it is left to the user; if it is set up, it serves us too.
    """
    is_left_to_jax = jax.config.values["jax_compilation_cache_dir"] or jax.config.values["jax_default_device"]
    folder = None if is_left_to_jax else disk_cache.usable_folder()
    if folder is None:
        return jax.jit(function).lower(*arguments).compile(_options())

    of_call = _key_of_call(function, arguments)
    if of_call and (signpost := disk_cache.fetch(folder, of_call)):
        of_trace, out_tree = pickle.loads(signpost)
        if executable := _loaded(folder, of_trace, arguments, out_tree):
            return executable

    lowered = jax.jit(function).lower(*arguments)
    of_trace = _key_of_trace(lowered)
    executable = _loaded(folder, of_trace, arguments, lowered.out_tree)
    if executable is None:
        executable = lowered.compile(_options())
        with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):  # not every backend can
            disk_cache.store(folder, of_trace, serialize(executable)[0])
    if of_call:
        disk_cache.store(folder, of_call, pickle.dumps((of_trace, lowered.out_tree)))
    return executable


def on_device(arrays: Any) -> Any:
    """A tree of arrays as JAX's own, in double precision."""
    with jax.enable_x64(True):
        return jax.device_put(jax.tree.map(np.asarray, arrays))


class Program:
    """A function, compiled once for each set of shapes. It runs in double precision whatever JAX is set to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._executables: dict[Any, Executable] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def _for_shapes_of(self, arguments: tuple[Any, ...]) -> Executable:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = (structure, *map(jax.typeof, leaves))
        with self._locks.setdefault(shapes, threading.Lock()):
            if shapes not in self._executables:
                self._executables[shapes] = _executable(self._function, arguments)
        return self._executables[shapes]

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return self._for_shapes_of(arguments)(*arguments)

    def given(self, *constants: Any) -> Callable[..., Any]:
        """With these as its last arguments, for many calls whose other arguments keep their shapes.

        Comparing shapes and copying arrays would cost as much as a small program does.
        """
        constants = on_device(constants)
        executable = None

        def call(*arguments: Any) -> Any:
            nonlocal executable
            with jax.enable_x64(True):
                executable = executable or self._for_shapes_of((*arguments, *constants))
                return executable(*arguments, *constants)

        return call


_program = cache(Program)


def compiled(function: Callable[..., Any]) -> Program:
    with _lock:
        return _program(function)
