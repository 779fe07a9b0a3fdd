"""From the flows of commodities that are each a min-cost flow to the tables and figures of a result."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distflow.blocks.cycles.cycle_shard import ArcLoads
from distflow.blocks.cycles.layout import members
from distflow.blocks.shortest.elimination import build_hierarchy
from distflow.blocks.shortest.search import SearchGraph, measure_pairs, new_search
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.certificate import PROOF_MARGIN
from distflow.model.flows.graph import build_graph
from distflow.model.flows.path_flows import paths_table
from distflow.model.flows.supplies import SERVED
from distflow.model.result import edge_table, with_columns
from distflow.model.shapes import misfit
from distflow.model.supply.chain import Chain
from distflow.model.supply.features import is_chain
from distflow.model.table import Table
from distflow.results.block_flows import (
    BlockFlows,
    block_pairs,
    flow_table,
    split_into_paths,
    summed,
    without_to_and_fro,
)
from distflow.results.messages import name_pairs, name_some, over_budget, without_path
from distflow.results.shortages import advice, explain_prices, explain_stranded
from distflow.results.solution import Solution
from distflow.runtime.job import Job


class Shipments(NamedTuple):
    """A flow of all the commodities."""

    flows: BlockFlows
    shipped: Floats
    """By each terminal, in units and without a sign."""


def by_terminal(chain: Chain, blocks: list[Ints], parts: list[Floats]) -> Floats:
    """From the values of shards that have these blocks."""
    values = np.empty(len(chain.terminals.row))
    values[members(chain.terminals.first, np.concatenate(blocks))[1]] = np.concatenate(parts)
    return values


def shipments_of(chain: Chain, blocks: list[Ints], parts: list[ArcLoads]) -> Shipments:
    """From the flows of shards that have these blocks."""
    size, whole = chain.commodities.size, np.abs(chain.terminals.amount)
    block = np.concatenate([own[part.owner] for own, part in zip(blocks, parts, strict=True)])
    arc, flow = (np.concatenate([part[at] for part in parts]) for at in (1, 2))
    shipped, unit = by_terminal(chain, blocks, [part.shipped for part in parts]), size[chain.terminals.blocks()]
    shipped = np.where(shipped < whole * unit, np.minimum(shipped / unit, whole), whole)
    return Shipments(BlockFlows(block, arc, flow / size[block]), shipped)


class PriceProof(NamedTuple):
    """What prices on the rows show."""

    price: Floats
    paid: float
    """The least that the commodities pay at the prices: with their costs, unless the prices are to refute."""
    refutes: bool = False
    terminal_price: Floats | None = None
    """What one more unit of each terminal's amount would add to `paid`."""


class ChainFlow:
    """A flow in the form in which a result states it. Every figure is computed afresh from that form."""

    def __init__(self, job: Job, chain: Chain, shipments: Shipments) -> None:
        self.job, self.chain, self.shipped, self.graph = job, chain, shipments.shipped, build_graph(chain.network)
        commodities, arcs, is_paying = chain.commodities, 2 * len(chain.network.tail), chain.paying_edges()
        demands, self.may_circle = commodities.demands, bool(is_paying.any())
        stays = (demands.source == demands.sink) & (not job.settings.spec.may_reject)
        self.routed = np.where(stays, demands.amount, self._by_row(self.shipped)[: len(demands)])
        self.flows = self.listed = without_to_and_fro(summed([shipments.flows], arcs), chain.network, is_paying)
        """All of the flow, and the part that is not on paths."""
        self.paths = paths_table()
        if job.settings.paths and commodities.pair_blocks:
            paths, carried = split_into_paths(self.flows, commodities, self.graph, self.routed)
            self.paths, self.listed = paths_table(paths), self.flows.only(self.flows.block >= commodities.pair_blocks)
            if self.may_circle:
                self.listed = summed([self.flows, carried._replace(flow=-carried.flow)], arcs)
            self.flows = summed([carried, self.listed], arcs)
        self.use = chain.use(self.flows.block, self.flows.arc >> 1, self.flows.flow)

    def costs(self) -> dict[str, float]:
        """What the flow pays on the edges, at the terminals, and for what it does not ship."""
        commodities, (block, arc, flow) = self.chain.commodities, self.flows
        at_terminals, penalties = self.chain.terminals.paid(self.shipped)
        on_edges = float((commodities.unit_costs(block, arc >> 1) * flow).sum())
        return {"edge_cost": on_edges, "supply_cost": at_terminals, "penalty_cost": penalties}

    def supplied(self) -> Floats:
        """What each row of the supplies ships, with the sign of its amount."""
        return self._by_row(np.sign(self.chain.terminals.amount) * self.shipped)[len(self.routed) :] + 0.0

    def distances(self, price: Floats, costly: bool) -> Floats:
        """Each demand's, for a unit and at these prices by row. NaN where lengths can be negative."""
        chain, commodities, entries = self.chain, self.chain.commodities, self.chain.bounds.entries
        pairs, edges = block_pairs(commodities, self.graph, self.routed), len(chain.network.tail)
        if self.may_circle or not len(pairs.row):
            return np.full(len(pairs.row), np.nan)
        toll, rows = np.zeros((commodities.measures.shape[1], edges)), slice(chain.bounds.capacities)
        toll[0, chain.bounds.place[rows]] = price[rows]
        np.add.at(toll, (entries.measure, entries.edge), entries.factor * price[entries.row])
        search = new_search(SearchGraph(self.graph, build_hierarchy(self.graph, 1)), edges)
        found, distance = np.empty((2, len(pairs.row)))
        for block in range(commodities.pair_blocks):
            cost, limit = commodities.terms(block)
            length = np.where(limit > 0, (commodities.measures[block, :, None] * toll).sum(0) + cost * costly, np.inf)
            measure_pairs(search, pairs.of_sources(block, block + 1), length, found[slice(*pairs.first[block:][:2])])
        distance[pairs.row] = found
        return distance

    def tables(self, price: Floats, distance: Floats, terminal_price: Floats | None = None) -> dict[str, pa.Table]:
        """`price` is by row."""
        model, chain, edges, tables = self.job.model, self.chain, len(self.chain.network.tail), {}
        demands, price, has_paths = chain.commodities.demands, chain.bounds.by_place(price), self.job.settings.paths
        prices: list[dict[str, pa.Array]] = [{}, {}]
        if terminal_price is not None:
            marginal, is_idle = self._by_row(terminal_price), self._by_row(chain.terminals.amount) == 0
            prices = [{"price": each} for each in _halves(pa.array(marginal + 0.0, mask=is_idle), len(demands))]
        if "demands" in model.tables:
            own = prices[0] if is_chain(model, self.job.settings.problem) else {}
            known = pa.array(distance, mask=np.isnan(distance))
            tables["demands"] = with_columns(model.table("demands"), routed=self.routed, distance=known, **own)
            tables |= {"paths": self.paths} if has_paths else {}
        if "supplies" in model.tables:
            supplies = model.table("supplies").data
            supplies = supplies.drop_columns(SERVED) if SERVED in supplies.column_names else supplies
            tables["supplies"] = with_columns(Table(supplies, "supplies"), shipped=self.supplied(), **prices[1])
        if "supplies" in model.tables or self.may_circle or not has_paths:
            tables["flows"] = flow_table(chain.commodities, self.listed)
        if len(chain.limits.names):
            tables["limits"] = with_columns(model.table("limits"), use=self.use[edges:], price=price[edges:])
        # A closed edge is priced out of every path, so that the proof holds whether or not a checker drops it.
        most_value = demands.value.max(initial=0.0) * self.job.settings.spec.may_reject
        closing = distance.max(where=np.isfinite(distance), initial=most_value)
        edge_price = np.where(chain.network.capacity, price[:edges], closing)
        return tables | {"edges": edge_table(model.table("edges"), chain.network, self.use[:edges], edge_price)}

    def _by_row(self, by_terminal: Floats) -> Floats:
        """For the demands, and then the supplies."""
        row = self.chain.terminals.row
        values = np.zeros(np.count_nonzero(row >= 0))
        values[row[row >= 0]] = by_terminal[row >= 0]
        return values


def _halves(values: pa.Array, first: int) -> tuple[pa.Array, pa.Array]:
    return values[:first], values[first:]


def without_flow(job: Job, chain: Chain, stranded: Ints, unrouted: Floats | None = None) -> Solution:
    """Where these blocks have no optimum even with the network to themselves. See `explain_stranded`."""
    none, price = np.zeros(0, np.int64), np.zeros(len(chain.bounds.limit))
    flow = ChainFlow(job, chain, Shipments(BlockFlows(none, none, np.zeros(0)), np.zeros(len(chain.terminals.row))))
    distance, flow.routed = flow.distances(price, job.settings.spec.uses_costs), np.zeros(len(flow.routed))
    tables, terminals, commodities = flow.tables(price, distance), chain.terminals, chain.commodities
    solution = partial(Solution, _form(job, tables), tables)
    if job.settings.spec.may_reject:
        names = name_some(stranded, commodities.describe)
        return solution(proves="unbounded", message=f"No edge limits the flow of {names}.")
    is_needed = np.isin(np.arange(len(distance)), terminals.row[np.isinf(terminals.penalty) & (terminals.amount != 0)])
    if (cut_off := np.isinf(distance) & is_needed).any():
        return solution(proves="infeasible", message="No path joins " + name_pairs(job.model, cut_off))
    return solution(proves="infeasible", message="\n".join(explain_stranded(chain, stranded, unrouted)))


def conclude_chain(job: Job, chain: Chain, shipments: Shipments, proof: PriceProof, advises: bool = False) -> Solution:
    """If it `advises`, the flow is one that comes near to keeping the limits, and shows what would make it fit."""
    settings, problem, bounds, flow = job.settings, job.settings.spec, chain.bounds, ChainFlow(job, chain, shipments)
    distance = flow.distances(proof.price, problem.uses_costs and not proof.refutes)
    tables = flow.tables(proof.price, distance, proof.terminal_price)
    solution, value = partial(Solution, _form(job, tables), tables), float((proof.price * bounds.limit).sum())
    overload = float((bounds.excess(flow.use) / bounds.scale).max(initial=0.0))
    if problem.may_reject:
        demands = chain.commodities.demands
        unreachable = int(np.count_nonzero(np.isinf(distance) & (demands.amount > 0)))
        extras: dict[str, Any] = {"routed": float(flow.routed.sum()), "unreachable_pairs": unreachable}
        worth, message = float((demands.value * flow.routed).sum()), without_path(job.model, unreachable, distance)
        return solution(worth, value - proof.paid, overload, message=message, extras=extras)
    if problem.scales_limits:
        congestion = chain.network.congestion(flow.use)
        extras = {"throughput": 1 / congestion if congestion else None}
        return solution(congestion, proof.paid / value if value else 0.0, extras=extras)
    if proof.refutes and proof.paid - value > PROOF_MARGIN * float((proof.price * bounds.scale).sum()):
        lines, extras = advice(chain, flow.use) if advises else ([], {})
        congestion_bound = None if is_chain(job.model, problem.name) else proof.paid / value
        if congestion_bound is not None and misfit(job.model, "pairs", problem.name):
            extras["congestion_bound"] = congestion_bound
        lines = [
            "The demands do not fit the capacities.",
            *explain_prices(chain, proof.price, congestion_bound),
            *lines,
        ]
        return solution(overload=overload, proves="infeasible", message="\n".join(lines), extras=extras)
    if proof.refutes:
        return solution(overload=overload)
    if message := over_budget(bound := proof.paid - value, settings.budget):
        return solution(bound=bound, overload=overload, proves="infeasible", message=message)
    costs, is_plain = flow.costs(), not is_chain(job.model, problem.name)
    return solution(math.fsum(costs.values()), bound, overload, extras={} if is_plain else costs)


def _form(job: Job, tables: dict[str, pa.Table]) -> str:
    """A result of plain pairs has the form that any method gives it, and so no `flows`."""
    if misfit(job.model, "pairs", job.settings.problem):
        return "commodities"
    tables.pop("flows", None)
    return "pairs"
