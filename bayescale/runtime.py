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
from typing import TypeVar

import numpy as np

from bayescale.errors import whole

T = TypeVar("T")
R = TypeVar("R")
Seed = int | np.random.Generator | None

_shown: ContextVar[bool] = ContextVar("shown", default=True)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
#: Set to a list, it collects the label, start and end of each stage, for the benchmarks.
stage_spans: ContextVar[list[tuple[str, float, float]] | None] = ContextVar("stage_spans", default=None)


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


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map in threads. NumPy and XLA release the interpreter lock, so this uses every core."""
    items = list(items)
    if min(cores(), len(items)) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(cores(), len(items)))
    stop = threading.Event()

    def quietly(item: T) -> R:
        _shown.set(False)
        _threads.set(1)
        _stop.set(stop)
        return function(item)

    try:
        return list(pool.map(quietly, items))
    finally:
        stop.set()  # after Ctrl-C or an error, the other threads end at their next step of progress
        pool.shutdown(cancel_futures=True)


@contextmanager
def working(progressbar: bool, threads: int | None = None) -> Iterator[None]:
    """Run with or without progress bars, and with one BLAS thread: ours are small matrices."""
    from threadpoolctl import threadpool_limits

    shown = _shown.set(progressbar and _shown.get())
    limit = _threads.set(threads or _threads.get())
    try:
        with threadpool_limits(1, user_api="blas"):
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
    started = time.time()
    with _bar(label, total) as show:

        def advance(amount: float) -> None:
            if (stop := _stop.get()) is not None and stop.is_set():
                raise CancelledError
            show(amount)

        token = _shown.set(False)
        try:
            yield advance
        finally:
            _shown.reset(token)
    if (spans := stage_spans.get()) is not None:
        spans.append((label, started, time.time()))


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
