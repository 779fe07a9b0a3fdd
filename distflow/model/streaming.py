"""Long tasks on the threads of `in_parallel`, and streams of them whose answers are used in order as they come."""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from distflow.model.parallel import Answer, Item, in_parallel


def side_by_side(tasks: Sequence[Callable[[], Answer]]) -> list[Answer]:
    """For tasks that are known to be long: all threads start at once, without first timing one."""
    return in_parallel(run_long_task, tasks)


def run_long_task(task: Callable[[], Answer]) -> Answer:
    return task()


def in_turn(
    function: Callable[[Item], Answer], items: Iterable[Item], use: Callable[[Answer], object], lag: int | None = None
) -> None:
    """`use(function(item))` for each item. `function` runs on all threads, and `use` in order and on one at a time.

    An item begins only after the answer `lag` places before it has been used. By default that is the number of
    threads, which then hold one item or answer each. If several items fail, the error is that of the first.
    """
    rest = iter(items)
    ahead = list(itertools.islice(rest, 2))
    threads = min(os.cpu_count() or 1, lag or math.inf) if len(ahead) > 1 else 1
    taking, turn, ready, errors = (
        threading.Lock(),
        threading.Condition(),
        dict[int, Answer](),
        dict[int, BaseException](),
    )
    taken = used = at_work = 0

    def work_on_next() -> bool:
        """The thread that has the next answer to be used also uses those that are ready after it."""
        nonlocal taken, used
        number = -1
        try:
            with taking:
                number = taken
                with turn:
                    turn.wait_for(lambda: number < used + (lag or at_work) or errors)
                own: list[Any] = [] if errors else [ahead.pop(0)] if ahead else list(itertools.islice(rest, 1))
                taken += len(own)
            if not own:
                return False
            own.append(function(own.pop()))
            while own:
                with turn:
                    if number != used:
                        ready[number] = own.pop()
                        return True
                use(own.pop())
                with turn:
                    number = used = used + 1
                    own = [ready.pop(used)] if used in ready else []
                    turn.notify_all()
        except BaseException as error:
            with turn:
                errors[number] = error
                turn.notify_all()
        return True

    def work() -> None:
        nonlocal at_work
        with turn:
            at_work += 1
            turn.notify_all()
        while not errors and work_on_next():
            pass

    side_by_side([work] * int(threads))
    if errors:
        raise errors[min(errors)]
