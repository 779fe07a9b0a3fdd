"""Streams of tasks on several threads."""

import threading
import time

import pytest

from distflow.model.streaming import in_turn
from distflow.runtime.threads import Threads


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    with Threads(3):
        yield


def test_answers_are_used_in_order_and_few_are_held():
    second_is_done, used, held = threading.Event(), [], []

    def work(item):
        held.append(item - len(used))
        assert item or second_is_done.wait(60)
        second_is_done.set()
        return item

    in_turn(work, iter(range(200)), used.append)
    assert used == list(range(200))
    assert max(held) < 3


def test_the_error_is_that_of_the_first_item_that_fails():
    later_has_failed, used = threading.Event(), []

    def work(item):
        if item < 4:
            return item
        assert item > 4 or later_has_failed.wait(60)
        later_has_failed.set()
        raise ValueError(item)

    with pytest.raises(ValueError, match=r"^4$"):
        in_turn(work, range(100), used.append)
    assert used == [0, 1, 2, 3]


def test_an_error_of_the_items_or_of_their_use_ends_the_stream():
    with pytest.raises(ZeroDivisionError):
        in_turn(abs, (1 / (9 - item) for item in range(100)), float)
    with pytest.raises(ZeroDivisionError):
        in_turn(abs, range(100), lambda item: 1 / (9 - item))


@pytest.mark.parametrize("lag", [1, 2, 5])
def test_an_item_begins_only_after_the_answer_a_lag_before_it_has_been_used(lag):
    used = []

    def work(item):
        time.sleep(1e-3 * (item % 7 == 0))
        return item, len(used)

    with Threads(3):
        in_turn(work, range(60), used.append, lag)
    assert [item for item, _ in used] == list(range(60))
    assert all(item - lag < seen <= item for item, seen in used)
