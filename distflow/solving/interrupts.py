"""Turns Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from distflow.model.stopping import Stop

_REASONS = {signal.SIGINT: "interrupt", signal.SIGTERM: "terminated"}


class Interrupts:
    """While entered, the first signal asks for the stop. A second one raises KeyboardInterrupt."""

    def __init__(self, stop: Stop, notify: Callable[[str], None]) -> None:
        self._stop, self._notify, self._has_asked = stop, notify, False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in _REASONS}

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if self._has_asked:
            raise KeyboardInterrupt
        self._has_asked = True
        self._stop.ask(_REASONS[signal.Signals(number)])
        self._notify("Stopping, with the best result so far. Interrupt again to abandon it.")
