"""How the method of multipliers adapts its penalties, and its number of passes, to the course of a run."""

import math
from typing import NamedTuple

import numpy as np

from distflow.coordinator.driver import StallTest
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats


class Residuals(NamedTuple):
    """How far a round is from the optimum. All are relative."""

    primal: float
    """The load above the limits that the method aims at."""
    dual: float
    """The excess cost."""
    error: float
    """The gap plus the overload of the best result so far."""
    ratio: float
    """The ratio of `primal` to `dual` that the penalty should lead to."""


class PenaltyUpdate:
    def __init__(self, scale: float | None = None, first: float | None = None) -> None:
        """`scale` is that of a warm start, and `first` that of a cold one if it is not the usual."""
        self._first = first or TUNING.first_penalty_scale
        self.scale = scale or self._first
        self.pass_multiplier = 1
        self.has_stalled = False
        self._round, self._reviewed = 0, math.inf
        self._stall_test = StallTest(0.9, TUNING.stall_rounds, growth=1)

    def observe(self, residuals: Residuals, lacks_paths: bool = False, steers: bool = True) -> None:
        """Call after each round. A higher penalty removes overload, but slows the fall of the excess cost.

        While a run `lacks_paths`, its slow progress is no call for more passes.
        """
        primal, dual, error, ratio = residuals
        self._round += 1
        if self._round == 1:
            most = TUNING.warm_penalty / (primal + abs(dual) or 1e-9)
            self.scale = max(min(self.scale, most), self._first)
        elif steers:
            most = TUNING.most_penalty_factor
            factor = (primal / (ratio * dual)) ** TUNING.penalty_exponent if dual > 0 else most
            self.multiply(min(max(factor, 1 / most), most))
        if self._round % TUNING.review_rounds == 0:
            if error > self._reviewed / 2 and not lacks_paths:
                self.pass_multiplier = min(2 * self.pass_multiplier, TUNING.most_pass_multiplier)
            elif error < self._reviewed / 10:
                self.pass_multiplier = max(self.pass_multiplier // 2, 1)
            self._reviewed = error
        self.has_stalled = self._stall_test.has_stalled(self._round, error)

    def multiply(self, factor: float) -> None:
        least, most = TUNING.penalty_scales
        self.scale = float(min(max(self.scale * factor, least), most))


class RowPenalties:
    """A factor on each row's penalty, for the few rows whose price must travel far before any flow responds."""

    def __init__(self, rows: int) -> None:
        self.factor = np.ones(rows)
        self._residual = np.zeros(rows)

    def observe(self, residual: Floats) -> None:
        """Call after each update, with what moved each multiplier: a relative overload, or slack under a price."""
        rules = TUNING.stuck_residual, TUNING.worst_residual, TUNING.stuck_growth, TUNING.most_row_factor
        _adapt(self.factor, self._residual, residual, *rules)
        self._residual = residual


@lean
def _adapt(
    factor: Floats, before: Floats, residual: Floats, stuck: float, of_worst: float, growth: float, most: float
) -> None:
    worst = 0.0
    for row in range(len(residual)):
        worst = max(worst, abs(residual[row]))
    for row in range(len(residual)):
        agreement = residual[row] * before[row]
        is_stuck = (agreement > stuck * (before[row] * before[row])) & (abs(residual[row]) > of_worst * worst)
        change = growth if is_stuck else 1.0 if agreement > 0 else 0.5
        factor[row] = min(max(factor[row] * change, 1.0), most)
