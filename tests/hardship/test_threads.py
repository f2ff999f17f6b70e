"""Work that runs side by side gives what it would give in turn, and stops when it is no longer wanted."""

import gc
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
import pytest

import bayescale as bs
from bayescale.collector import seldom_collecting
from bayescale.runtime import meanwhile, once, progress, thread_map, working

PATIENCE = 30  # seconds, after which a thread that should have been met is taken as lost


def test_a_fit_is_the_same_on_one_core_and_on_several():
    coords = np.random.default_rng(0).random((80, 2)) * 50
    field = bs.simulate(bs.TPV(1.0, 0.3, 0.5, 20.0), coords=coords, random_seed=1)
    skewed = bs.Field(np.exp(field.values / field.values.std()), coords=coords)
    found = []
    for threads in (1, 3):
        with working(progressbar=False, threads=threads):
            found.append(bs.fit(skewed, family="nln", warp="fitted", random_seed=1))
    alone, together = found
    assert alone.to_dict()["warp"]["unwarped"]
    assert repr(alone) == repr(together)
    assert alone.summary().equals(together.summary())


def test_a_task_runs_beside_the_block():
    meeting = threading.Barrier(2, timeout=PATIENCE)
    with working(progressbar=False, threads=2), meanwhile(meeting.wait) as result:
        assert {meeting.wait(), result()} == {0, 1}


@pytest.mark.parametrize("threads", [1, 2])
def test_the_error_of_a_task_reaches_whoever_waits_for_it(threads):
    with working(False, threads), meanwhile(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()


def test_an_interruption_stops_the_task_and_the_threads_that_it_started():
    all_running = threading.Barrier(3, timeout=PATIENCE)
    stopped = []

    def long_work(number):
        with progress("Waiting", 1) as advance, pytest.raises(CancelledError):
            all_running.wait()
            for _ in range(100 * PATIENCE):
                advance(0)
                time.sleep(0.01)
        stopped.append(number)

    with pytest.raises(KeyboardInterrupt), working(False, 2), meanwhile(lambda: thread_map(long_work, [0, 1])):
        all_running.wait()
        raise KeyboardInterrupt
    assert sorted(stopped) == [0, 1]


def test_each_object_computes_a_costly_value_once_and_none_waits_for_another():
    meeting = threading.Barrier(2, timeout=PATIENCE)
    computed = []

    class Costly:
        @once
        def value(self):
            computed.append(self)
            return meeting.wait()

    first, second = Costly(), Costly()
    with working(progressbar=False, threads=4):
        values = thread_map(lambda one: one.value, [first, first, second, second])
    assert len(computed) == 2
    assert values in ([0, 0, 1, 1], [1, 1, 0, 0])


@pytest.mark.parametrize("allocations", [0, 700, 10**6])
def test_the_users_setting_of_the_collector_comes_back(allocations):
    own = gc.get_threshold()
    gc.set_threshold(allocations)
    try:
        with seldom_collecting():
            assert gc.get_threshold()[0] != 700
        assert gc.get_threshold() == (allocations, *own[1:])
    finally:
        gc.set_threshold(*own)
