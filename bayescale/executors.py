"""Run independent tasks on any executor, so that one bad task or one dead worker costs only itself."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager, suppress
from multiprocessing import Pipe
from typing import Any, NamedTuple

from bayescale.errors import InputError, whole
from bayescale.runtime import cores, progress, working

_PATIENCE = 5.0  # seconds with no result, after which a cluster is asked whether it has workers
#: Each worker keeps to one core, and takes of a GPU's memory only what it uses.
_WORKER_ENVIRONMENT = {
    "PJRT_NPROC": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}


class Failure(NamedTuple):
    reason: str


def _guarded(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        with working(progressbar=False, threads=1):
            return function(task)
    except Exception as error:
        return Failure(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _guarded_elsewhere(caller: int, function: Callable[[Any], Any], task: Any) -> Any:
    """For workers that others have started. They may be threads of the caller, whose settings are the user's."""
    if os.getpid() != caller:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    return _guarded(function, task)


def _as_completed(executor: Executor, futures: set[Future]) -> Iterator[Future]:
    """A Dask cluster may be waiting for machines, so one with no workers is reported, and not given up."""
    client = getattr(executor, "_client", None)
    said = False
    while futures:
        done, futures = wait(futures, _PATIENCE, FIRST_COMPLETED)
        done |= {future for future in futures if future.cancelled()}
        futures -= done
        empty = not done and hasattr(client, "nthreads") and not client.nthreads()  # type: ignore[union-attr]
        if empty and not said:
            print(
                "The Dask cluster has no workers, so the work is waiting. Start some with `dask worker ADDRESS`, "
                "or stop with Ctrl-C and run without the cluster.",
                file=sys.stderr,
                flush=True,
            )
        said = empty
        yield from done


def _exit_with_parent(lifeline: Any) -> None:
    """In a worker. Only the parent holds the pipe's other end, which closes however the parent ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_executor(executor: Executor, function: Callable, tasks: dict[int, Any]) -> Iterator[tuple[int, Any]]:
    """Yield what the executor finishes. If it breaks, the rest is left for the caller."""
    futures: dict[Future, int] = {}
    try:
        try:
            for index, task in tasks.items():
                futures[executor.submit(_guarded_elsewhere, os.getpid(), function, task)] = index
        except BrokenExecutor:
            pass
        for future in _as_completed(executor, set(futures)):
            if not future.cancelled() and not isinstance(error := future.exception(), BrokenExecutor):
                yield futures[future], Failure(f"The worker was lost: {error}") if error else future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_processes(workers: int, function: Callable, tasks: dict[int, Any]) -> Iterator[tuple[int, Any]]:
    """Each worker is its own pool, so a death breaks nothing else. Its task is tried once more."""
    from loky import ProcessPoolExecutor

    lifeline, held = Pipe(duplex=False)

    # loky's workers need no `__main__` guard in the user's script.
    def pool() -> Any:
        return ProcessPoolExecutor(1, initializer=_exit_with_parent, initargs=(lifeline,), env=_WORKER_ENVIRONMENT)

    waiting = list(tasks)[::-1]
    retried: set[int] = set()
    idle = [pool() for _ in range(min(workers, len(tasks)))]
    running: dict[Future, tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                index = waiting.pop()
                worker = idle.pop()
                try:
                    running[worker.submit(_guarded, function, tasks[index])] = index, worker
                except BrokenExecutor:
                    waiting.append(index)
                    idle.append(pool())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                error = future.exception()
                idle.append(pool() if isinstance(error, BrokenExecutor) else worker)
                if error and index not in retried:
                    retried.add(index)
                    waiting.append(index)
                else:
                    yield (
                        index,
                        Failure(f"The worker died twice: {error}".split("\n")[0]) if error else future.result(),
                    )
    finally:
        for worker in (*idle, *(worker for _, worker in running.values())):
            worker.shutdown(kill_workers=True)
        lifeline.close()
        held.close()


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    executor: Executor | int | None,
    label: str,
    finished: Callable[[int, Any], None] = lambda index, result: None,
) -> list[Any]:
    """The result or the `Failure` of each task. `executor` may be a number of local processes; 1 runs here."""
    results: dict[int, Any] = {}

    def left() -> dict[int, Any]:
        return {index: task for index, task in enumerate(tasks) if index not in results}

    def outcomes() -> Iterator[tuple[int, Any]]:
        given: Any = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor  # type: ignore[union-attr]
        if hasattr(given, "submit"):
            yield from _on_executor(given, function, left())
            given = None
        if given is not None and whole("The number of workers", given) == 1:
            yield from ((index, _guarded(function, task)) for index, task in left().items())
        else:
            yield from _on_processes(given or cores(), function, left())

    with progress(label, len(tasks)) as advance, closing(outcomes()) as stream:  # type: ignore[type-var]
        for index, result in stream:
            results[index] = result
            finished(index, result)
            advance(1)
    return [results[index] for index in range(len(tasks))]


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """The executor that the command line asks for."""
    if scheduler is None:
        yield workers
        return
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise InputError("--scheduler needs Dask; install it with `pip install distributed`.") from error
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}; check the address, or leave it out.") from error
    with client:
        yield client
