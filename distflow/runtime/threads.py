"""The threads of this process. They take whole shards, and the tasks that `in_parallel` shares out within a shard."""

import itertools
import math
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from time import perf_counter, thread_time
from typing import Any, cast

from distflow.model.parallel import mapping_by
from distflow.model.stopping import check_stop
from distflow.model.streaming import run_long_task
from distflow.runtime.cgroups import cpu_quota
from distflow.runtime.folding import Fold
from distflow.runtime.pool import Answer, Args, Builder, build_shard


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


LEAST_TASK_SECONDS = 1.5e-4
"""Shorter tasks run mostly under Python's lock, so that a second thread would only slow them."""


class Threads(AbstractContextManager["Threads"]):
    """The calling thread is one of the `cores`, so one core needs no other thread."""

    # Not ThreadPoolExecutor: a hand-over there takes 37 to 67 µs against 2 here, and a small solve 40 to 60% longer.
    workers = losses = 0
    processes = 1
    failure = None

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._queue: SimpleQueue[_Tasks | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._starting, self._mapping = threading.Lock(), mapping_by(self.map)
        self._task_seconds: dict[str, float] = {}
        """For each function that has been mapped: the time that its last few tasks took, on average."""
        self._pools: weakref.WeakSet[ThreadPool] = weakref.WeakSet()
        self._shut_down = weakref.finalize(self, _shut_down, self._threads, self._queue)

    def __enter__(self) -> "Threads":
        self._mapping.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._mapping.__exit__(None, None, None)
        for pool in self._pools:  # A run may refer to itself, and would keep its shards until garbage is collected.
            pool.close()
        self._shut_down()
        for thread in self._threads:
            thread.join()

    def map(self, function: Callable[[Any], Answer], items: Sequence[Any]) -> list[Answer]:
        """This thread works alone until the tasks have shown that they are long enough to share.

        A task that waits, as a user's block may for another program, is worth sharing too. But tasks also wait for
        Python's lock, which can stretch each by the number of threads that are at work.
        """
        if function is run_long_task:
            return self.run(items)
        name, answers = getattr(function, "func", function).__qualname__, list[Answer]()

        def timed(item: Any, at_work: int) -> Answer:
            began, used = perf_counter(), thread_time()
            answer = function(item)
            seconds = max(thread_time() - used, (perf_counter() - began) / at_work)
            self._task_seconds[name] = (self._task_seconds.get(name, 0.0) + seconds) / 2
            return answer

        while len(answers) < len(items) and self._task_seconds.get(name, 0.0) < LEAST_TASK_SECONDS:
            answers.append(timed(items[len(answers)], 1))
        left = items[len(answers) :]
        return answers + self.run([partial(timed, item, min(self.cores, len(left))) for item in left])

    def pool(self, builders: Sequence[Builder]) -> "ThreadPool":
        self._pools.add(pool := ThreadPool(self, self.run([partial(build_shard, builder) for builder in builders])))
        return pool

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        wanted = min(self.cores, len(tasks)) - 1
        if wanted < 1:
            return [task() for task in tasks]
        with self._starting:
            while len(self._threads) < wanted:
                self._threads.append(threading.Thread(target=_work, args=(self._queue,), name="distflow", daemon=True))
                self._threads[-1].start()
        shared = _Tasks(tasks)
        for _ in range(wanted):  # Even while all threads are busy, since one may be free before these tasks end.
            self._queue.put(shared)
        shared.work()
        return shared.answers()


class _Tasks:
    """Tasks that any thread may take. They end with the last of them, without waiting for idle threads to wake."""

    def __init__(self, tasks: Sequence[Callable[[], Any]]) -> None:
        self._waiting = iter(list(enumerate(tasks)))
        self.context = copy_context()
        """The caller's context, so that `check_stop` sees the caller's stop on every thread."""
        self._answers: list[Any] = [None] * len(tasks)
        self._errors: dict[int, BaseException] = {}
        self._finished, self._running = itertools.count(1), threading.Lock()
        self._running.acquire()

    def work(self) -> None:
        for index, task in self._waiting:
            try:
                if not self._errors or index < min(self._errors):
                    self._answers[index] = task()
            except BaseException as error:
                self._errors[index] = error
            if next(self._finished) == len(self._answers):
                self._running.release()

    def answers(self) -> list[Any]:
        """Wait for all answers. If tasks failed, raises the error of the first, as a single thread would."""
        self._running.acquire()
        if self._errors:
            raise self._errors[min(self._errors)]
        answers, self._answers = self._answers, []  # The queue may keep this object for a while.
        return answers


def _work(queue: SimpleQueue[_Tasks | None]) -> None:
    while tasks := queue.get():
        tasks.context.copy().run(tasks.work)


def _shut_down(threads: list[threading.Thread], queue: SimpleQueue[_Tasks | None]) -> None:
    for _ in threads:
        queue.put(None)


class ThreadPool:
    def __init__(self, threads: Threads, shards: list[Any]) -> None:
        self._threads = threads
        self._shards = shards

    def __len__(self) -> int:
        return len(self._shards)

    def close(self) -> None:
        self._shards = [None] * len(self)

    def call(self, method: Callable[[Any, *Args], Answer], *args: *Args) -> list[Answer]:
        return self.scatter(method, [args] * len(self))

    def scatter(self, method: Callable[[Any, *Args], Answer], args: Sequence[tuple[*Args]]) -> list[Answer]:
        calls = zip(self._shards, args, strict=True)
        return self._exchange([partial(getattr(shard, method.__name__), *own) for shard, own in calls])

    def apply(self, function: Callable[[Any, *Args], Answer], *args: *Args) -> list[Answer]:
        return self.inspect(function, [args] * len(self))

    def reduce(
        self, function: Callable[[Any, *Args], Answer], combine: Callable[[Answer, Answer], Answer], *args: *Args
    ) -> Answer:
        fold = Fold(len(self), combine)
        self._exchange([partial(fold.include, function, *numbered, args) for numbered in enumerate(self._shards)])
        return cast(Answer, fold.whole())

    def inspect(self, function: Callable[[Any, *Args], Answer], args: Sequence[tuple[*Args]]) -> list[Answer]:
        calls = zip(self._shards, args, strict=True)
        return self._exchange([partial(function, shard, *own) for shard, own in calls])

    def _exchange(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        check_stop()
        return self._threads.run(tasks)
