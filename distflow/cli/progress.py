"""Progress on stderr: a bar that follows the gap on a terminal, and plain lines in a log."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from distflow.coordinator.driver import Progress

Show = Callable[[Progress], None]

LINE_SPACING = 0.25
"""A log gets a line when this share of the time so far has passed since the last: 1 s at least, 30 s at most."""


@contextmanager
def showing_progress(gap: float, quiet: bool) -> Iterator[Show | None]:
    if quiet:
        yield None
        return
    with showing_notices(), _bar(gap) if sys.stderr.isatty() else _lines() as show:
        yield show


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # The bar swaps sys.stderr, so look it up late.


@contextmanager
def showing_notices() -> Iterator[None]:
    logger, handler = logging.getLogger("distflow"), _Notices()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _lines() -> Iterator[Show]:
    due = 0.0

    def show(progress: Progress) -> None:
        nonlocal due
        if progress.seconds >= due:
            due = progress.seconds + min(max(LINE_SPACING * progress.seconds, 1.0), 30.0)
            print(f"{progress.seconds:7.1f} s  {_figures(progress)}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def _bar(gap: float) -> Iterator[Show]:
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TimeElapsedColumn(), bars.BarColumn(12), bars.TextColumn("{task.description}", markup=False))
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0)

        def show(progress: Progress) -> None:
            left = max(1.0 if progress.gap is None else progress.gap, progress.max_overload, gap)
            digits = max(math.log(left) / math.log(gap), 0.0)
            bar.update(task, completed=min(digits, 0.99), description=_figures(progress))

        yield show


def _figures(progress: Progress) -> str:
    figures = (
        ("gap", progress.gap, ".1e"),
        ("overload", progress.max_overload or None, ".1e"),
        ("objective", progress.objective, ".7g"),
    )
    known = [f"{name} {value:{style}}" for name, value, style in figures if value is not None]
    return "  ".join([f"round {progress.round}", *known])
