"""`auto`: when a method stalls, the next goes on from its best point."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from distflow.coordinator.driver import StallTest, distance_to_go, gap_plus_overload
from distflow.coordinator.run import Resumable, Run, is_resumable
from distflow.model.result import ResultData, relative_gap
from distflow.results.solution import Round, Solution
from distflow.runtime.job import Job
from distflow.solving.node_capacities import as_warm_start

NEAR = 16.0
"""This many times the gap or the overload that is allowed."""

SHORT_PATIENCE = 3


class Leg(NamedTuple):
    method: str
    start: Callable[[Job], Run]
    patience: float = math.inf
    """It counts as stalled after this many rounds that fail to halve what is left."""
    near_weight: float = 1.0
    """A round counts for only this much once the run is `NEAR` its end, if a new start would cost more than waiting."""
    gives_way: Callable[[Run, Round], bool] | None = None
    """Whether the next method would now end sooner. While it would, the patience is only `SHORT_PATIENCE`."""


class Fallback(Resumable):
    """A run whose solution is the best of those of its legs, and says which of them ran.

    It begins with the last of the methods that `ran` before a checkpoint, or else with the first.
    """

    FIXED = ("_legs", "_best")

    def __init__(self, job: Job, legs: Sequence[Leg], ran: Sequence[str] = ()) -> None:
        self._job, self._legs = job, legs
        self._ran = list(ran) if ran and list(ran) == [leg.method for leg in legs[: len(ran)]] else [legs[0].method]
        self._best: Solution | None = None
        """Of the legs that have ended."""
        self._begin(job)

    @property
    def is_whole(self) -> bool:
        return is_resumable(self._run)

    def rounds(self) -> Iterator[Round]:
        job = self._job
        for leg, successor in pairwise(self._legs[len(self._ran) - 1 :]):
            yield from self._while_halving()
            self._best = self.conclude()
            if self._best.proves:
                return
            job.notify(f"{leg.method} has stalled. Going on from its best point with {successor.method}.")
            tables = as_warm_start(job.model, self._best.tables)
            earlier = ResultData({"problem": job.settings.problem, "status": "stopped"}, tables)
            self._round = 0
            del self._run  # Frees its shards first, unless its tables are still with them.
            self._ran.append(successor.method)
            self._begin(replace(job, earlier=earlier, resumed=False))
        yield from self._while_halving()

    def _begin(self, job: Job) -> None:
        leg, is_last = self._legs[len(self._ran) - 1], len(self._ran) == len(self._legs)
        self._run = leg.start(replace(job, settings=replace(job.settings, method=leg.method)))
        self._stall_test = StallTest(0.5, math.inf if is_last else leg.patience - 1)
        self._short_test = StallTest(0.5, SHORT_PATIENCE - 1)
        self._round, self._waited, self._has_stalled = 0, 0.0, False

    def conclude(self) -> Solution:
        if self._best and self._best.proves:
            return self._best
        if self._best and not self._round:  # A stop has cut short the first round of the next leg.
            return self._best
        best = self._run.conclude()
        best = replace(best, extras={**best.extras, "method": self._ran[-1]})
        if self._best and not best.proves and self._distance(_figures(self._best)) < self._distance(_figures(best)):
            best = self._best
        return replace(best, extras={**best.extras, "methods_run": list(self._ran)})

    def _while_halving(self) -> Iterator[Round]:
        earlier = [] if self._best is None else [_figures(self._best)]
        rounds, leg = self._run.rounds(), self._legs[len(self._ran) - 1]
        while not self._has_stalled and (figures := next(rounds, None)) is not None:
            self._round += 1
            self._waited += leg.near_weight if self._distance(figures) < NEAR else 1.0
            self._has_stalled = self._stall_test.has_stalled(int(self._waited), gap_plus_overload(figures))
            is_slow = self._short_test.has_stalled(self._round, gap_plus_overload(figures))
            self._has_stalled |= is_slow and leg.gives_way is not None and leg.gives_way(self._run, figures)
            yield min([figures, *earlier], key=self._distance)

    def _distance(self, figures: Round) -> float:
        gap = relative_gap(figures.objective, figures.bound)
        return distance_to_go(figures.objective, gap, figures.overload, self._job.settings)


def _figures(solution: Solution) -> Round:
    return Round(solution.objective, solution.bound, solution.overload)
