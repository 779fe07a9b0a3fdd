"""Kernels that turn commodities' min-cost flows into columns.

The shared rows are the edges, and then the budget row: what a flow costs above the commodity's cheapest.
Flow that runs backwards on an undirected edge is also noted at the private index rows + edge.
"""

from typing import NamedTuple

import numpy as np

from distflow.blocks.flows.min_cost_flow import Budget, Subproblem, budgeted_flow, min_cost_flow, weighed
from distflow.blocks.flows.network_simplex import Bases, reset
from distflow.blocks.master.columns import Offers
from distflow.jit.compiler import lean
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.graph import Indices


class CommodityData(NamedTuple):
    """A shard's blocks. Block k has the supplies from supply_first[k], and the own edges from own_first[k]."""

    supply_first: Ints
    vertex: Ints
    amount: Floats
    own_first: Ints
    own_edge: Ints
    own_cost: Floats
    own_limit: Floats


class Workspace(NamedTuple):
    """What the kernels work with, whichever block's turn it is."""

    data: CommodityData
    subproblem: Subproblem
    directed_arc: Indices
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
def start_blocks(workspace: Workspace, bases: Bases, limits: Restriction, fits: Flags, begin: int, end: int) -> None:
    """Give each of blocks begin..end a fresh basis, and note whether its supplies can be routed."""
    data, subproblem = workspace.data, workspace.subproblem
    for block in range(begin, end):
        turn_to(workspace, limits, block, workspace.along, 1.0)
        subproblem.potential[:] = 0.0
        for entry in range(data.supply_first[block], data.supply_first[block + 1]):
            subproblem.potential[data.vertex[entry]] = data.amount[entry]
        reset(bases, block, subproblem.potential, subproblem.upper)
        fits[block] = min_cost_flow(subproblem, bases, block, 0.0)


@lean
def respond(
    workspace: Workspace, bases: Bases, limits: Restriction, price: Floats, cost_weight: float, offers: Offers
) -> None:
    """Fill in each offer with its block's best flow at these prices."""
    subproblem, edges = workspace.subproblem, len(workspace.cost)
    for offer, block in enumerate(offers.block):
        turn_to(workspace, limits, block, price, cost_weight + price[edges])
        if limits.allowance == np.inf:
            min_cost_flow(subproblem, bases, block, 0.0)
        else:
            _, low, high, accuracy, mixes = limits.budget
            budget = Budget(workspace.cheapest[block] / limits.allowance, low, high, accuracy, mixes)
            _add_duals(workspace, limits, budgeted_flow(subproblem, bases, block, budget)[0])
        write_offer(workspace, block, offers, offer)


@lean
def turn_to(workspace: Workspace, limits: Restriction, block: int, price: Floats, cost_weight: float) -> None:
    data, subproblem, edges = workspace.data, workspace.subproblem, len(workspace.cost)
    for edge in range(edges):
        workspace.cost[edge], workspace.limit[edge] = workspace.common_cost[edge], np.inf
    for entry in range(data.own_first[block], data.own_first[block + 1]):
        workspace.cost[data.own_edge[entry]] = data.own_cost[entry]
        workspace.limit[data.own_edge[entry]] = data.own_limit[entry]
    for arc, directed_arc in enumerate(workspace.directed_arc):
        edge = directed_arc if directed_arc < edges else directed_arc - edges
        subproblem.length[arc] = price[edge] + cost_weight * workspace.cost[edge]
        subproblem.spend[arc] = workspace.cost[edge] / limits.allowance
        subproblem.upper[arc] = (
            min(workspace.limit[edge], limits.cap[edge]) if limits.capped[block] else workspace.limit[edge]
        )


@lean
def _add_duals(workspace: Workspace, limits: Restriction, multiplier: float) -> None:
    subproblem, edges = workspace.subproblem, len(workspace.cost)
    limits.duals[edges] += multiplier / limits.allowance
    for arc, directed_arc in enumerate(workspace.directed_arc):
        edge = directed_arc if directed_arc < edges else directed_arc - edges
        if subproblem.upper[arc] < workspace.limit[edge]:
            rise = subproblem.potential[subproblem.arcs.head[arc]] - subproblem.potential[subproblem.arcs.tail[arc]]
            limits.duals[edge] += max(rise - subproblem.length[arc] - multiplier * subproblem.spend[arc], 0.0)


@lean
def write_offer(workspace: Workspace, block: int, offers: Offers, offer: int) -> None:
    """Flows that meet on an undirected edge cancel."""
    along, edges, end = workspace.along, len(workspace.cost), offers.first[offer]
    for arc, directed_arc in enumerate(workspace.directed_arc):
        if directed_arc < edges:
            along[directed_arc] += workspace.subproblem.flow[arc]
        else:
            along[directed_arc - edges] -= workspace.subproblem.flow[arc]
    for edge in range(edges):
        if along[edge] < 0:
            along[edge] = -along[edge]
            offers.place[end], offers.value[end] = edges + 1 + edge, along[edge]
            end += 1
        if along[edge] > 0:
            offers.place[end], offers.value[end] = edge, along[edge]
            end += 1
    offers.cost[offer] = weighed(workspace.cost, along)
    along[:] = 0.0
    offers.place[end], offers.value[end] = edges, max(offers.cost[offer] - workspace.cheapest[block], 0.0)
    offers.first[offer + 1] = end + 1
