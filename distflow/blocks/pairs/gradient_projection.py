"""Balancing: moves flow along the detours until each pair's paths cost the same at the live prices."""

import numpy as np

from distflow.blocks.pairs.detours import Detours
from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, TWO, unsigned
from distflow.jit.prefetch import prefetch
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices

AHEAD = 6
"""How many detours ahead a pass asks for the edges that it will read."""

_SIGN = np.array([1.0, -1.0])
"""Of the edges that a detour adds, and of those that it drops. Both go through one loop: the loops are so short that
most of their time is that of mispredicting their end."""


@lean
def project_gradient(detours: Detours, pressure: Floats, penalty: Floats, full: bool, overshoot: float) -> float:
    """One Newton step along each detour or, unless `full`, each that is awake. Returns the change in cost.

    An edge's price is max(0, pressure), and its pressure rises by `penalty` for each unit of load.
    """
    bounds, edges, cost, main, flow, _, awake = detours
    spent, count = 0.0, len(cost) if full else int(awake[-1])
    for turn in range(count):
        detour = unsigned(turn) if full else unsigned(awake[turn])
        if not full and turn + AHEAD < count:
            soon = bounds[2 * awake[turn + AHEAD]]
            prefetch(edges, soon)
            prefetch(edges, soon + 16)
        begin, middle, end = _ends(detours, detour)
        if flow[detour] <= 0 and _slope(detours, detour, pressure) >= 0:
            continue
        slope, curvature, nearest = cost[detour], 0.0, 0.0
        for place in range(begin, end):
            level, rise = pressure[edges[place]], penalty[edges[place]]
            slope += max(level, 0.0) * _SIGN[unsigned(place >= middle)]
            curvature += rise * (level > 0)
            nearest = max(nearest, rise / (0.0 - level))  # One over the least step that may give an edge a price.
        step = min(max(-overshoot * slope / curvature, -flow[detour]), flow[main[detour]])
        if not step * slope < 0:
            continue
        if abs(step) * nearest > 1:
            rising = edges[begin:middle] if step > 0 else edges[middle:end]
            size = _step(rising, pressure, penalty, overshoot * abs(slope), curvature, abs(step))
            step = size if step > 0 else -size
        flow[main[detour]] -= step
        flow[detour] += step
        spent += step * cost[detour]
        for place in range(begin, end):
            pressure[edges[place]] += penalty[edges[place]] * (step * _SIGN[unsigned(place >= middle)])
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
def _slope(detours: Detours, detour: int, pressure: Floats) -> float:
    """What a detour costs more than its main path."""
    slope, (begin, middle, end) = detours.cost[detour], _ends(detours, detour)
    for place in range(begin, end):
        slope += max(pressure[detours.edges[place]], 0.0) * _SIGN[unsigned(place >= middle)]
    return slope


@lean
def _step(rising: Indices, pressure: Floats, penalty: Floats, saving: float, curvature: float, step: float) -> float:
    """Cut a step to what uses up the saving, allowing for the edges that it would make priced."""
    before = -1
    while True:
        slack, steeper, entering = 0.0, 0.0, 0
        for edge in rising:
            if (pressure[edge] <= 0) & (pressure[edge] + penalty[edge] * step > 0):
                slack, steeper, entering = slack - pressure[edge], steeper + penalty[edge], entering + 1
        if entering in (0, before):
            return step
        step, before = min((saving + slack) / (curvature + steeper), step), entering
