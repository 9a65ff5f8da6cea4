import contextlib
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest

from holterqc.scheduling.cluster import ClusterLostError, WorkerError
from holterqc.scheduling.local_threads import LocalThreads
from support.processes import wait_for


@pytest.fixture
def threads():
    with contextlib.closing(LocalThreads(2)) as cluster:
        yield cluster


def test_results_are_joined_in_order_and_each_is_reported(threads):
    done = []
    tasks = [partial(str, number) for number in range(30)]
    assert threads.fan_out(tasks, "".join, lambda: done.append(1)) == "".join(map(str, range(30)))
    assert len(done) == 30


def test_the_tasks_of_one_call_use_all_workers(threads):
    both = threading.Barrier(2, timeout=30)
    assert threads.fan_out([both.wait, both.wait], sorted, lambda: None) == [0, 1]


def test_short_calls_share_the_workers(threads):
    both = threading.Barrier(2, timeout=30)
    with ThreadPoolExecutor(2) as callers:
        assert sorted(callers.map(lambda _: threads.fan_out([both.wait], sum, lambda: None), range(2))) == [0, 1]


def test_long_calls_overlap_only_at_their_ends(threads):
    order = []

    def task(name):
        order.append(name)
        time.sleep(0.001)

    with ThreadPoolExecutor(2) as callers:
        list(callers.map(lambda name: threads.fan_out([partial(task, name)] * 100, len, lambda: None), "ab"))
    assert len(set(order[:90])) == 1


def test_a_failed_call_raises_and_does_not_hold_up_the_next(threads):
    with pytest.raises(ZeroDivisionError):
        threads.fan_out([lambda: 1 / 0] * 100, len, lambda: None)
    assert threads.fan_out([int], len, lambda: None) == 1


def test_closing_ends_a_call(threads):
    with pytest.raises(ClusterLostError):
        threads.fan_out([partial(time.sleep, 0.01)] * 1000, len, threads.close)


def test_many_small_tasks_go_to_processes_and_back_to_threads_if_one_dies(threads):
    threads.expect_many_small_tasks(int)
    worker = wait_for(lambda: threads.run(os.getpid) != os.getpid() and threads.run(os.getpid), "a process")
    assert threads.fan_out([partial(str, number) for number in range(5)], "".join, lambda: None) == "01234"
    with pytest.raises(WorkerError):
        threads.run(partial(os._exit, 1))
    assert threads.run(os.getpid) == os.getpid()
    wait_for(lambda: not psutil.pid_exists(worker), "the end of the other process")
