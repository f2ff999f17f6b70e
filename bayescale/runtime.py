"""What long work shares: a progress bar, a seed that can be written down, and the cores."""

import hashlib
import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import numpy as np

from bayescale.collector import seldom_collecting
from bayescale.errors import whole

T = TypeVar("T")
R = TypeVar("R")
Seed = int | np.random.Generator | None

_shown: ContextVar[bool] = ContextVar("shown", default=True)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


def resolve_seed(random_seed: Seed) -> int:
    """A whole-number seed, so that a run without one can still be repeated from its record."""
    if random_seed is None:
        return secrets.randbelow(2**31)
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return whole("The seed", random_seed, 0)


def seed_for(name: object, seed: int) -> int:
    """A seed of its own for one of several records. It depends on neither their order nor the others."""
    digest = hashlib.sha256(f"{seed} {name}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:4]) // 2


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or available or 1


@contextmanager
def _thread_pool(workers: int, threads_each: int) -> Iterator[ThreadPoolExecutor]:
    """Its threads show no progress. After Ctrl-C or an error, they end at their next step of it."""
    stop = threading.Event()
    stops = (*_stops.get(), stop)

    def quieten() -> None:
        _shown.set(False)
        _threads.set(threads_each)
        _stops.set(stops)

    pool = ThreadPoolExecutor(workers, initializer=quieten)
    try:
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map in threads. NumPy and XLA release the interpreter lock, so this uses every core."""
    items = list(items)
    if len(items) <= 1 or cores() == 1:
        return [function(item) for item in items]
    with _thread_pool(min(cores(), len(items)), 1) as pool:
        return list(pool.map(function, items))


@contextmanager
def meanwhile(task: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Start a task beside the work in this block, and yield a function that waits for its result.

    A search for a mode is mostly Python, and leaves the other cores idle. It costs little beside work that is not.
    """
    if cores() == 1:
        yield task
        return
    with _thread_pool(1, cores()) as pool:
        yield pool.submit(task).result


class once(Generic[R]):
    """As `functools.cached_property`, for costly work that several threads may ask for.

    That one lets only one object at a time compute its value in Python 3.11, and in later ones may compute it twice.
    """

    def __init__(self, compute: Callable[[Any], R]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> R:
        if instance is None:  # asked of the class, as `help` does
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        known = vars(instance)
        with known.setdefault(f"_lock_of_{name}", threading.Lock()):
            if name not in known:
                known[name] = self._compute(instance)
        return known[name]


@contextmanager
def working(progressbar: bool, threads: int | None = None) -> Iterator[None]:
    """Run with or without progress bars, and with one BLAS thread: ours are small matrices."""
    from threadpoolctl import threadpool_limits

    shown = _shown.set(progressbar and _shown.get())
    limit = _threads.set(threads or _threads.get())
    try:
        with threadpool_limits(1, user_api="blas"), seldom_collecting():
            yield
    finally:
        _shown.reset(shown)
        _threads.reset(limit)


def is_watched() -> bool:
    """Whether progress is being shown."""
    return _shown.get()


def duration_text(seconds: float) -> str:
    """To about one digit, as befits a guess."""
    if seconds < 100:
        return f"{max(round(seconds, -1), 5):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar on standard error. In a log, a line stands for the bar."""
    with _bar(label, total) as show:

        def advance(amount: float) -> None:
            if any(stop.is_set() for stop in _stops.get()):
                raise CancelledError
            show(amount)

        token = _shown.set(False)
        try:
            yield advance
        finally:
            _shown.reset(token)


@contextmanager
def _bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    if not _shown.get():
        yield lambda amount: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
    else:
        done = 0.0
        started = last = time.monotonic()

        def advance(amount: float) -> None:
            nonlocal done, last
            done += amount
            if time.monotonic() - last > 5:
                last = time.monotonic()
                share = min(done / total, 1)
                left = (
                    f", about {duration_text((last - started) * (1 - share) / share)} left" if 0.1 <= share < 1 else ""
                )
                print(f"{label}: {share:.0%}{left}", file=sys.stderr, flush=True)

        yield advance
