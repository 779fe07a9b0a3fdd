"""Runs a method's rounds until its certificate closes or it is told to stop."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from distflow.coordinator.run import Conclusion, Round, Run
from distflow.model.result import relative_gap
from distflow.model.settings import CAPACITY_TOLERANCE, Settings


class Progress(NamedTuple):
    """One row of a solve's history. What is not yet known is None."""

    round: int
    seconds: float
    objective: float | None
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    max_overload: float


@dataclass
class Ending:
    status: str
    conclusion: Conclusion
    history: list[Progress] = field(default_factory=list)
    stop_reason: str | None = None


def drive(
    run: Run, settings: Settings, watch: Callable[[Progress], str | None], began: float, before: Sequence[Progress] = ()
) -> Ending:
    """`watch` sees every round, and stops the run by returning a reason. `began` is on `perf_counter`.

    The history goes on from the rounds `before`; the time limit counts only this run.
    """
    history, spent = list(before), before[-1].seconds if before else 0.0
    reason = None
    for figures in run.rounds():
        history.append(progress(len(history) + 1, spent + time.perf_counter() - began, figures, settings))
        reason = watch(history[-1])
        if is_solved(figures, settings):
            conclusion = run.conclude()
            if (status := status_of(conclusion, settings)) != "stopped":
                return Ending(status, conclusion, history)
        if settings.time_limit is not None and time.perf_counter() - began >= settings.time_limit:
            reason = reason or "time-limit"
        if reason:
            break
    conclusion = run.conclude()
    status = status_of(conclusion, settings)
    return Ending(status, conclusion, history, (reason or "stalled") if status == "stopped" else None)


def is_solved(figures: Round, settings: Settings) -> bool:
    if not figures.overload <= settings.allowed_overload:
        return False
    if settings.budget is not None:
        return figures.objective <= settings.budget * (1 + CAPACITY_TOLERANCE)
    return relative_gap(figures.objective, figures.bound) <= settings.gap


def status_of(conclusion: Conclusion, settings: Settings) -> str:
    """Only a conclusion, whose figures come from the returned flow and prices, decides the status."""
    if conclusion.proves:
        return conclusion.proves
    if not is_solved(Round(conclusion.objective, conclusion.bound, conclusion.overload), settings):
        return "stopped"
    return "optimal" if settings.budget is None else "feasible"


def progress(number: int, seconds: float, figures: Round, settings: Settings) -> Progress:
    objective, bound = _known(figures.objective), _known(figures.bound)
    attained = objective if figures.overload <= CAPACITY_TOLERANCE else None
    lower, upper = (attained, bound) if settings.maximizes else (bound, attained)
    gap = _known(relative_gap(figures.objective, figures.bound))
    return Progress(number, seconds, objective, lower, upper, gap, float(figures.overload))


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
