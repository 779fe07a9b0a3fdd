"""Working memory for the tasks of `in_parallel`, where it would cost too much to allocate for each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

Scratch = TypeVar("Scratch")


class Spares(Generic[Scratch]):
    """No task's answer may depend on what an earlier task left in the memory. A pickled copy starts with none."""

    def __init__(self) -> None:
        self._idle: list[Scratch] = []

    def __getstate__(self) -> dict[str, Any]:
        return {"_idle": []}

    def take(self, make: Callable[[], Scratch]) -> Scratch:
        try:
            return self._idle.pop()
        except IndexError:
            return make()

    def give_back(self, scratch: Scratch) -> None:
        self._idle.append(scratch)

    @contextmanager
    def borrowed(self, make: Callable[[], Scratch]) -> Iterator[Scratch]:
        yield (scratch := self.take(make))
        self.give_back(scratch)
