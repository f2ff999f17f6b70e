"""Time and memory of one call, and of ours and a peer in turn."""

import os
import subprocess
import tempfile
import threading
import time
from typing import NamedTuple

import numpy as np
import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    result: object
    messages: str = ""


def cost(function):
    """Memory is the peak of the resident set above its level at the start."""
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    started = time.perf_counter()
    result = function()
    seconds = time.perf_counter() - started
    done.set()
    watcher.join()
    return Cost(seconds, (max(*seen, process.memory_info().rss) - seen[0]) / 1e6, result)


def seconds_each(function, budget=0.1):
    count, started = 0, time.perf_counter()
    while not count or time.perf_counter() - started < budget:
        function()
        count += 1
    return (time.perf_counter() - started) / count


def race(work, peer, ours, theirs, difference, tolerance, target):
    """Print a row. The first calls include compilation; the medians are of later calls, taken in turn."""
    first = [cost(ours), cost(theirs)]
    found = float(difference(first[0].result, first[1].result))
    assert found <= tolerance, f"{work}: the answers differ by {found:g}"
    if first[1].seconds > 10:  # so slow a peer has no warm-up worth removing
        mine, other = np.median([seconds_each(ours) for _ in range(5)]), first[1].seconds
    else:
        rounds = 5 if first[1].seconds < 3 else 1
        mine, other = np.median([[seconds_each(ours), seconds_each(theirs)] for _ in range(rounds)], 0)
    race_row(work, peer, mine, other, target, first, found)


def race_row(work, peer, mine, other, target, first, difference):
    times = f"{mine * 1e3:.3g}", f"{other * 1e3:,.4g}" if other < 1 else f"{other * 1e3:,.0f}"
    seconds, memory = " / ".join(f"{c.seconds:.3g}" for c in first), " / ".join(f"{c.megabytes:.0f}" for c in first)
    row(work, peer, *times, f"{other / mine:,.1f}×", f"{target:,}×", seconds, memory, f"{difference:.0e}")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def whole_process(command, **environment):
    """Wall time, peak memory and output of a command."""
    started = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=errors) as child,
    ):
        out = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        errors.seek(0)
        messages = errors.read()
    assert status == 0, (command, messages)
    return Cost(time.perf_counter() - started, usage.ru_maxrss / 1e3, out, messages)
