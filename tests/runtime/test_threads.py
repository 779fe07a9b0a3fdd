import threading
import time
from functools import partial

import pytest

from distflow.model.parallel import in_parallel
from distflow.model.stopping import CutShort, check_stop, stopping_when
from distflow.runtime import threads as threads_module
from distflow.runtime.pool import folded
from distflow.runtime.threads import Threads


def late(name):
    time.sleep(1e-4 * (name * 7 % 5))
    return name


@pytest.mark.parametrize("cores", [1, 3])
def test_answers_are_combined_in_one_order_whichever_comes_first(cores):
    with Threads(cores) as threads:
        for shards in range(1, 20):
            pool = threads.pool([partial(int, shard) for shard in range(shards)])
            assert pool.reduce(late, lambda *two: two) == folded(range(shards), lambda *two: two)


def test_tasks_run_at_once_and_their_threads_end_with_the_runtime():
    before, barrier = set(threading.enumerate()), threading.Barrier(3, timeout=60)
    with Threads(3) as threads:
        assert sorted(threads.run([barrier.wait] * 3)) == [0, 1, 2]
    assert set(threading.enumerate()) <= before


def test_a_thread_that_comes_free_helps_however_many_tasks_it_has_missed():
    has_begun, is_free, barrier = threading.Event(), threading.Event(), threading.Barrier(2, timeout=60)

    def many_calls():
        has_begun.wait(60)
        for _ in range(20):
            threads.run([int, int])
        return sorted(threads.run([lambda: is_free.set() or barrier.wait(), barrier.wait]))

    with Threads(2) as threads:
        assert threads.run([many_calls, lambda: has_begun.set() or is_free.wait(60)]) == [[0, 1], True]


def test_the_first_task_that_fails_is_the_one_reported():
    def fail(name, seconds):
        time.sleep(seconds)
        raise ValueError(name)

    with Threads(2) as threads:
        with pytest.raises(ValueError, match="first"):
            threads.run([int, partial(fail, "first", 0.02), partial(fail, "second", 0)])
        assert threads.run([int, str]) == [0, ""]


@pytest.fixture
def sharing(monkeypatch):
    monkeypatch.setattr(threads_module, "LEAST_TASK_SECONDS", 0)
    with Threads(3) as threads:
        yield threads


def test_mapped_answers_keep_their_order_and_maps_nest(sharing):
    assert in_parallel(late, range(40)) == list(range(40))
    rows = in_parallel(lambda row: in_parallel(late, range(row)), range(12))
    assert rows == [list(range(row)) for row in range(12)]


def test_a_map_raises_the_error_that_one_thread_would_and_can_be_used_again(sharing):
    later_has_failed = threading.Event()

    def fail(item):
        if item == 1:
            later_has_failed.wait(60)
        if item == 2:
            later_has_failed.set()
        if item:
            raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 1"):
        in_parallel(fail, range(9))
    assert in_parallel(abs, [-1, -2]) == [1, 2]


def test_every_thread_sees_a_stop_and_no_task_begins_after_it(sharing):
    barrier, begun, stopped = threading.Barrier(3, timeout=60), [], []

    def task(item):
        begun.append(item)
        barrier.wait()
        try:
            check_stop()
        except CutShort:
            stopped.append(item)
            raise

    with stopping_when(lambda: True), pytest.raises(CutShort):
        in_parallel(task, range(30))
    assert sorted(begun) == sorted(stopped) == [0, 1, 2]


class Clocks(threading.local):
    """Each thread's two clocks, which move only as its tasks say."""

    used = passed = 0.0

    def spend(self, computing, waiting):
        self.used, self.passed = self.used + computing, self.passed + computing + waiting


@pytest.fixture
def clocks(monkeypatch):
    clocks = Clocks()
    monkeypatch.setattr(threads_module, "thread_time", lambda: clocks.used)
    monkeypatch.setattr(threads_module, "perf_counter", lambda: clocks.passed)
    return clocks


def test_short_tasks_start_no_thread(clocks):
    before = set(threading.enumerate())
    with Threads(3):
        in_parallel(lambda _: clocks.spend(1e-4, 0), range(100))
        assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(("computing", "waiting"), [(0.01, 0), (0, 0.01)])
def test_long_tasks_are_shared_after_the_first_whether_they_compute_or_wait(clocks, computing, waiting):
    barrier = threading.Barrier(3, timeout=60)

    def task(meets):
        clocks.spend(computing, waiting)
        return meets and barrier.wait()

    with Threads(3):
        assert sorted(in_parallel(task, [False, True, True, True])[1:]) == [0, 1, 2]
        assert sorted(in_parallel(task, [True] * 3)) == [0, 1, 2]


def test_tasks_that_only_wait_for_each_other_go_back_to_one_thread(clocks):
    def task(seconds):
        clocks.spend(*seconds)
        return threading.get_ident()

    with Threads(3) as threads:
        in_parallel(task, [(0.01, 0)] * 3)
        in_parallel(task, [(1e-4, 2e-4)] * 30)
        threads.run = lambda tasks: [pytest.fail("shared") for _ in tasks]
        assert in_parallel(task, [(1e-4, 0)] * 30) == [threading.get_ident()] * 30
