"""An expansion whose commodities are each a min-cost flow: its scenarios' rows, and what their flows show.

Every scenario has the same rows: one for the capacity of each edge, and then the least loads and shared limits.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from distflow.blocks.cycles.cycle_shard import CycleShard
from distflow.blocks.paths.source_loads import SourceLoads
from distflow.model.arrays import Floats
from distflow.model.supply.chain import parse_chain
from distflow.model.supply.features import is_chain
from distflow.model.supply.rows import shared_bounds
from distflow.results.chains import ChainFlow, shipments_of
from distflow.results.expansion import Carried, Delivered, Expansion, OtherLimits
from distflow.results.routings import FlowLabels, Routing, shipments
from distflow.results.solution import Solution
from distflow.runtime.pool import Pool


class ChainPlan:
    """Arrays have a line for each scenario, and a column for each row."""

    def __init__(self, expansion: Expansion) -> None:
        """The expansion knows what each scenario has `lost`."""
        self.expansion, network, self.edges = expansion, expansion.network, len(expansion.cost)
        lost, self.chains = zip(expansion.numbers, expansion.lost, strict=True), []
        self.models = [expansion.outages.left(expansion.buildable, *each) for each in lost]
        for chain in (parse_chain(model, costly=False) for model in self.models):
            terms = chain.limits, chain.commodities.measures, chain.terminals.volumes(), np.ones(self.edges, np.bool_)
            self.chains.append(replace(chain, bounds=shared_bounds(network, *terms)))
        self.bounds = bounds = self.chains[0].bounds
        is_open = np.pad(expansion.is_open, [(0, 0), (0, bounds.places - self.edges)], constant_values=True)
        applies = is_open[:, bounds.place] & (np.arange(len(bounds.place)) >= self.edges)
        self.has = np.where(applies, [chain.bounds.scale for chain in self.chains], 0.0)
        self.offset = np.where(applies, self.has - bounds.limit, 0.0)
        """A row that is no capacity has the limit `has`, once this is added to its load. Elsewhere both are 0."""

    def netted(self, price: Floats) -> Floats:
        """The two bounds of one limit have one price between them."""
        return np.array([self.bounds.netted(own) for own in price])

    def solution(self, pool: Pool, price: Floats, is_possible: bool) -> Solution:
        """As `Expansion.solution`."""
        expansion, edges, job, price = self.expansion, self.edges, self.expansion.job, self.netted(price)
        parts = zip(self.models, self.chains, pool.inspect(CycleShard.arc_loads, [()] * len(pool)), strict=True)
        flows = [
            ChainFlow(replace(job, model=model), chain, shipments_of(chain, [np.arange(len(chain.commodities))], [own]))
            for model, chain, own in parts
        ]
        least = [own.sums[-1] for own in pool.inspect(CycleShard.least, [(own, False) for own in price])]
        use, signed = np.array([own.use for own in flows]), np.array([*map(self.bounds.by_place, price)])
        excess = np.array([*map(self.bounds.excess, use)])
        overload = np.divide(excess, self.has, out=np.zeros(excess.shape), where=self.has > 0).max(axis=1, initial=0.0)
        others = OtherLimits(self.chains[0].limits.names, use[:, edges:], signed[:, edges:], overload)
        paid = least - (price[:, edges:] * self.bounds.limit[edges:]).sum(axis=1)

        def delivered(at: int) -> Delivered:
            distance = flows[at].distances(price[at], costly=False)
            tables = flows[at].tables(price[at], distance)
            more = {name: table for name, table in tables.items() if name in ("supplies", "limits")}
            return Delivered(flows[at].routed, pa.array(distance, mask=np.isnan(distance)), tables.get("paths"), more)

        labels = FlowLabels(job.model, None, is_chain(job.model, job.settings.problem))
        routings = [_routing(labels, own) for own in flows] if job.settings.paths else []
        by_edge = expansion.with_closed_edges_priced(signed[:, :edges])
        carried = Carried(use[:, :edges], by_edge, paid, routings, delivered, others)
        return expansion.solution_of(carried, signed[:, :edges] > 0, is_possible)


def _routing(labels: FlowLabels, flow: ChainFlow) -> Routing:
    commodities, (block, arc, amount) = flow.chain.commodities, flow.flows
    supplied = len(commodities.demands) + np.arange(len(commodities) - commodities.pair_blocks)
    leader, first = np.append(commodities.row[commodities.first[:-1]], supplied), np.arange(len(commodities) + 1)
    flows = labels.table([SourceLoads(leader, np.searchsorted(block, first), arc.astype(np.uint32), amount)])
    has_choice = "penalty" in flow.job.model.tables.get("supplies", ())
    return {"flows": flows} | ({"shipped": shipments(flow.supplied())} if has_choice else {})
