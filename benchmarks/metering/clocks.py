"""What a stopwatch would show on several threads, worked out from the CPU time of one."""

import heapq
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from numba.core.registry import CPUDispatcher

from distflow.model.arrays import Floats
from distflow.model.parallel import mapping_by
from distflow.model.streaming import in_turn, run_long_task
from distflow.runtime.threads import LEAST_TASK_SECONDS

_UNLOCKED = (CPUDispatcher, "__call__"), (pa, "compress"), (zlib, "crc32")
"""The calls that count as free of Python's lock: kernels, and the packing of Parquet's pages. NumPy's do not."""


class Task(NamedTuple):
    locked: float
    """Seconds under Python's lock."""
    unlocked: float


def makespan(tasks: Sequence[Task], threads: int) -> float:
    """Each task goes to the first thread that is free, waits for the lock, and then does its locked part first."""
    if sum(map(sum, tasks)) < LEAST_TASK_SECONDS * len(tasks):  # `Threads.map` does not share such tasks.
        threads = 1
    ends, lock = [0.0] * threads, 0.0
    for locked, unlocked in tasks:
        lock = max(lock, ends[0]) + locked
        heapq.heapreplace(ends, lock + unlocked)
    return max(ends)


class Clocks:
    """A clock for each number of `threads`. All run with the CPU time, except in `map`, where they take a makespan."""

    def __init__(self, threads: Sequence[int], cpu_time: Callable[[], float] = time.process_time) -> None:
        self.threads, self._cpu_time = threads, cpu_time
        self._saved = np.zeros(len(threads))
        self._left_out = self._unlocked = 0.0
        self._is_mapping = False

    def now(self) -> Floats:
        return self._spent() - self._saved

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The tasks of `side_by_side` run in sequence, so that the maps inside them count."""
        answers: list[Any] = []
        if function is run_long_task or len(items) < 2:
            return [function(item) for item in items]
        self.stream(function, items, answers.append)
        return answers

    def stream(
        self, function: Callable[[Any], Any], items: Iterable[Any], use: Callable[[Any], object], lag: int | None = None
    ) -> None:
        """As `in_turn`. `use` counts as under the lock. Making the items, and a map inside a task, run in sequence."""
        if self._is_mapping:
            for item in items:
                use(function(item))
            return
        tasks = []
        for item in items:
            began, self._is_mapping, self._unlocked = self._spent(), True, 0.0
            try:
                answer = function(item)
            finally:
                self._is_mapping = False
            use(answer)
            tasks.append(Task(self._spent() - began - self._unlocked, self._unlocked))
        at_work = [min(count, lag or count) for count in self.threads]
        self._saved += self.left_out(lambda: [sum(map(sum, tasks)) - makespan(tasks, n) for n in at_work])()

    def unlocked(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any, **options: Any) -> Any:
            if not self._is_mapping:
                return function(*args, **options)
            began, before = self._spent(), self._unlocked
            answer = function(*args, **options)
            self._unlocked = before + self._spent() - began
            return answer

        return timed

    def left_out(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The clocks stand still during this function."""

        def untimed(*args: Any, **options: Any) -> Any:
            began = self._spent()
            answer = function(*args, **options)
            self._left_out = self._cpu_time() - began
            return answer

        return untimed

    @contextmanager
    def running(self) -> Iterator[None]:
        """Inside, `in_parallel` and `in_turn` are timed. Loading a kernel is left out, as a part of starting."""
        with ExitStack() as stack:
            for owner, name in _UNLOCKED:
                stack.enter_context(patch.object(owner, name, self.unlocked(getattr(owner, name))))
            stack.enter_context(patch.object(CPUDispatcher, "compile", self.left_out(CPUDispatcher.compile)))
            for name, module in list(sys.modules.items()):
                if name.startswith("distflow.") and vars(module).get("in_turn") is in_turn:
                    stack.enter_context(patch.object(module, "in_turn", self.stream))
            stack.enter_context(mapping_by(self.map))
            yield

    def _spent(self) -> float:
        return self._cpu_time() - self._left_out
