"""Kernels that turn commodities' min-cost flows into columns.

The shared rows are the edges, and then the budget row: what a flow costs above the commodity's cheapest.
Flow that runs backwards on an undirected edge is also noted at the private index rows + edge.
"""

from typing import NamedTuple

import numpy as np

from distflow.blocks.columns import Offers
from distflow.blocks.compiler import lean
from distflow.blocks.min_cost_flow import Budget, Flow, budgeted_flow, min_cost_flow, weighed
from distflow.blocks.network_simplex import Bases, reset
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.graph import Indices


class Goods(NamedTuple):
    """A shard's blocks. Block k has the supplies from supply_first[k], and the own edges from own_first[k]."""

    supply_first: Ints
    vertex: Ints
    amount: Floats
    own_first: Ints
    own_edge: Ints
    own_cost: Floats
    own_limit: Floats


class Bench(NamedTuple):
    """What the kernels work with, whichever block's turn it is."""

    goods: Goods
    problem: Flow
    lane: Indices
    """Each arc's edge, plus the number of edges if it runs backwards."""
    common_cost: Floats
    cost: Floats
    limit: Floats
    """The present block's own, by edge."""
    along: Floats
    """Its flow from tail to head, by edge. All zero between blocks."""
    cheapest: Floats
    """Each block's least cost. 0 where there is no budget."""


class Restriction(NamedTuple):
    """In the paper no block may alone exceed a shared limit. With an `allowance` of inf, none is restricted."""

    cap: Floats
    capped: Flags
    """False for a block that cannot keep within the caps. The method then soon proves as much."""
    allowance: float
    budget: Budget
    duals: Floats
    """The blocks' duals on these restrictions are added here, by row."""


@lean
def start_blocks(bench: Bench, bases: Bases, limits: Restriction, fits: Flags) -> None:
    """Give each block a fresh basis, and note whether its supplies can be routed."""
    goods, problem = bench.goods, bench.problem
    for block in range(len(fits)):
        _turn_to(bench, limits, block, bench.along, 1.0)
        problem.potential[:] = 0.0
        for entry in range(goods.supply_first[block], goods.supply_first[block + 1]):
            problem.potential[goods.vertex[entry]] = goods.amount[entry]
        reset(bases, block, problem.potential, problem.upper)
        fits[block] = min_cost_flow(problem, bases, block, 0.0)


@lean
def respond(bench: Bench, bases: Bases, limits: Restriction, price: Floats, cost_weight: float, offers: Offers) -> None:
    """Fill in each offer with its block's best flow at these prices."""
    problem, edges = bench.problem, len(bench.cost)
    for offer, block in enumerate(offers.block):
        _turn_to(bench, limits, block, price, cost_weight + price[edges])
        if limits.allowance == np.inf:
            min_cost_flow(problem, bases, block, 0.0)
        else:
            _, low, high, accuracy, mixes = limits.budget
            budget = Budget(bench.cheapest[block] / limits.allowance, low, high, accuracy, mixes)
            _add_duals(bench, limits, budgeted_flow(problem, bases, block, budget)[0])
        _write(bench, block, offers, offer)


@lean
def _turn_to(bench: Bench, limits: Restriction, block: int, price: Floats, cost_weight: float) -> None:
    goods, problem, edges = bench.goods, bench.problem, len(bench.cost)
    for edge in range(edges):
        bench.cost[edge], bench.limit[edge] = bench.common_cost[edge], np.inf
    for entry in range(goods.own_first[block], goods.own_first[block + 1]):
        bench.cost[goods.own_edge[entry]] = goods.own_cost[entry]
        bench.limit[goods.own_edge[entry]] = goods.own_limit[entry]
    for arc, lane in enumerate(bench.lane):
        edge = lane if lane < edges else lane - edges
        problem.length[arc] = price[edge] + cost_weight * bench.cost[edge]
        problem.spend[arc] = bench.cost[edge] / limits.allowance
        problem.upper[arc] = min(bench.limit[edge], limits.cap[edge]) if limits.capped[block] else bench.limit[edge]


@lean
def _add_duals(bench: Bench, limits: Restriction, multiplier: float) -> None:
    problem, edges = bench.problem, len(bench.cost)
    limits.duals[edges] += multiplier / limits.allowance
    for arc, lane in enumerate(bench.lane):
        edge = lane if lane < edges else lane - edges
        if problem.upper[arc] < bench.limit[edge]:
            rise = problem.potential[problem.arcs.head[arc]] - problem.potential[problem.arcs.tail[arc]]
            limits.duals[edge] += max(rise - problem.length[arc] - multiplier * problem.spend[arc], 0.0)


@lean
def _write(bench: Bench, block: int, offers: Offers, offer: int) -> None:
    """Flows that meet on an undirected edge cancel."""
    along, edges, end = bench.along, len(bench.cost), offers.first[offer]
    for arc, lane in enumerate(bench.lane):
        if lane < edges:
            along[lane] += bench.problem.flow[arc]
        else:
            along[lane - edges] -= bench.problem.flow[arc]
    for edge in range(edges):
        if along[edge] < 0:
            along[edge] = -along[edge]
            offers.place[end], offers.value[end] = edges + 1 + edge, along[edge]
            end += 1
        if along[edge] > 0:
            offers.place[end], offers.value[end] = edge, along[edge]
            end += 1
    offers.cost[offer] = weighed(bench.cost, along)
    along[:] = 0.0
    offers.place[end], offers.value[end] = edges, max(offers.cost[offer] - bench.cheapest[block], 0.0)
    offers.first[offer + 1] = end + 1
