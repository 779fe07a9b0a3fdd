"""Balancing on smooth times: moves flow along the detours until each pair's paths are equally quick.

Each edge's curve is followed along its tangent while its load stays near the point of contact, so that most steps
raise nothing to a power.
"""

from typing import NamedTuple

import numpy as np

from distflow.blocks.pairs.detours import Detours
from distflow.blocks.roads.curves import Curves, delay_and_slope
from distflow.jit.compiler import lean
from distflow.jit.prefetch import prefetch
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices

OVERSHOOT = 1.3
"""Over-relaxation of the Newton step. It speeds the slow swaps between pairs; at 2 nothing would settle."""

FULL_EVERY = 4
"""Most detours are empty or in balance, and stay so. Only one pass in this many looks at them."""

TRUST = 0.15
"""A tangent serves until the true slope differs from it by about this share."""

AHEAD = 6
"""How many detours ahead a pass asks for the edges that it will read."""

_SLOPE, _MOVED, _LEAST, _MOST = range(4)


class Traffic(NamedTuple):
    """The edges as one shard sees them: each has the load `load + weight·moved`, where `moved` is the shard's doing."""

    curves: Curves
    load: Floats
    weight: Floats
    delay: Floats
    tangent: Floats
    """For each edge: the slope per unit moved, `moved`, and the least and most of that for which the slope holds."""

    @property
    def moved(self) -> Floats:
        return self.tangent[:, _MOVED].copy()


def traffic_at(curves: Curves, load: Floats, weight: Floats) -> Traffic:
    return Traffic(curves, load, weight, np.empty(len(load)), np.zeros((len(load), 4)))


@lean
def equalize(detours: Detours, traffic: Traffic, done: int, passes: int, small: float) -> tuple[float, float]:
    """A Newton step along each detour whose excess time is not `small`, in each of the passes after those `done`.

    Returns the change in the constant part of the time, and the excess time that the last full pass met.
    """
    bounds, edges, cost, main, flow, _, awake = detours
    spent = excess = 0.0
    for number in range(passes):
        full = (done + number) % FULL_EVERY == 0
        if full or number == 0:
            for edge in range(len(traffic.load)):
                _touch(traffic, edge, 0.0)
        count, kept, met = len(cost) if full else int(awake[-1]), 0, 0.0
        for turn in range(count):
            detour = turn if full else int(awake[turn])
            if not full and turn + AHEAD < count:
                soon = bounds[2 * awake[turn + AHEAD]]
                prefetch(edges, soon)
                prefetch(edges, soon + 16)
            added = edges[bounds[2 * detour] : bounds[2 * detour + 1]]
            dropped = edges[bounds[2 * detour + 1] : bounds[2 * detour + 2]]
            longer = cost[detour] + _sum(added, traffic.delay) - _sum(dropped, traffic.delay)
            if longer < 0:
                rising, falling, giver, taker, sign = added, dropped, int(main[detour]), detour, 1.0
            else:
                rising, falling, giver, taker, sign = dropped, added, detour, int(main[detour]), -1.0
            own = abs(longer) * flow[giver]
            met += own
            if own > small:
                step = _shift(traffic, rising, falling, sign * cost[detour], abs(longer), flow[giver])
                flow[giver] -= step
                flow[taker] += step
                spent += sign * step * cost[detour]
            if full:
                awake[kept] = detour
                kept += (flow[detour] > 0) & (own > small)
        if full:
            awake[-1], excess = kept, met
    return spent, excess


@lean
def extrapolate(detours: Detours, earlier: Floats, momentum: float, moved: Floats) -> float:
    """Move on along each detour by that share of its move since `earlier`, as far as there is flow.

    Sets `earlier` to the flows before this, and adds to `moved`. Returns the change in the constant part of the time.
    """
    bounds, edges, cost, main, flow, _, _ = detours
    spent = 0.0
    for detour in range(len(cost)):
        step, earlier[detour] = momentum * (flow[detour] - earlier[detour]), flow[detour]
        if step != 0:
            step = min(max(step, -flow[detour]), flow[main[detour]])
        if step != 0:
            flow[detour] += step
            flow[main[detour]] -= step
            spent += step * cost[detour]
            for edge in edges[bounds[2 * detour] : bounds[2 * detour + 1]]:
                moved[edge] += step
            for edge in edges[bounds[2 * detour + 1] : bounds[2 * detour + 2]]:
                moved[edge] -= step
    return spent


@lean
def _sum(edges: Indices, delay: Floats) -> float:
    total = 0.0
    for edge in edges:
        total += delay[edge]
    return total


@lean
def _shift(traffic: Traffic, rising: Indices, falling: Indices, cost: float, saving: float, most: float) -> float:
    """Move about as much as uses up the saving, and return it. `cost` is the part of −saving that is constant."""
    delay, tangent = traffic.delay, traffic.tangent
    curvature, room = 0.0, np.inf
    for edge in rising:
        curvature += tangent[edge, _SLOPE]
        room = min(room, tangent[edge, _MOST] - tangent[edge, _MOVED])
    for edge in falling:
        curvature += tangent[edge, _SLOPE]
        room = min(room, tangent[edge, _MOVED] - tangent[edge, _LEAST])
    # A path that no load can make the slower takes all. Newton's steps would only ever take a share of what is left.
    step = most if len(rising) == 0 and cost <= 0 else min(OVERSHOOT * saving / curvature, most)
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
    """Take the step, and then as much of it back as it takes not to overshoot by far."""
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
    load = traffic.load[edge] + weight * moved
    delay, slope = delay_and_slope(traffic.curves, edge, load)
    room = TRUST * abs(load) / (weight * max(abs(traffic.curves.power[edge] - 1), TRUST))
    traffic.delay[edge], tangent[edge, _SLOPE], tangent[edge, _MOVED] = delay, weight * slope, moved
    tangent[edge, _LEAST], tangent[edge, _MOST] = moved - room, moved + room
    return delay
