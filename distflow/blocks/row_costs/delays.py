"""The row cost of congested roads: an edge's price is its delay, and its argument is its load.

A curve is slow to compute. So each edge's curve is followed along a tangent while its load stays near the point of
contact.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distflow.blocks.paths.detours import Detours
from distflow.blocks.row_costs.curves import Curves, integrals, line_search, prices, tangent_at
from distflow.blocks.row_costs.row_cost import Move, RowPoint
from distflow.jit.compiler import lean
from distflow.jit.prefetch import prefetch
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices
from distflow.model.parallel import in_parallel

if TYPE_CHECKING:
    from distflow.blocks.paths.batch import Batch

OVER_RELAXATION = 1.3
"""The factor on each Newton step. It speeds the slow swaps between pairs; at 2 nothing would converge."""

AHEAD = 6
"""How many detours ahead a pass prefetches the edges that it will read."""

_SLOPE, _MOVED, _LEAST, _MOST = range(4)


class Delays:
    FIXED = ("curves",)

    def __init__(self, curves: Curves) -> None:
        self.curves = curves

    def price(self, argument: Floats) -> Floats:
        return prices(self.curves, argument)

    def integral(self, argument: Floats) -> Floats:
        return integrals(self.curves, argument)

    def view(self, point: RowPoint, negligible: float) -> "_View":
        rows = len(point.argument)
        return _View(Traffic(self.curves, point.argument, point.rate, np.empty(rows), np.zeros((rows, 4))), negligible)

    def step_size(self, point: RowPoint, change: Floats, cost: float) -> float:
        return line_search(self.curves, point.argument, change, cost)


class Traffic(NamedTuple):
    """The edges as one shard sees them. If the shard has `moved` some load, an edge has `load + weight·moved`."""

    curves: Curves
    load: Floats
    weight: Floats
    delay: Floats
    tangent: Floats
    """For each edge: the slope per unit moved, `moved`, and the least and most `moved` for which the slope holds."""


class _View:
    def __init__(self, traffic: Traffic, negligible: float) -> None:
        self.traffic, self.negligible = traffic, negligible
        self.cost = self.excess_cost = 0.0
        self.has_tangents = False

    def begin_pass(self, batches: Sequence["Batch"], is_full: bool) -> None:
        """Threads share the look at all detours, which is most of a full pass, at the delays of its start."""
        if is_full or not self.has_tangents:
            _lay_tangents(self.traffic)
        self.has_tangents = True
        if is_full:
            self.excess_cost += sum(in_parallel(self._wake, batches))

    def _wake(self, batch: "Batch") -> float:
        return wake(batch.open_choices.detours, batch.layer.size, self.traffic.delay, self.negligible)

    def sweep(self, batch: "Batch", is_full: bool) -> None:
        self.cost += equalize(batch.open_choices.detours, batch.layer.size, self.traffic, is_full, self.negligible)

    def move(self) -> Move:
        return Move(self.traffic.tangent[:, _MOVED].copy(), self.cost, self.excess_cost)


@lean
def _lay_tangents(traffic: Traffic) -> None:
    for edge in range(len(traffic.load)):
        _touch(traffic, edge, 0.0)


@lean
def wake(detours: Detours, size: float, delay: Floats, negligible: float) -> float:
    """List the detours whose excess time is not negligible as awake. Returns the excess time of all."""
    bounds, edges, cost, main, flow, _, awake = detours
    kept, met = 0, 0.0
    for detour in range(len(cost)):
        added = edges[bounds[2 * detour] : bounds[2 * detour + 1]]
        dropped = edges[bounds[2 * detour + 1] : bounds[2 * detour + 2]]
        longer = cost[detour] + _sum(added, delay) - _sum(dropped, delay)
        excess = size * max(-longer * flow[main[detour]], longer * flow[detour])
        awake[kept], kept, met = detour, kept + (excess > negligible), met + excess
    awake[-1] = kept
    return met


@lean
def equalize(detours: Detours, size: float, traffic: Traffic, has_woken: bool, negligible: float) -> float:
    """One Newton step along each detour that is awake. A unit of flow is `size` units of load.

    If they have just been woken, those that then have no flow or nothing to gain go back to sleep. Returns the change
    in the constant part of the time.
    """
    bounds, edges, cost, main, flow, _, awake = detours
    count, kept, spent = int(awake[-1]), 0, 0.0
    for visit in range(count):
        detour = int(awake[visit])
        if visit + AHEAD < count:
            soon = bounds[2 * awake[visit + AHEAD]]
            prefetch(edges, soon)
            prefetch(edges, soon + 16)
        added = edges[bounds[2 * detour] : bounds[2 * detour + 1]]
        dropped = edges[bounds[2 * detour + 1] : bounds[2 * detour + 2]]
        longer = cost[detour] + _sum(added, traffic.delay) - _sum(dropped, traffic.delay)
        if longer < 0:
            rising, falling, giver, taker, sign = added, dropped, int(main[detour]), detour, 1.0
        else:
            rising, falling, giver, taker, sign = dropped, added, detour, int(main[detour]), -1.0
        most = size * flow[giver]
        excess = abs(longer) * most
        if excess > negligible:
            moved = _shift(traffic, rising, falling, sign * cost[detour], abs(longer), most)
            step = flow[giver] if moved == most else min(moved / size, flow[giver])
            flow[giver] -= step
            flow[taker] += step
            spent += sign * moved * cost[detour]
        awake[kept] = detour
        kept += (not has_woken) | ((flow[detour] > 0) & (excess > negligible))
    awake[-1] = kept
    return spent


@lean
def _sum(edges: Indices, delay: Floats) -> float:
    total = 0.0
    for edge in edges:
        total += delay[edge]
    return total


@lean
def _shift(traffic: Traffic, rising: Indices, falling: Indices, cost: float, saving: float, most: float) -> float:
    """Move about as much load as uses up the saving, and return that load. `cost` is the constant part of −saving."""
    delay, tangent = traffic.delay, traffic.tangent
    curvature, room = 0.0, np.inf
    for edge in rising:
        curvature += tangent[edge, _SLOPE]
        room = min(room, tangent[edge, _MOST] - tangent[edge, _MOVED])
    for edge in falling:
        curvature += tangent[edge, _SLOPE]
        room = min(room, tangent[edge, _MOVED] - tangent[edge, _LEAST])
    # A path that no load can slow takes all the flow. Newton's steps would only ever take a part of what is left.
    step = most if len(rising) == 0 and cost <= 0 else min(OVER_RELAXATION * saving / curvature, most)
    if step > room:
        return _shift_along_curves(traffic, rising, falling, cost, saving, step)
    for edge in rising:
        delay[edge] += tangent[edge, _SLOPE] * step
        tangent[edge, _MOVED] += step
    for edge in falling:
        delay[edge] -= tangent[edge, _SLOPE] * step
        tangent[edge, _MOVED] -= step
    return step


@lean
def _shift_along_curves(
    traffic: Traffic, rising: Indices, falling: Indices, cost: float, saving: float, step: float
) -> float:
    """Take the step, and then take back as much as is needed not to overshoot by far."""
    change = step
    for _ in range(60):
        loss = cost
        for edge in rising:
            loss += _touch(traffic, edge, change)
        for edge in falling:
            loss -= _touch(traffic, edge, -change)
        if loss <= 0.8 * saving:
            return step
        change = -step * min(loss / (loss + saving), 0.5)
        step += change
    return step - change


@lean
def _touch(traffic: Traffic, edge: int, change: float) -> float:
    """Change an edge's load, and lay a new tangent there. Returns the delay."""
    tangent, weight = traffic.tangent, traffic.weight[edge]
    moved = tangent[edge, _MOVED] + change
    delay, slope, below, above = tangent_at(traffic.curves, edge, traffic.load[edge] + weight * moved)
    traffic.delay[edge], tangent[edge, _SLOPE], tangent[edge, _MOVED] = delay, weight * slope, moved
    tangent[edge, _LEAST], tangent[edge, _MOST] = moved - below / weight, moved + above / weight
    return delay
