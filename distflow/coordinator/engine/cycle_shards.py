"""The engine's side of shards whose commodities are each a min-cost flow.

The limits see each row with a positive limit, its `scale`: a constant is added to the load of any other row.
"""

from functools import partial
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distflow.blocks.cycles.columns import ArcColumns
from distflow.blocks.cycles.cycle_shard import CycleShard, cut_prices, joint_flows
from distflow.blocks.cycles.layout import ArcTable, Terms, arc_table, members, terms_of
from distflow.blocks.cycles.pricing import CheapestFlows
from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.hinge import Hinge
from distflow.coordinator.engine.shards import Shards
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Graph, build_graph
from distflow.model.flows.network import Network
from distflow.model.problems import DistanceSums
from distflow.model.supply.chain import Chain
from distflow.results.chains import PriceProof, Shipments, by_terminal, shipments_of
from distflow.runtime.job import Job


class CycleShards(Shards):
    FIXED = ("chain", "blocks")

    def __init__(self, job: Job, chain: Chain, has_costs: bool, layout: tuple[ArcTable, Terms]) -> None:
        """`layout` is the chain `laid_out`, or a sample of its commodities."""
        bounds, (table, terms), count = chain.bounds, layout, len(layout[1].ratio)
        self.chain, self.has_costs, self.vertices = chain, has_costs, len(table.first)
        shards = max(1, min(job.shards, count))
        self.blocks = [np.arange(first, count, shards) for first in range(shards)]
        """Each shard's."""
        parts = (terms if shards == 1 else terms_of(terms, own) for own in self.blocks)
        shard = partial(CycleShard, table, rows=len(bounds.limit), is_alone=shards == 1)
        pool = job.runtime.pool([partial(shard, part, seed=(job.settings.seed, at)) for at, part in enumerate(parts)])
        super().__init__(pool, Hinge(), len(bounds.limit))
        self.offset, self.adopts = bounds.scale - bounds.limit, False
        """Whether the next pricing replaces the flow by the cheapest."""
        self.kept = np.ones(self.rows)
        """From the last pricing, as in `CheapestFlows`."""

    def first_flow(self, start: Floats | None = None) -> Floats:
        """Returns for each terminal how much of its node's amount finds no route, whatever the rows allow.

        With costs, the flow heeds the prices `start`. Without, an edge is the longer the less capacity it has.
        """
        bounds = self.chain.bounds
        price = (np.arange(self.rows) < bounds.capacities * (not self.has_costs)) / bounds.scale
        if self.has_costs and start is not None:
            price = self.by_row(start) * ~bounds.is_paying
        return self._by_terminal(self.pool.call(CycleShard.begin, price))

    def capacities(self, network: Network) -> Floats:
        return self.chain.bounds.scale

    def by_row(self, by_edge: NDArray[Any]) -> NDArray[Any]:
        """From prices of either sign on the edges, and then on the limits."""
        return self.chain.bounds.by_row(by_edge)

    def by_edge(self, by_row: Floats) -> Floats:
        return self.chain.bounds.by_place(by_row)

    def spread(self, capacity: Floats) -> Floats:
        """The first flow is spread already. Returns its load."""
        return self.pool.reduce(CycleShard.least, joint_flows, np.zeros(self.rows), False).load + self.offset

    def distance_sums(self, price: Floats, with_costs: bool = True) -> DistanceSums:
        return self._sums(price, self.pool.reduce(CycleShard.least, joint_flows, price, with_costs))

    def shipments(self) -> Shipments:
        """The best flow."""
        return shipments_of(self.chain, self.blocks, self.pool.inspect(CycleShard.arc_loads, [()] * len(self.pool)))

    def columns(self) -> list[ArcColumns]:
        return self.pool.inspect(CycleShard.columns, [()] * len(self.pool))

    def proof(self, price: Floats, refutes: bool, prices_terminals: bool) -> PriceProof:
        parts = self.pool.inspect(CycleShard.least, [(price, not refutes, True)] * len(self.pool))
        unit = self.chain.commodities.size[self.chain.terminals.blocks()]
        marginal = np.minimum(unit * self._by_terminal([part.price for part in parts]), self.chain.terminals.penalty)
        paid = float(sum(part.sums[-1] for part in parts))
        return PriceProof(price, paid, refutes, marginal if prices_terminals else None)

    def _by_terminal(self, parts: list[Floats]) -> Floats:
        return by_terminal(self.chain, self.blocks, parts)

    def generate_columns(self, price: Floats, tolerances: Tolerances) -> Pricing:
        self.exchange.finish()
        terms = price, tolerances, self.adopts
        response, self.adopts = self.pool.reduce(CycleShard.generate_columns, joint_flows, *terms), False
        (cost, paid, total_load, on_held, least), self.kept = response.sums.tolist(), response.kept
        use = np.column_stack([response.load + self.offset, np.full(self.rows, np.inf)])  # Any row may fill.
        return Pricing(use, cost, self._sums(price, response), paid - least, on_held - least, total_load)

    def draw_detours(self, working: Ints, averaged: bool) -> None:
        self.working, self.detours = working, self.pool.reduce(CycleShard.draw_detours, add, working, averaged)

    def proving(self, price: Floats, with_costs: bool) -> tuple[Floats, DistanceSums]:
        """These prices, cut until no cycle of unlimited edges pays; and the least that the commodities then pay."""
        price, answer = cut_prices(price, lambda own: self.pool.reduce(CycleShard.least, joint_flows, own, with_costs))
        return price, self._sums(price, answer)

    def proved(self, price: Floats, pricing: Pricing) -> tuple[Floats, Pricing]:
        if self.kept.min(initial=1.0) == 1:
            return price, pricing
        price, sums = self.proving(price * self.kept, True)
        excess_cost = pricing.cost + float((price * pricing.load).sum()) - sums.paid
        return price, pricing._replace(distance_sums=sums, excess_cost=excess_cost)

    def netted(self, price: Floats) -> Floats:
        return self.chain.bounds.netted(price)

    def _sums(self, price: Floats, response: CheapestFlows) -> DistanceSums:
        return DistanceSums(float(response.sums[-1] + (price * self.offset).sum()), 0.0, 1.0)


def laid_out(chain: Chain, has_costs: bool) -> tuple[ArcTable, Terms]:
    network, graph = chain.network, build_graph(chain.network)
    return arc_table(network, graph, chain.bounds, network.cost * has_costs), _terms(chain, graph, has_costs)


def _terms(chain: Chain, graph: Graph, has_costs: bool) -> Terms:
    """Supply leaves a node's own vertex and is needed at its `arrival`, so no flow passes where it may not."""
    commodities, terminals, own = chain.commodities, chain.terminals, chain.commodities.own
    size, (own_first, entry) = commodities.size[terminals.blocks()], members(own.first, commodities.owner)
    vertex = np.where(terminals.is_end, graph.arrival[terminals.node], terminals.node).astype(np.uint32)
    own_size = np.repeat(commodities.size, np.diff(own_first))
    penalty = np.where(np.isinf(terminals.penalty) | has_costs, terminals.penalty / size, 0.0)
    penalty[terminals.amount == 0] = np.inf  # There is nothing to choose.
    at_terminals = vertex, terminals.amount * size, has_costs * terminals.cost / size, penalty
    by_edge = own.edge[entry], has_costs * own.cost[entry] / own_size, own.limit[entry] * own_size
    return Terms(terminals.first, *at_terminals, own_first, *by_edge, commodities.measures / commodities.size[:, None])
