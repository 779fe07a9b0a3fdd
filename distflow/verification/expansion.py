"""The checks of a plan: that it carries every demand in every scenario, and that its prices prove the bound."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distflow.formats.circuits import shared_costs
from distflow.formats.tables.expansion_costs import read_expansion_costs
from distflow.model.arrays import Flags, Floats
from distflow.model.flows.commodities import demands_if_any
from distflow.model.flows.scenarios import Scenarios, what_is_left
from distflow.model.model import Model
from distflow.model.result import ResultData, relative_gap
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.model.supply.features import is_chain
from distflow.model.table import Table
from distflow.verification.allowed import AllowedPaths
from distflow.verification.chains.plans import ScenarioTerms, blocking_entry, check_worst, scenario_terms
from distflow.verification.checks import (
    ROUNDING,
    Check,
    check_figures,
    claims_paths,
    differ,
    require,
    require_none,
    require_shape,
    require_stated,
    result_table,
    settings_of,
    stated,
)
from distflow.verification.commodities import CommodityAudit
from distflow.verification.pairs import Audit
from distflow.verification.scenarios.equal_cost import routed_again
from distflow.verification.scenarios.purchases import PurchaseAudit
from distflow.verification.scenarios.record import ScenarioRecord, require_no_figures
from distflow.verification.scenarios.ruled_out import RuledOut
from distflow.verification.scenarios.study import has_scenarios


def checks(
    model: Model, record: ResultData, allowed: AllowedPaths | None, asked: Scenarios | None = None
) -> Iterator[Check]:
    require_shape(model, "chain" if _has_blocks(model) else "layers", record)
    plan = _Plan(model, record, asked, allowed)
    yield Check("the scenarios are all listed, with their loads and prices", plan.read)
    yield Check("each edge's prices add up to at most its expansion cost", plan.prices)
    yield from plan.equal_cost_checks() if plan.is_equal_cost else plan.free_checks()
    if plan.modules is not None:
        yield Check("the purchases are whole modules that are on offer", plan.modules.purchases)
    if plan.exists:
        yield Check("with what is added, capacity holds in each scenario", plan.capacity)
    if len(plan.ruled_out) or "ruled_out_scenarios" in record.summary:
        yield Check("each scenario that is ruled out has a routing within the plan", plan.others)
    if plan.exists:
        yield Check("nothing is added that no scenario needs", plan.no_spare)
    yield from plan.series_checks()
    yield Check("each scenario's figures and status follow from its loads and prices", plan.each)
    yield Check("the tables are those of the worst scenario", plan.worst)
    if plan.exists:
        yield Check(f"the plan and {plan.evidence} prove the stated objective, bound and status", plan.figures)


def _has_blocks(model: Model) -> bool:
    """Whether the commodities are each a min-cost flow."""
    return "supplies" in model.tables or is_chain(model, "expansion")


class _Plan(ScenarioRecord):
    def __init__(self, model: Model, record: ResultData, asked: Scenarios | None, allowed: AllowedPaths | None) -> None:
        super().__init__(model, record, asked, allowed)
        network = self.network = model.network
        self.edges = len(network.tail)
        cost, circuits = shared_costs(model, read_expansion_costs(model))
        self.cost = np.append(cost, np.full(len(network.limited_nodes), np.inf))
        self.other = circuits.padded(len(self.cost)).other
        """The edge that grows with each edge. A circuit's cost is shared between its two."""
        self.can_grow, self.has = np.isfinite(self.cost), np.append(network.capacity, network.node_capacity)
        self.buildable = what_is_left(model, np.zeros(0, np.int64), np.zeros(0, np.bool_))
        self.buildable.network = replace(network, capacity=np.where(self.can_grow, 1.0, self.has)[: self.edges])
        self.exists = record.summary["status"] != "infeasible" or record.summary.get("objective") is not None
        """Whether there is a plan, if only for the pairs that have a path."""
        self.terms: list[ScenarioTerms] = []
        """Each scenario's, if the commodities are each a min-cost flow."""
        self.added, self.needed_by_others = np.zeros((2, len(self.has)))
        self.is_equal_cost = settings_of(record).get("routing") == "ecmp"
        self.modules = PurchaseAudit(model, record) if self.exists and "modules" in model.tables else None
        self.evidence = "the loads" if self.is_equal_cost else "the inequalities" if self.modules else "the prices"

    def free_checks(self) -> Iterator[Check]:
        yield Check("each scenario's demand without a path is as stated, and so is what follows from it", self.losses)
        if not self.exists:
            yield Check("the prices prove that no plan carries the demands, and name what blocks it", self.proof)
        was_kept = settings_of(self.record).get("paths", True) and (self.exists or not self.is_of_first_release)
        if was_kept or f"scenario_{self.routing_table}" in self.record.tables:
            yield Check(
                "in each scenario, each source's flow delivers its demands and adds up to the loads", self.flows
            )
        elif not is_chain(self.model, "expansion"):
            yield Check(
                "in each scenario, flow balances at each node (without paths, not for each source)", self.balance
            )

    def equal_cost_checks(self) -> Iterator[Check]:
        yield Check("in each scenario, equal splits on the shortest paths give the loads", self.routed_by_routers)
        if not self.exists:
            yield Check("those loads exceed capacity that cannot grow, as blocking says", self.overloaded)

    def prices(self) -> None:
        is_all = len(self.names) + len(self.ruled_out) == len(self.closed)
        has_many = self.scenarios.series is not None or settings_of(self.record).get("failure_depth", 1) != 1
        require(is_all or (has_many and not self.exists), "scenarios.parquet lacks some of the scenarios")
        total = self.shares @ self.price.clip(0)
        total = (total + total[self.other]) / 2
        require_none(np.isinf(self.has) & (total > 0), lambda e: f"{self.describe(e)} has a price, and no limit")
        require_none(
            total > self.cost * (1 + 1e-12),
            lambda e: f"the prices of {self.describe(e)} add up to {total[e]:.12g}, above {self.cost[e]:.12g}",
        )
        self.paid, self.value = (
            np.zeros(len(self.names)),
            self.shares * (self.price.clip(0) @ np.where(np.isinf(self.has), 0.0, self.has)),
        )
        self.gross = self.value.copy()
        """Σ price·limit without signs, of which rounding is a fraction."""

    def losses(self) -> None:
        self.left = dict(enumerate(self.left_of(self.buildable)))
        has_blocks = _has_blocks(self.model)
        for at, left in self.left.items():
            if has_blocks:
                with self.within(at):
                    self.terms.append(scenario_terms(self._block_audit(at, None)))
                self.paid[at], self.gross[at] = self.terms[at].paid, self.value[at] + self.terms[at].gross_value
            else:
                audit, price = self.audit(left, self.record), np.split(self.price[at], [self.edges])
                self.paid[at] = audit.paid(audit.measure(price[0], price[1]))

    def _block_audit(self, at: int, routing: Table | None) -> CommodityAudit:
        left = self.left[at]
        return CommodityAudit(left, self.as_result(at, left, demands_if_any(left).amount, routing))

    def routed_by_routers(self) -> None:
        self.left = {}
        for at, _, distance in routed_again(self, self.buildable.network):
            if self.names[at] == self.record.summary.get("worst_scenario"):
                closed, cut_off = self.closed[self.names[at]], np.flatnonzero(np.isinf(distance))
                self.left[at], self.distance = (
                    what_is_left(self.model_of(self.buildable, at), closed, cut_off),
                    distance,
                )

    def overloaded(self) -> None:
        is_fixed = ~self.can_grow & (self.has > 0)
        used = np.divide(self.flow, np.outer(self.shares, self.has), out=np.zeros(self.flow.shape), where=is_fixed)
        self._require_blocked(used - 1 > CAPACITY_TOLERANCE)
        self.need = (used * self.blocks).max(axis=1)

    def proof(self) -> None:
        self._require_blocked((self.price > 0) & (self.has > 0))
        unmet = np.where(self.is_held.any(axis=1), np.inf, 0.0)
        self.need = np.divide(self.paid, self.value, out=unmet, where=self.value > 0)
        for at in np.flatnonzero(self.price.any(axis=1) | self.is_held.any(axis=1)).tolist():
            with self.within(at):
                priced = self.can_grow & (self.price[at] > 0)
                require_none(priced, lambda e: f"{self.describe(e)} has a price, but can grow")
                fault = f"Σ demand·distance is {self.paid[at]:.12g}, not above Σ price·capacity, {self.value[at]:.12g}"
                require(self.paid[at] > self.value[at] + 1e-12 * (self.gross[at] - self.value[at]), fault)

    def _require_blocked(self, blocks: Flags) -> None:
        self.blocks, self.is_held = blocks, np.array([own.is_priced for own in self.terms] or blocks[:, :0])
        is_hopeless = self.cut_off[0] > 0 and not has_scenarios(self.record)
        self.is_blocked = np.asarray(self.blocks.any(axis=1) | self.is_held.any(axis=1) | is_hopeless)
        require("infeasible" in self.status_of_rest, "no scenario is said to be infeasible")
        require(self.is_blocked.any(), "nothing shows any scenario to be infeasible")
        blocking = [self._blocking(column) for column in np.flatnonzero(self.blocks.any(axis=0)).tolist()]
        blocking += map(self._held, np.flatnonzero(self.is_held.any(axis=0)).tolist())
        require(self.record.summary.get("blocking") == blocking, "blocking does not list what has a price, and where")
        require_no_figures(self.record, "objective", "lower_bound", "upper_bound", "gap")
        table = result_table(self.record, "edges", self.edges)
        for column in ("added", "added_cost"):
            table.refuse(table.column(column).is_valid().to_numpy(), column, "{} is given, but there is no plan")

    def _blocking(self, column: int) -> dict[str, Any]:
        network, name = self.network, self.network.nodes.name
        named = (
            {"edge": column, "tail": name(network.tail[column]), "head": name(network.head[column])}
            if column < self.edges
            else {"node": name(network.limited_nodes[column - self.edges])}
        )
        scenarios = [self.names[at] for at in np.flatnonzero(self.blocks[:, column])]
        return named | {"capacity": self.has[column], "scenarios": scenarios}

    def _held(self, place: int) -> dict[str, Any]:
        scenarios = [self.names[at] for at in np.flatnonzero(self.is_held[:, place])]
        return blocking_entry(self.model, place) | {"scenarios": scenarios}

    def flows(self) -> None:
        for at, routing in enumerate(self.by_scenario(f"scenario_{self.routing_table}")):
            with self.within(at):
                audit: Audit | CommodityAudit
                if self.terms:
                    (audit := self._block_audit(at, routing)).tables()
                    for check in audit.routing_checks():
                        check.run()
                else:
                    self.require_routing(at, audit := self._audit_of(at, routing), routing)
                if len(self.network.limited_nodes):
                    audit.passing()

    def balance(self) -> None:
        for at in range(len(self.names)):
            with self.within(at):
                self._audit_of(at, None).balance()

    def _audit_of(self, at: int, routing: Table | None) -> Audit:
        audit = self.audit(
            self.left[at], self.as_result(at, self.left[at], demands_if_any(self.left[at]).amount, routing)
        )
        audit.tables()
        return audit

    def capacity(self) -> None:
        table = result_table(self.record, "edges", self.edges)
        self.added = np.append(table.quantities("added"), np.zeros(len(self.network.limited_nodes)))
        require_none((self.added > 0) & ~self.can_grow, lambda e: f"{self.describe(e)} cannot grow")
        is_uneven = differ(self.added, self.added[self.other])
        require_none(is_uneven, lambda e: f"{self.describe(e)} does not gain what the other edge of its circuit gains")
        spent = np.where(self.can_grow, self.cost, 0.0) * self.added
        if self.modules is not None:
            table.refuse(differ(self.added, self.modules.added)[: self.edges], "added", "{} is not what is bought")
            spent = self.modules.spent
        cause = "{} is not " + ("cost·added" if self.modules is None else "the edge's part of what is bought")
        table.refuse(differ(table.numbers("added_cost"), spent[: self.edges]), "added_cost", cause)
        self.objective, capacity = float(spent.sum()), self.has + self.added
        may_exceed = ~self.can_grow & (self.record.summary["status"] == "stopped")
        for at in range(len(self.names)):
            with self.within(at):
                self._require_within(at, capacity, may_exceed)

    def others(self) -> None:
        others, capacity = RuledOut(self, self.buildable.network), self.has + self.added
        require(self.exists, "there is no plan, and so none that rules scenarios out")
        others.check(capacity)
        others.require_no_worse(self.cut_off.max(), math.inf)
        self.needed_by_others = needed = others.needed
        may_exceed = ~self.can_grow & (self.has > 0) & (self.record.summary["status"] == "stopped")
        is_over = (needed > capacity * (1 + CAPACITY_TOLERANCE)) & ~may_exceed
        require_none(
            is_over, lambda e: f"a proof needs {needed[e]:.12g} of {self.describe(e)}, which has {capacity[e]:.12g}"
        )

    def _lacking(self, capacity: Floats) -> Floats:
        """What each circuit must gain for its edges to have this capacity."""
        lacking = np.maximum(capacity - self.has, 0.0)
        return np.maximum(lacking, lacking[self.other])

    def no_spare(self) -> None:
        most = np.maximum((self.flow / self.shares[:, None]).max(axis=0), self.needed_by_others)
        needed = self._lacking(most)
        if self.modules is not None:
            return self.modules.require_cheapest(needed)
        is_spare = (self.added > needed) & differ(self.added, needed, 1e-12 * np.maximum(most, most[self.other]))
        require_none(is_spare, lambda e: f"{self.describe(e)} gains {self.added[e]:.12g}, and needs {needed[e]:.12g}")

    def _require_within(self, at: int, capacity: Floats, may_exceed: Flags) -> None:
        """Whatever `may_exceed` says, no flow is where there is no capacity."""
        flow, left = self.flow[at], self.shares[at] * capacity
        left[self.closed[self.names[at]]] = 0.0
        over = (flow > left * (1 + CAPACITY_TOLERANCE)) & ~(may_exceed & (left > 0))
        require_none(over, lambda e: f"{self.describe(e)} carries {flow[e]:.12g} of {left[e]:.12g}")

    def each(self) -> None:
        fixed = ~self.can_grow & (self.has > 0)
        overloads = (self.flow[:, fixed] / np.outer(self.shares, self.has[fixed])).max(axis=1, initial=1.0) - 1
        overloads = np.maximum(overloads, [own.overload for own in self.terms] or 0.0)
        for at, overload in enumerate(overloads.tolist()):
            with self.within(at):
                own = self.alone(at)
                require_stated(own, "max_overload", overload, 1e-12)
                status = "feasible" if stated(own, "max_overload") <= CAPACITY_TOLERANCE else "stopped"
                if self.exists:
                    self._require_figures(at, own, is_carried=status == "feasible")
                else:
                    self._require_within(at, np.where(self.can_grow, np.inf, self.has), fixed)
                    require_no_figures(own, "objective", "lower_bound", "upper_bound", "gap")
                    status = "infeasible" if self.is_blocked[at] else status
                require(own.summary["status"] == status, f"the status is {own.summary['status']!r}, not {status!r}")
        most = (self.needed_by_others[fixed] / self.has[fixed] - 1).max(initial=overloads.max())
        require_stated(self.record, "max_overload", most, 1e-12)

    def _require_figures(self, at: int, own: ResultData, is_carried: bool) -> None:
        used, cost = self._lacking(self.flow[at] / self.shares[at]), np.where(self.can_grow, self.cost, 0.0)
        require_stated(own, "objective", float(cost @ used), ROUNDING * float(cost @ self.flow[at]))
        require_stated(own, "lower_bound", self.paid[at] - self.value[at], 1e-12 * self.gross[at])
        objective = stated(own, "objective")
        require_stated(own, "upper_bound", objective if is_carried else math.nan)
        require_stated(own, "gap", relative_gap(objective, stated(own, "lower_bound")), 1e-12)

    def worst(self) -> None:
        """Where there is no plan, the worst scenario needs the highest multiple of the capacity that blocks it."""
        harm = [row["objective"] for row in self.rows] if self.exists else self.need.tolist()
        at = self.place_of_worst(harm, ROUNDING)
        whole = copy.copy(self.left[at])  # The nodes' utilization is of their whole capacity.
        whole.network = replace(whole.network, node_capacity=self.network.node_capacity)
        edges, capacity = result_table(self.record, "edges"), (self.has + self.added)[: self.edges]
        used = np.divide(self.flow[at, : self.edges], capacity, out=np.zeros(self.edges), where=capacity > 0)
        edges.refuse(differ(edges.numbers("utilization"), used), "utilization", "{} is not flow/capacity")
        if self.terms:
            return check_worst(CommodityAudit(whole, self.record), self._shipped_in(at))
        audit = self.audit(whole, self.record)
        audit.tables()
        if len(self.demands) and claims_paths(self.record) and not self.is_equal_cost:
            audit.paths()
            audit.confined()
            audit.sums()
        if "turns" in self.record.tables:
            audit.turns()
        audit.amounts()
        if len(self.network.limited_nodes):
            audit.passing()
        if len(self.demands):
            distance = self.distance if self.is_equal_cost else audit.measure(audit.price, audit.limited.price)
            audit.pairs.refuse(differ(audit.pairs.numbers("distance"), distance), "distance", "{} is not the shortest")

    def _shipped_in(self, at: int) -> Floats | None:
        """By each row of the supplies, if the scenario's routing says."""
        return self._shipped(at, self.left[at], True) if "scenario_shipped" in self.record.tables else None

    def figures(self) -> None:
        """A plan for the pairs that are left is infeasible, and not optimal, if any demand is lost."""
        summary, is_lost = self.record.summary, any(map(self.is_lost, range(len(self.names))))
        has_gap = self.modules is not None and stated(self.record, "gap") > stated(self.record, "gap", setting=True)
        solved = "infeasible" if is_lost else "feasible" if has_gap else "optimal"
        require(
            summary["status"] == solved or (summary["status"] == "stopped" and self.modules is None),
            f"the status is {summary['status']}, but the scenarios give {solved}",
        )
        require("blocking" not in summary, "blocking is given, but there is a plan")
        status = "stopped" if summary["status"] == "stopped" or has_gap else "optimal"
        rest = ResultData(summary | {"status": status}, self.record.tables)
        check_figures(rest, self.objective, self._bound(), 1e-12 * self.gross.sum())

    def _bound(self) -> float:
        """Routers leave no choice of loads, and nothing is added beyond what those need."""
        if self.is_equal_cost:
            return self.objective
        if self.modules is not None:
            return self.modules.proved_bound(self.scenarios.names, self.has, self._paid_in)
        return float((self.paid - self.value).sum())

    def _paid_in(self, number: int, price: Floats) -> float:
        """By the demands that have a path, over the share of capacity that the scenario may use."""
        scenarios = self.scenarios
        left = what_is_left(self.buildable, scenarios.closed[number], np.zeros(0, np.int64))
        distance = self.audit(left, self.record).measure(price[: self.edges], price[self.edges :])
        paid = scenarios.amount(self.model, number) @ np.where(np.isinf(distance), 0.0, distance)
        return float(paid) / scenarios.share(number)
