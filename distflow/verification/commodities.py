"""The checks of a result whose commodities have their own supplies, costs, sizes or limits."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array, csr_array

from distflow.model.arrays import Floats, Ints
from distflow.model.errors import InputError
from distflow.model.flows.commodities import parse_commodities
from distflow.model.flows.supplies import Supplies
from distflow.model.ids import Ids
from distflow.model.model import Model
from distflow.model.parallel import in_parallel
from distflow.model.problems import PROBLEMS
from distflow.model.result import ResultData
from distflow.model.supply.features import is_chain
from distflow.model.supply.terminals import demand_penalties, parse_terminals
from distflow.model.table import Table
from distflow.verification.chains.shared_rows import SharedAudit
from distflow.verification.checks import (
    ROUNDING,
    Check,
    check_deliveries,
    check_figures,
    check_utilization,
    claims_paths,
    differ,
    require,
    require_distances,
    require_ends,
    require_infeasible,
    require_no_solution,
    require_none,
    require_shape,
    require_stated,
    result_table,
    row_numbers,
    stated,
)
from distflow.verification.distances import shortest_distances
from distflow.verification.min_cost import FreeAmounts, least_cost, most_value
from distflow.verification.nodes import node_checks
from distflow.verification.paths import walk_paths


def checks(model: Model, record: ResultData, allowed: object = None) -> list[Check]:
    require_shape(model, "chain", record)
    if (problem := record.summary["problem"]) not in ("min-cost", "concurrent", "max-flow"):
        raise InputError(f"the result is for another kind of instance: {problem}")
    audit, status = CommodityAudit(model, record), record.summary["status"]
    found = [Check("the tables match the instance", audit.tables)]
    if status in ("infeasible", "unbounded"):
        found.append(Check(f"the prices prove that the instance is {status}", audit.proof))
        found.append(Check("the distances and any bound are those of the prices", audit.without_solution))
        if not {"short_edges", "short_nodes", "short_limits"} & record.summary.keys():
            return found
        fits = Check("that flow fits once the limits that are short have what they need", audit.advice)
        return [*found, *audit.routing_checks(), *node_checks(model.network, audit.passing), fits]
    return [
        *found,
        *audit.routing_checks(),
        *node_checks(model.network, audit.passing),
        Check("capacity holds", audit.capacity),
        Check("the distances are the shortest", audit.distances),
        Check("the flow and prices prove the stated objective, bound and status", audit.figures),
        *([Check("the prices of supplies and demands are marginal costs", audit.marginal_costs)] * audit.has_prices),
    ]


class CommodityAudit:
    def __init__(self, model: Model, record: ResultData) -> None:
        self.model, self.network, self.record = model, model.network, record
        self.commodities = commodities = parse_commodities(model)
        self.costly, self.may_reject = (record.summary["problem"] == name for name in ("min-cost", "max-flow"))
        self.terminals = parse_terminals(commodities, self.costly)
        self.routed, self.supplied = commodities.demands.amount, np.zeros(0)
        """By each row of the demands, and of the supplies."""
        self.is_chain = is_chain(model, record.summary["problem"])
        method, supplies = record.summary.get("method"), record.tables.get("supplies")
        is_by_engine = supplies is not None and (
            method == "multipliers" or (method == "column-generation" and "price" in supplies.column_names)
        )
        self.has_prices = self.costly and (self.is_chain or is_by_engine)
        """Whether the supplies, and in a chain the demands, have prices."""
        self.has_paths = "demands" in model.tables and claims_paths(record)
        self.block_of = commodities.block_of_rows()[: len(commodities.row)]
        self.carried = csr_array((len(commodities), len(self.network.cost)))
        """Each block's flow on each edge, in units."""

    def routing_checks(self) -> Iterator[Check]:
        if self.has_paths:
            yield Check("each path joins its pair, and the paths carry the demands", self.paths)
        if self.commodities.supplies is not None or not self.has_paths or "flows" in self.record.tables:
            yield Check("each commodity's flow meets its supplies", self.flows)
        yield Check("the commodities keep to their own limits, and add up to the edge flows", self.sums)

    def tables(self) -> None:
        network, demands = self.network, self.commodities.demands
        self.shared = shared = SharedAudit(self.commodities, self.terminals.volumes(), self.record)
        self.edges, self.limited, self.capacity_value = shared.edges, shared.nodes, shared.value
        self.flow = shared.use[: len(network.tail)]
        if "demands" in self.model.tables:
            self.pairs = result_table(self.record, "demands", len(demands))
            require_ends(network, self.pairs, source=demands.source, sink=demands.sink)
        if self.may_reject or np.isfinite(demand_penalties(self.model, self.costly)).any():
            self.routed = self.pairs.quantities("routed")
            too_much = (self.routed > demands.amount) & differ(self.routed, demands.amount)
            self.pairs.refuse(too_much, "routed", "{} is more than the demand")
        if (supplies := self.commodities.supplies) is not None:
            is_given = "supplies" in self.record.tables or np.isfinite(supplies.penalties(self.costly)).any()
            self.supplied = self._shipped(supplies) if is_given else supplies.rows.amount

    @cached_property
    def shipped(self) -> Floats:
        """By each terminal, with the sign of its amount."""
        demands, row, block = self.commodities.demands, self.terminals.row, self.terminals.blocks()
        shipped = np.concatenate([np.where(demands.source == demands.sink, 0.0, -self.routed), self.supplied, [0.0]])[
            row
        ]
        shipped[row < 0] = -np.bincount(block, shipped, 1)[block[row < 0]]
        return shipped

    def _shipped(self, supplies: Supplies) -> Floats:
        table, rows = result_table(self.record, "supplies", len(supplies.rows.entry)), supplies.rows
        require_ends(self.network, table, node=supplies.node[rows.entry])
        shipped = table.numbers("shipped")
        is_outside = (shipped * rows.amount < 0) | (np.abs(shipped) > np.abs(rows.amount) * (1 + ROUNDING))
        table.refuse(is_outside, "shipped", "{} is not between 0 and the supply")
        return shipped

    def paths(self) -> None:
        amount, sends = self.routed, "has routed" if self.may_reject or self.is_chain else "is"
        _, routed = walk_paths(self.network, self.commodities.demands, self.record)
        require_none(
            differ(routed, amount),
            lambda d: f"demand {d} {sends} {amount[d]:.12g}, but its paths carry {routed[d]:.12g}",
        )
        for batch in self.record.tables.batches("paths"):
            path = pc.list_parent_indices(batch["edges"]).to_numpy()
            block, edge = self.block_of[batch["demand"].to_numpy()[path]], batch["edges"].flatten().to_numpy()
            self.carried += self._by_block(block, edge, batch["flow"].to_numpy()[path])

    def flows(self) -> None:
        table, network, commodities = result_table(self.record, "flows"), self.network, self.commodities
        block, edge = self._blocks_in(table), row_numbers(table, "edge", len(network.cost))
        flow, backward = table.quantities("flow"), table.numbers("backward", 0.0)
        wrong = (backward < 0) | (backward > flow * network.undirected[edge])
        table.refuse(wrong, "backward", "{} is not between 0 and the flow, on an undirected edge")
        self.carried += self._by_block(block, edge, flow)
        order, nodes = np.argsort(block, kind="stable"), len(network.nodes)
        first = np.searchsorted(block[order], np.arange(len(commodities) + 1))
        for k in range(commodities.pair_blocks if self.has_paths and not self.is_chain else 0, len(commodities)):
            rows = order[first[k] : first[k + 1]]
            tail, head = network.tail[edge[rows]], network.head[edge[rows]]
            amounts = np.concatenate([flow[rows] - backward[rows], backward[rows]])
            leaving, arriving = (np.bincount(np.concatenate(e), amounts, nodes) for e in ((tail, head), (head, tail)))
            self._balance(k, leaving, arriving, 1e-13 * flow[rows].max(initial=0.0))

    def sums(self) -> None:
        commodities, carried = self.commodities, self.carried
        carried.sum_duplicates()
        self.costs = dict.fromkeys(("edge_cost", "supply_cost", "penalty_cost"), 0.0)
        for block, cost, limit in self._terms():
            edge, flow = (
                each[carried.indptr[block] : carried.indptr[block + 1]] for each in (carried.indices, carried.data)
            )
            if (over := flow > limit[edge] * (1 + ROUNDING)).any():
                at, whose = int(over.argmax()), commodities.describe(block)
                where, most = self.network.describe(edge[at]), limit[edge[at]]
                require(False, f"{whose} has {flow[at]:.12g} on {where}, over its own limit of {most:.12g}")
            self.costs["edge_cost"] += float(cost[edge] @ flow)
        self.shared.require_use(commodities.measures.T @ carried, np.abs(commodities.measures.T) @ carried)
        if not PROBLEMS[self.record.summary["problem"]].may_reject:
            self._ship_all_or_pay()
        self.cost = math.fsum(self.costs.values())

    def _ship_all_or_pay(self) -> None:
        terminals, demands, shipped = self.terminals, self.commodities.demands, np.abs(self.shipped)
        is_firm, unshipped = np.isinf(terminals.penalty), np.abs(terminals.amount) - shipped
        is_short = np.zeros(np.count_nonzero(terminals.row >= 0), np.bool_)
        is_short[terminals.row[is_firm]] = differ(self.shipped, terminals.amount)[is_firm]
        if "demands" in self.model.tables:
            is_whole = np.isinf(demand_penalties(self.model, self.costly)) | (demands.source == demands.sink)
            wrong = differ(self.pairs.numbers("routed"), demands.amount) & is_whole
            self.pairs.refuse(wrong, "routed", "{} is not the demand")
        if is_short[len(demands) :].any():
            result_table(self.record, "supplies").refuse(is_short[len(demands) :], "shipped", "{} is not the supply")
        self.costs["supply_cost"] = float(terminals.cost @ shipped)
        self.costs["penalty_cost"] = float(terminals.penalty[~is_firm] @ unshipped[~is_firm])

    def passing(self) -> None:
        terminals, nodes = self.terminals, len(self.network.nodes)
        places, place = np.unique(terminals.blocks() * nodes + terminals.node, return_inverse=True)
        ending = np.abs(np.bincount(place, self.shipped)) * self.commodities.size[places // nodes]
        self.limited.require_lossless_flow(self.flow, np.bincount(places % nodes, ending, nodes))

    def capacity(self) -> None:
        self.shared.require_kept()
        check_utilization(self.network, self.edges, self.flow)

    def advice(self) -> None:
        self.shared.require_advice()
        check_utilization(self.network, self.edges, self.flow)

    def distances(self) -> None:
        self.paid, self.distance = self.measure(self.costly)
        if len(self.distance) and not self._has_distances():
            self.pairs.refuse(~self.pairs.is_empty("distance"), "distance", "{} is given, but lengths can be negative")
        elif len(self.distance):
            require_distances(self.pairs.numbers("distance"), self.distance)

    def _has_distances(self) -> bool:
        """A chain's result may give none, and must not where a price makes some length negative."""
        return not (self.is_chain and (np.isnan(self.distance).any() or self.pairs.is_empty("distance").all()))

    def without_solution(self) -> None:
        """The distances count the costs, unless the prices alone prove that no flow fits."""
        has_bound = not math.isnan(stated(self.record, "lower_bound"))
        is_stated = len(self.distance) > 0 and not self.pairs.is_empty("distance").all()
        if has_bound or (is_stated and differ(self.pairs.numbers("distance"), self.distance).any()):
            self.distances()
        bound = self.paid - self.capacity_value if has_bound and self.costly else math.nan
        require_no_solution(self.record, bound, self._noise())

    def figures(self) -> None:
        self.require_figures(None)
        for field, cost in self.costs.items():
            if field in self.record.summary or (self.costly and self.is_chain):
                require_stated(self.record, field, cost, 1e-12 * abs(self.cost))
        if self.may_reject:
            unreachable = np.isinf(self.distance) & (self.commodities.demands.amount > 0)
            check_deliveries(self.record, float(self.routed.sum()), int(unreachable.sum()))

    def require_figures(self, objective: float | None) -> None:
        """`objective` stands in for the cost or the value, where no flow shows it."""
        capacity_value = self.capacity_value
        if self.costly:
            cost = self.cost if objective is None else objective
            check_figures(self.record, cost, self.paid - capacity_value, self._noise())
        elif self.may_reject:
            value = float(self.commodities.demands.value @ self.routed) if objective is None else objective
            check_figures(self.record, value, capacity_value - self.paid, 1e-12 * capacity_value)
        else:
            congestion = float(self.limited.utilization.max(initial=self.network.congestion(self.flow)))
            require_stated(self.record, "throughput", 1 / congestion if congestion else math.inf)
            check_figures(self.record, congestion, self.paid / capacity_value if capacity_value else 0.0)

    def proof(self) -> None:
        (paid, self.distance), capacity_value = self.measure(False), self.capacity_value
        if "congestion_bound" in self.record.summary:
            require_stated(self.record, "congestion_bound", paid / capacity_value if capacity_value else math.inf)
        if self.may_reject:
            require(self.record.summary["status"] == "unbounded", "max-flow is never infeasible")
            require(math.isinf(paid), "every uncapped pair must cross a limited edge or node")
            return
        require(self.record.summary["status"] == "infeasible", "with no negative cost, the instance is never unbounded")
        is_clear = paid - capacity_value > 1e-12 * self.shared.gross_value * self.is_chain
        require_infeasible(
            self.record, paid if is_clear else min(paid, capacity_value), capacity_value, lambda: self.measure(True)[0]
        )

    def measure(self, costly: bool) -> tuple[float, Floats]:
        """The sum of the commodities' least costs, less any value, under the prices; and each pair's distance."""
        demands, terminals = self.commodities.demands, self.terminals
        distance = np.full(len(demands), np.nan)

        def least(block: int) -> float:
            (length, node_price, limit), rows = self._priced(block, costly), self.commodities.rows(block)
            own, usable = slice(*terminals.first[block : block + 2]), np.where(limit > 0, length, np.inf)
            if is_searched := len(rows) > 0 and usable.min() >= 0:
                ends = demands.source[rows], demands.sink[rows]
                distance[rows] = shortest_distances(self.network, usable, node_price, *ends)
            if self.may_reject:
                return -most_value(self.network, length, node_price, limit, demands.taking(rows))
            node, amount, cost, penalty = (each[own] for each in terminals[2:6])
            is_firm = np.isinf(penalty)
            penalty = np.where(is_firm | costly, penalty, 0.0)
            if is_searched and not (np.isfinite(limit) & (limit > 0)).any():
                wanted = amount[1:] < 0
                return float(-amount[1:][wanted] @ np.minimum(distance[rows], penalty[1:])[wanted])
            choices = FreeAmounts(*(each[~is_firm] for each in (node, amount, cost * costly, penalty)))
            firm = np.bincount(node, amount * is_firm, len(self.network.nodes))
            found = least_cost(self.network, length, node_price, limit, firm, choices, self.commodities.supply(block))
            return found + costly * float(cost[is_firm] @ np.abs(amount[is_firm]))

        self.least = paid = np.array(in_parallel(least, range(len(self.commodities))))
        if (paid == np.inf).any():
            return math.inf, distance
        if not self.may_reject:
            whose = self.commodities.describe
            require_none(paid == -np.inf, lambda k: f"at the prices, a cycle of unlimited edges pays {whose(k)}")
        return float(paid.sum()), distance

    def marginal_costs(self) -> None:
        """With those prices in the place of the amounts, the commodities pay no less. So each is a multiplier."""
        terminals, demands, columns = self.terminals, self.commodities.demands, [np.zeros(1)]
        amounts = np.zeros(np.count_nonzero(terminals.row >= 0) + 1)
        amounts[terminals.row] = terminals.amount
        for name, own in (("supplies", amounts[len(demands) : -1]), ("demands", amounts[: len(demands)])):
            if len(own) and (name == "supplies" or self.is_chain):
                table = result_table(self.record, name)
                table.refuse(
                    table.is_empty("price") != (own == 0), "price", "{} is given just where there is an amount"
                )
                table.refuse(np.isinf(table.numbers("price", 0.0)), "price", "{} is not finite")
                columns.insert(0, table.numbers("price", 0.0))
            else:
                columns.insert(0, np.zeros(len(own)))
        price, whole = np.concatenate(columns)[terminals.row], np.abs(terminals.amount)
        require(not (price > terminals.penalty).any(), "a supply or a demand has a price above its penalty")

        def loss(block: int) -> float:
            own, (length, node_price, limit) = slice(*terminals.first[block : block + 2]), self._priced(block, True)
            choices = FreeAmounts(
                terminals.node[own], 2 * terminals.amount[own], terminals.cost[own] - price[own], 0 * price[own]
            )
            side = self.commodities.supply(block)
            return least_cost(self.network, length, node_price, limit, 0 * side, choices, side) + float(
                price[own] @ whole[own]
            )

        blocks = range(0 if self.is_chain else self.commodities.pair_blocks, len(self.commodities))
        proved, paid = sum(in_parallel(loss, blocks)), self.least[blocks.start :].sum()
        noise = ROUNDING * abs(paid) + 1e-12 * float(np.abs(price) @ whole) + self._noise()
        require(proved >= paid - noise, f"with them the commodities would pay {proved:.12g}, and not {paid:.12g}")

    def _priced(self, block: int, costly: bool) -> tuple[Floats, Floats, Floats]:
        """What a unit of the block pays on each edge and at each limited node, and its own limits."""
        (cost, limit), measures = self.commodities.terms(block), self.commodities.measures[block]
        return measures @ self.shared.tolls + cost * costly, measures[0] * self.limited.price, limit

    def _noise(self) -> float:
        """The rounding error of a bound."""
        terminals = self.terminals
        terms = np.abs(terminals.cost) + np.where(np.isinf(terminals.penalty), 0.0, terminals.penalty)
        reach = np.minimum(np.abs(terminals.amount), terminals.volumes()[terminals.blocks()])
        return 1e-12 * self.shared.gross_value + 1e-14 * float(terms[terms > 0] @ reach[terms > 0])

    def _terms(self) -> Iterator[tuple[int, Floats, Floats]]:
        return ((block, *self.commodities.terms(block)) for block in range(len(self.commodities)))

    def _balance(self, block: int, leaving: Floats, arriving: Floats, noise: float) -> None:
        own, name = slice(*self.terminals.first[block : block + 2]), self.network.nodes.name
        supply, whose = (
            np.bincount(self.terminals.node[own], self.shipped[own], len(leaving)),
            self.commodities.describe(block),
        )
        noise = max(noise, 1e-13 * np.abs(self.shipped[own]).max(initial=0.0) * self.is_chain)
        if self.has_paths and block < self.commodities.pair_blocks:  # Beside its paths, it has only cycles.
            supply, noise = 0 * supply, 100 * noise
        require_none(
            differ(leaving + np.maximum(-supply, 0), arriving + np.maximum(supply, 0), noise),
            lambda v: f"{whose}: node {name(v)} sends {leaving[v] - arriving[v]:.12g}, not its supply {supply[v]:.12g}",
        )
        passing = ~self.network.through & (np.minimum(leaving, arriving) > noise)
        require_none(passing, lambda v: f"{whose} passes node {name(v)}, which flow may not pass")

    def _blocks_in(self, table: Table) -> Ints:
        """A row of `flows` belongs to the block of its `demand`, or else to its commodity's supplies."""
        commodities, by_demand = self.commodities, table.numbers("demand", -1.0) != -1
        block = Ids(commodities.names[commodities.pair_blocks :]).find(table.ids("commodity")).astype(np.int64)
        table.refuse((block < 0) & ~by_demand, "commodity", "commodity {} has no supplies")
        block += commodities.pair_blocks
        if by_demand.any():
            table.refuse(
                by_demand & (self.has_paths and not self.is_chain), "demand", "demand {} already has its paths"
            )
            pairs = table.taking(np.flatnonzero(by_demand))
            demand = row_numbers(pairs, "demand", len(self.block_of))
            block[by_demand] = self.block_of[demand]
            is_later = demand != commodities.row[commodities.first[block[by_demand]]]
            pairs.refuse(is_later, "demand", "{} is not the first of the demands that share this flow")
            named = Ids(commodities.names).find(table.ids("commodity"))
            wrong = named != Ids(commodities.names).find(pa.chunked_array([commodities.names]))[block]
            table.refuse(wrong, "commodity", "{} is not the commodity of the row's demand")
        return block

    def _by_block(self, block: Ints, edge: Ints, flow: Floats) -> csr_array:
        return coo_array((flow, (block, edge)), shape=self.carried.shape).tocsr()
