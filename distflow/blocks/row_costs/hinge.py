"""The row cost of the augmented Lagrangian, which stands in for a limit.

With load x, limit u, multiplier y and penalty ρ, a row's *unclipped price* is y + ρ·(x − u). That is the row's
argument, and its price is the positive part of that.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from distflow.blocks.paths.detours import Detours
from distflow.blocks.row_costs.row_cost import Move, RowPoint
from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, TWO, unsigned
from distflow.jit.prefetch import prefetch
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices

if TYPE_CHECKING:
    from distflow.blocks.paths.batch import Batch

OVER_RELAXATION = 1.5
"""The factor on each Newton step. It speeds the slow swaps between pairs; at 2 nothing would converge."""

AHEAD = 6
"""How many detours ahead a pass prefetches the edges that it will read."""

_SIGN = np.array([1.0, -1.0])
"""The sign of the edges that a detour adds, and of those that it drops. Both go through one loop: the loops are so
short that most of their time is lost in mispredicting their end."""


class Hinge:
    def price(self, argument: Floats) -> Floats:
        return np.maximum(argument, 0.0)

    def integral(self, argument: Floats) -> Floats:
        return self.price(argument) ** 2 / 2

    def view(self, point: RowPoint, negligible: float) -> "_View":
        return _View(point)

    def step_size(self, point: RowPoint, change: Floats, cost: float) -> float:
        return _line_search(point.argument, point.rate, change, cost)


class _View:
    def __init__(self, point: RowPoint) -> None:
        self.point, self.unclipped, self.cost = point, point.argument.copy(), 0.0

    def begin_pass(self, batches: Sequence["Batch"], is_full: bool) -> None:
        pass

    def sweep(self, batch: "Batch", is_full: bool) -> None:
        choices, unclipped, penalty, size = batch.open_choices, self.unclipped, self.point.rate, batch.layer.size
        if (place := choices.place) is not None:  # An edge that has left the working set stays free.
            whole = np.append(unclipped, -1.0)
            unclipped, penalty = whole[place], np.append(penalty, 0.0)[place]
        if size != 1:
            penalty = size * penalty
        if is_full:
            self.cost += size * batch.utility.adjust_rates(choices, unclipped, penalty)
        self.cost += size * project_gradient(choices.detours, unclipped, penalty, is_full)
        if place is not None:
            whole[place] = unclipped
            self.unclipped = whole[:-1]

    def move(self) -> Move:
        return Move((self.unclipped - self.point.argument) / self.point.rate, self.cost)


@lean
def project_gradient(detours: Detours, unclipped: Floats, penalty: Floats, full: bool) -> float:
    """One Newton step along each detour or, unless `full`, each that is awake. Returns the change in cost."""
    bounds, edges, cost, main, flow, _, awake = detours
    spent, count = 0.0, len(cost) if full else int(awake[-1])
    for visit in range(count):
        detour = unsigned(visit) if full else unsigned(awake[visit])
        if not full and visit + AHEAD < count:
            soon = bounds[2 * awake[visit + AHEAD]]
            prefetch(edges, soon)
            prefetch(edges, soon + 16)
        begin, middle, end = _ends(detours, detour)
        if flow[detour] <= 0 and _slope(detours, detour, unclipped) >= 0:
            continue
        slope, curvature, nearest = cost[detour], 0.0, 0.0
        for place in range(begin, end):
            now, rise = unclipped[edges[place]], penalty[edges[place]]
            slope += max(now, 0.0) * _SIGN[unsigned(place >= middle)]
            curvature += rise * (now > 0)
            nearest = max(nearest, rise / (0.0 - now))  # 1 / the least step that gives an edge a price.
        step = min(max(-OVER_RELAXATION * slope / curvature, -flow[detour]), flow[main[detour]])
        if not step * slope < 0:
            continue
        if abs(step) * nearest > 1:
            rising = edges[begin:middle] if step > 0 else edges[middle:end]
            size = _step(rising, unclipped, penalty, OVER_RELAXATION * abs(slope), curvature, abs(step))
            step = size if step > 0 else -size
        flow[main[detour]] -= step
        flow[detour] += step
        spent += step * cost[detour]
        for place in range(begin, end):
            unclipped[edges[place]] += penalty[edges[place]] * (step * _SIGN[unsigned(place >= middle)])
    if full:
        count = 0
        for each in range(len(cost)):
            awake[count] = each
            count += flow[each] > 0
        awake[-1] = count
    return spent


@lean
def _ends(detours: Detours, detour: int) -> tuple[int, int, int]:
    bounds, first = detours.bounds, TWO * unsigned(detour)
    return unsigned(bounds[first]), unsigned(bounds[first + ONE]), unsigned(bounds[first + TWO])


@lean
def _slope(detours: Detours, detour: int, unclipped: Floats) -> float:
    """How much more a detour costs than its main path."""
    slope, (begin, middle, end) = detours.cost[detour], _ends(detours, detour)
    for place in range(begin, end):
        slope += max(unclipped[detours.edges[place]], 0.0) * _SIGN[unsigned(place >= middle)]
    return slope


@lean
def _step(rising: Indices, unclipped: Floats, penalty: Floats, saving: float, curvature: float, step: float) -> float:
    """Cut a step to what uses up the saving, allowing for the edges that would gain a price in the step."""
    before = -1
    while True:
        slack, steeper, entering = 0.0, 0.0, 0
        for edge in rising:
            if (unclipped[edge] <= 0) & (unclipped[edge] + penalty[edge] * step > 0):
                slack, steeper, entering = slack - unclipped[edge], steeper + penalty[edge], entering + 1
        if entering in (0, before):
            return step
        step, before = min((saving + slack) / (curvature + steeper), step), entering


@lean
def _line_search(unclipped: Floats, penalty: Floats, change: Floats, cost: float) -> float:
    """The minimum on [0, 1] of a convex piecewise quadratic, by Newton's method within a bracket."""
    low, high, step = 0.0, 1.0, 1.0
    for _ in range(20):
        slope, curvature = cost, 0.0
        for row in range(len(change)):
            price = max(unclipped[row] + step * penalty[row] * change[row], 0.0)
            slope += price * change[row]
            curvature += (price > 0) * penalty[row] * change[row] ** 2
        low, high = (step, high) if slope <= 0 else (low, step)
        guess = step - slope / curvature
        if low == high or abs(guess - step) < 1e-3 * step:
            return step
        step = guess if low < guess < high else (low + high) / 2
    return low
