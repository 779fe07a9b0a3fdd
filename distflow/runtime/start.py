"""The choice between threads and Ray."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from distflow.model.settings import Settings
from distflow.runtime.pool import Runtime
from distflow.runtime.threads import Threads, usable_cores


def open_runtime(settings: Settings, notify: Callable[[str], None]) -> AbstractContextManager[Runtime]:
    return Threads(settings.threads or usable_cores())
