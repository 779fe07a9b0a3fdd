"""The min-cost flows of the commodities that have supplies, where no edge has a limit and some are closed.

`served` is always a vector with an amount for each entry of the supplies: what must leave there in one scenario.
"""

import numpy as np

from distflow.blocks.flows.network_simplex import NO_LIMIT, Arcs, new_bases, optimize, reset
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.commodities import Commodities
from distflow.model.flows.graph import NO_VERTEX, Graph, Indices
from distflow.model.flows.supplies import Supplies

_ROUNDING = 1e-12


class SupplyFlows:
    def __init__(self, commodities: Commodities, supplies: Supplies, graph: Graph, uses_costs: bool) -> None:
        self.commodities, self.graph, self.uses_costs, self.whole = commodities, graph, uses_costs, supplies
        self.supplies = supplies = supplies.firm(uses_costs)
        """What must be shipped."""
        self.vertex = np.where(supplies.amount > 0, supplies.node, graph.arrival[supplies.node]).astype(np.uint32)
        """For each entry. Supply leaves a node's own vertex, and need is at its arrival, so no flow crosses a zone."""

    def deliverable(self, closed: Ints) -> Floats:
        """The most of the supplies that paths can deliver. Of the ways to deliver that much, this is a cheapest."""
        served, hub, rows = self.supplies.amount.copy(), self.graph.vertices, self.whole.rows
        owner, node = self.supplies.owners()[rows.entry], self.supplies.node[rows.entry]
        is_optional = np.isfinite(self.whole.penalties(self.uses_costs))
        for commodity in np.unique(self.supplies.owners()[served != 0]).tolist():
            own, (arcs, cost) = self.supplies.entries(commodity), self._open_arcs(commodity, closed)
            amount, vertex, optional = served[own].copy(), self.vertex[own], is_optional & (owner == commodity)
            # What is not delivered goes through a hub, on arcs that are longer than any path. What need not be
            # shipped comes from the hub, or goes there.
            length = cost / (2 * cost.sum() or 1.0) if self.uses_costs else np.full(len(arcs), 0.5 / hub)
            length = np.concatenate([length, np.ones(len(amount)), np.zeros(np.count_nonzero(optional))])
            gives = np.append(amount > 0, rows.amount[optional] < 0)
            near = np.append(vertex, np.where(gives[len(amount) :], self.graph.arrival[node[optional]], node[optional]))
            tail, head = self.graph.ends.tail[arcs], self.graph.ends.head[arcs]
            ends = np.append(tail, np.where(gives, near, hub)), np.append(head, np.where(gives, hub, near))
            upper = np.concatenate([np.full(len(arcs), np.inf), np.abs(amount), np.abs(rows.amount[optional])])
            at_hub = np.append(vertex, hub), np.append(amount, -amount.sum())
            lost = self._cheapest(*ends, length, upper, *at_hub)[len(arcs) :][: len(amount)]
            left = np.abs(amount) - lost * (lost > _ROUNDING * np.abs(amount))
            served[own] = np.sign(amount) * left * (left > _ROUNDING * np.abs(amount))
        return served

    def _open_arcs(self, commodity: int, closed: Ints) -> tuple[Ints, Floats]:
        """The arcs that a commodity may use, and its cost on each."""
        cost, limit = self.commodities.terms(self.commodities.pair_blocks + commodity)
        limit[closed] = 0.0
        arcs = np.flatnonzero((self.graph.ends.tail != NO_VERTEX) & np.repeat(limit > 0, 2))
        return arcs, cost[arcs >> 1]

    def _cheapest(
        self, tail: Indices, head: Indices, length: Floats, upper: Floats, vertex: Indices, amount: Floats
    ) -> Floats:
        vertices, flow = self.graph.vertices + 1, np.empty(len(tail))
        bases, arcs = new_bases(1, vertices, len(tail)), Arcs(tail.astype(np.uint32), head.astype(np.uint32))
        reset(bases, 0, np.bincount(vertex, amount, vertices).astype(np.float64), upper)
        optimize(arcs, length, upper, bases, 0, flow, np.empty(vertices), NO_LIMIT)
        return flow
