"""Lowers the exponential potential by shifting flow round traced cycles (tracing.py).

Each cycle gets its own line search, and prices follow at once. So this part of a visit is one thread's at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from distflow.blocks.sources.flow_store import FlowStore, replace_flow
from distflow.blocks.sources.tracing import DUST, NO_PAIR, Traced
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Indices, Pairs

TRUSTED_RISE = 0.5
"""A Newton step that lifts no exponent by more than this is taken unchecked."""

_MOST_RISE, _SEARCH_STEPS = 100.0, 12


class LivePrices(NamedTuple):
    """An edge's price grows by the factor exp(rate·x) when x is added to its load."""

    price: Floats
    rate: Floats
    cost: Floats
    """What a unit pays on each edge besides the price."""
    moved: Floats
    """What the shifts have added to each load."""


class Visits(NamedTuple):
    """For each source: what it gained in its last visit, and the mean number of cycles that its batch tried."""

    gain: Floats
    """A cycle gains its step times its first slope."""
    cycles: Floats


@lean
def shift_flows(
    cycles: Traced, sources: Ints, pairs: Pairs, routed: Floats, live: LivePrices, store: FlowStore, visits: Visits
) -> float:
    """Take a step round each cycle of these sources. Returns the value that this admits."""
    admitted = 0.0
    for place, source in enumerate(sources):
        begin, end, gain = cycles.first[place], cycles.first[place + 1], 0.0
        arc, flow = cycles.arc[begin:end], cycles.flow[begin:end]
        for cycle in range(cycles.first_cycle[place], cycles.first_cycle[place + 1]):
            losing = cycles.member[cycles.bounds[2 * cycle] : cycles.bounds[2 * cycle + 1]]
            gaining = cycles.member[cycles.bounds[2 * cycle + 1] : cycles.bounds[2 * cycle + 2]]
            pair, forced, slope, lacking, value = cycles.pair[cycle], cycles.forced[cycle], 0.0, 0.0, 0.0
            step, admits = forced or np.inf, len(losing) == 0 and not forced
            if pair != NO_PAIR:
                lacking, value = pairs.amount[pair] - routed[pair], pairs.value[pair] if admits else -pairs.value[pair]
                step = min(step, lacking if admits else routed[pair])
            for entry in losing:
                step = min(step, flow[entry])
            if step > 0 and not forced:
                step, slope = _line_search(live, arc, losing, gaining, value, step)
            if not step > 0:
                continue
            gain += step * slope
            _move(live, arc, flow, losing, -step)
            _move(live, arc, flow, gaining, step)
            if pair != NO_PAIR:
                change, admitted = step if admits else -step, admitted + step * value
                routed[pair] = pairs.amount[pair] if change == lacking else routed[pair] + change
        visits.gain[source], visits.cycles[source] = gain, cycles.first_cycle[place + 1] - cycles.first_cycle[place]
        if begin < end:
            replace_flow(store, source, arc, flow)
    return admitted


@lean
def _line_search(
    live: LivePrices, arc: Indices, losing: Indices, gaining: Indices, value: float, most: float
) -> tuple[float, float]:
    """The amount to move, up to `most`, and what its first unit gains. The cycle also earns `value` a unit.

    Newton's method works on log(what is saved / what is paid), which is nearly linear in the amount.
    """
    low, high, step, first_gain = 0.0, most, 0.0, 0.0
    for attempt in range(_SEARCH_STEPS):
        saved, saved_slope, _ = _path_price(live, arc, losing, -step)
        paid, paid_slope, steepest = _path_price(live, arc, gaining, step)
        saved, paid = saved + max(value, 0.0) + 1e-300, paid + max(-value, 0.0) + 1e-300
        if attempt == 0:
            first_gain, high = saved - paid, min(most, _MOST_RISE / steepest)
            if not first_gain > 1e-13 * paid:
                return 0.0, 0.0
        low, high = (step, high) if saved >= paid else (low, step)
        slope, ratio = saved_slope / saved + paid_slope / paid, saved / paid
        guess = high if (high - step) * slope * ratio < ratio - 1 else min(step + math.log(ratio) / slope, high)
        if not guess > low:
            guess = (low + high) / 2
        is_trusted, step = abs(guess - step) * steepest <= TRUSTED_RISE, guess
        if is_trusted:
            return step, first_gain
    return low, first_gain


@lean
def _path_price(live: LivePrices, arc: Indices, entries: Indices, step: float) -> tuple[float, float, float]:
    """The entries' total price with `step` more flow on each, that total's slope, and their greatest rate."""
    total = slope = steepest = 0.0
    for entry in entries:
        price, rate = live.price[arc[entry] >> 1], live.rate[arc[entry] >> 1]
        if step:
            price *= _exp(rate * step)
        total, slope, steepest = total + price + live.cost[arc[entry] >> 1], slope + price * rate, max(steepest, rate)
    return total, slope, steepest


@lean
def _move(live: LivePrices, arc: Indices, flow: Floats, entries: Indices, step: float) -> None:
    for entry in entries:
        edge, reached = arc[entry] >> 1, flow[entry] + step
        live.price[edge] *= _exp(live.rate[edge] * step)
        live.moved[edge] += step
        flow[entry] = reached if reached > -DUST * step else 0.0


@lean
def _exp(x: float) -> float:
    """exp(x), to a few parts in a million of x."""
    if abs(x) > 0.125:
        return math.exp(max(x, -_MOST_RISE))
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
