"""What `expansion` asks: the plan that loads call for, and the solution that the scenarios' flows make."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from distflow.blocks.paths.path_shard import PathShard
from distflow.formats.circuits import shared_costs
from distflow.model.arrays import Flags, Floats
from distflow.model.flows.dust import is_dust
from distflow.model.flows.passages import priced_ends, without_passages
from distflow.model.flows.path_flows import paths_table
from distflow.model.ids import Ids
from distflow.model.result import with_columns
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.model.supply.shared_limits import parse_limits
from distflow.model.table import Table
from distflow.results.cut_off import Outage, Outages
from distflow.results.messages import name_some
from distflow.results.proofs import Proofs, congestion_of
from distflow.results.purchases import Purchases
from distflow.results.routings import FlowLabels, Routing, routing_tables
from distflow.results.scenario_tables import (
    ScenarioResult,
    scenario_tables,
    stored_scenarios,
    with_series_loads,
    worst_fields,
)
from distflow.results.shard_files import ask_one
from distflow.results.solution import Round, Solution, status_of
from distflow.runtime.job import Job
from distflow.runtime.pool import Pool

_ROUNDING = CAPACITY_TOLERANCE / 10
"""A load that exceeds a capacity by only this fraction calls for no more capacity."""

_NAMED = 5

Line = TypeVar("Line")


class Delivered(NamedTuple):
    """What one scenario does for each demand."""

    routed: Floats
    distance: Floats | pa.Array
    paths: pa.Table | None
    tables: Mapping[str, pa.Table] = {}
    """What it does for a supply chain's supplies and limits."""


class OtherLimits(NamedTuple):
    """A supply chain's shared limits, with a line for each scenario."""

    names: Ids
    use: Floats
    price: Floats
    overload: Floats
    """The greatest, among those and the least loads."""

    def table(self, at: int) -> pa.Table | None:
        columns = {"limit": self.names.values, "use": self.use[at], "price": self.price[at]}
        return pa.table(columns) if len(self.names) else None


class Carried(NamedTuple):
    """The flows that a method hands in, with a line for each of the expansion's scenarios."""

    load: Floats
    price: Floats
    """Negative where a least load binds."""
    paid: Floats
    """The least that the demands and supplies pay at the prices, less Σ price·limit of all but the capacities."""
    routings: Sequence[Routing]
    """Empty if they are not kept."""
    delivered: Callable[[int], Delivered]
    others: OtherLimits | None = None


class Expansion:
    """Arrays of loads and prices have a line for each scenario in `numbers`, and a column for each edge."""

    def __init__(
        self,
        job: Job,
        numbers: Sequence[int],
        first_prices: Mapping[int, Floats] | None = None,
        proofs: Proofs | None = None,
    ) -> None:
        """The scenarios in `numbers` get shards, and the first is intact. `proofs` has routings for the rest."""
        assert job.expansion_cost is not None
        self.job, self.network, self.scenarios = job, job.model.network, job.settings.scenarios
        self.numbers, self.first_prices, self.proofs = numbers, first_prices or {}, proofs
        self.cost, self.circuits = shared_costs(job.model, job.expansion_cost)
        self.can_grow, self.share = np.isfinite(self.cost), np.array([*map(self.scenarios.share, numbers)])
        self.names, self.closed = (
            [self.scenarios.names[at] for at in numbers],
            [self.scenarios.closed[at] for at in numbers],
        )
        self.is_open = np.tile((self.network.capacity > 0) | self.can_grow, (len(numbers), 1))
        for is_open, closed in zip(self.is_open, self.closed, strict=True):
            is_open[closed] = False
        self.buildable = copy.copy(job.model)
        """The model in which an edge that can grow is open, though it may have no capacity yet."""
        self.buildable.network = replace(self.network, capacity=1.0 * self.is_open[0])
        self.outages = Outages(self.buildable, job.settings)
        self.lost: list[Outage] = []
        """Each scenario's outage, once the shards have found the demands that have no path."""

    def plan_for(self, load: Floats, besides: Floats | float = 0.0) -> tuple[Floats, float, float]:
        """The least added capacity that carries these loads, its cost, and the overload of edges that cannot grow.

        `besides` is the capacity that other scenarios need.
        """
        return self._raising_to(np.maximum((load / self.share[:, None]).max(axis=0), besides))

    def _raising_to(self, needed: Floats) -> tuple[Floats, float, float]:
        capacity = self.network.capacity
        is_short = self.can_grow & (needed > capacity * (1 + _ROUNDING))
        added = self.circuits.most(np.where(is_short, needed - capacity, 0.0))
        overload = self.network.congestion(needed * ~self.can_grow) - 1
        return added, float((self.cost[added > 0] * added[added > 0]).sum()), max(overload, 0.0)

    def needed_by_others(self) -> Floats:
        """The capacity that the routings of the scenarios without a shard need."""
        return np.zeros(len(self.cost)) if self.proofs is None else self.proofs.needed(self._is_out())

    def _is_out(self) -> Flags:
        return np.isin(np.arange(len(self.scenarios)), self.numbers, invert=True).reshape(-1, self.scenarios.matrices)

    def dust(self, added: Floats) -> Flags:
        spent = np.where(self.can_grow, self.cost, 0.0) * added
        return is_dust(added, spent, self.network.capacity, self.job.settings.gap)

    def solution(self, pool: Pool, price: Floats, is_possible: bool) -> Solution:
        """Every figure is computed afresh from the shards' best flows and the prices.

        Unless a plan `is_possible`, the prices prove that it is not. If there are none, some demand has no path.
        """
        given, price = price, self.with_closed_edges_priced(price)
        routings = self._routings(pool) if self.job.settings.paths else []
        load, paid = np.array(pool.call(PathShard.load)), pool.inspect(_paid, [(own,) for own in price])
        carried = Carried(load, price, np.array(paid), routings, partial(self._delivered, pool, price))
        return self.solution_of(carried, given > 0, is_possible)

    def solution_of(self, carried: Carried, is_priced: Flags, is_possible: bool) -> Solution:
        if not is_possible:
            return self.without_plan(carried, is_priced)
        return self.with_plan(carried, float((carried.paid - self._value(carried.price)).sum()))

    def with_plan(self, carried: Carried, bound: float | None, purchases: Purchases | None = None) -> Solution:
        """The plan is what the loads call for, unless it is of whole modules. With no `bound`, no plan is cheaper."""
        terms, overloads = carried.paid - self._value(carried.price), self._overloads(carried)
        costs = (self._raising_to(own)[1] for own in carried.load / self.share[:, None])
        figures = list(map(Round, costs, terms, overloads))
        added, objective, overload = self.plan_for(carried.load, self.needed_by_others())
        overload = max(overload, *overloads)
        spent, lines, tables = np.where(self.can_grow, self.cost, 0.0) * added, self._additions(added), {}
        if purchases is not None:
            added, spent, lines = purchases.added, purchases.spent, purchases.lines(self.job.model)
            objective, tables = float(spent.sum()), {"purchases": purchases.table(self.job.model)}
        bound, message = objective if bound is None else bound, "\n".join(lines)
        plan = Solution("expansion", tables, objective, bound, overload, message=message, may_leave_gap=bool(tables))
        worst = self._worst([own.objective for own in figures])
        return self._with_tables(plan, carried, figures, (), worst, (added, spent))

    def without_plan(self, carried: Carried, is_blocking: Flags, need: Floats | None = None) -> Solution:
        """If nothing `is_blocking`, some demand has no path.

        `need` is the multiple of the blocking capacity that each scenario needs. By default the prices prove it.
        """
        is_held = self._held(carried)
        if need is None:
            value, unmet = self._value(carried.price), np.where(is_held.any(axis=1), np.inf, 0.0)
            need = np.divide(carried.paid, value, out=unmet, where=value > 0)
        figures = [Round(math.nan, math.nan, own) for own in self._overloads(carried)]
        worst, overload = self._worst(need.tolist()), max(own.overload for own in figures)
        solution = self._impossible(is_blocking, is_held, need, overload)
        return self._with_tables(solution, carried, figures, np.flatnonzero(need).tolist() or [worst], worst, None)

    def _held(self, carried: Carried) -> Flags:
        """The least loads that have a price, and after the edges the shared limits that have."""
        return np.hstack([carried.price < 0, *([] if carried.others is None else [carried.others.price != 0])])

    def _overloads(self, carried: Carried) -> list[float]:
        """Each scenario's, of what cannot grow."""
        own = [self._raising_to(own)[2] for own in carried.load / self.share[:, None]]
        return own if carried.others is None else list(np.maximum(own, carried.others.overload).tolist())

    def _value(self, price: Floats) -> Floats:
        return self.share * [*map(self.network.capacity_value, price.clip(0))]

    def _with_tables(
        self,
        solution: Solution,
        carried: Carried,
        figures: Sequence[Round],
        blocked: Iterable[int],
        worst: int,
        plan: tuple[Floats, Floats] | None,
    ) -> Solution:
        """`plan` is what each edge gains, and what that costs."""
        statuses = ["feasible" if own.overload <= CAPACITY_TOLERANCE else "stopped" for own in figures]
        for at in blocked:
            statuses[at] = "infeasible"
        load, price = carried.load, carried.price
        results = list(map(ScenarioResult, statuses, figures, (each.loss for each in self.lost), load, price))
        if (others := carried.others) is not None:
            results = [own._replace(limits=others.table(at)) for at, own in enumerate(results)]
        tables = scenario_tables(self.network.unsplit, self.scenarios, self._numbered(results), self.job.settings)
        tables |= self.outages.supply_tables(self._numbered(self.lost)) | self._pair_tables(carried, worst)
        if carried.routings:
            tables |= routing_tables(self.scenarios, self._numbered(carried.routings))
        loads, edges = self._numbered(load), self._edge_table(worst, load[worst], price[worst], plan)
        if self.proofs is not None and plan is not None:
            tables |= self._ruled_out(self.proofs, tables["scenarios"], self.network.capacity + plan[0], loads)
        tables["edges"] = with_series_loads(edges, self.scenarios, loads)
        return self._with_losses(replace(solution, tables=tables | solution.tables), worst)

    def _numbered(self, lines: Iterable[Line]) -> dict[int, Line]:
        return dict(zip(self.numbers, lines, strict=True))

    def _ruled_out(
        self, proofs: Proofs, solved: pa.Table, capacity: Floats, loads: dict[int, Floats]
    ) -> dict[str, pa.Table]:
        """The tables that show that the plan carries the other scenarios. Those that are intact join `loads`."""
        is_out, bound = self._is_out(), np.zeros(proofs.bound.shape)
        for numbers, load in proofs.loads(is_out):
            bound.flat[numbers] = congestion_of(load, capacity) / self.scenarios.share(numbers[0])
            loads.update(zip(numbers.tolist(), load, strict=True) if numbers[0] < self.scenarios.matrices else ())
        return proofs.tables(solved, self.numbers, is_out, bound)

    def _impossible(self, obstacle: Flags, is_held: Flags, need: Floats, overload: float) -> Solution:
        blocking = [
            entry(place) | {"scenarios": [self.names[at] for at in np.flatnonzero(blocks[:, place]).tolist()]}
            for entry, blocks in ((self._capacity_entry, obstacle), (self._held_entry, is_held))
            for place in np.flatnonzero(blocks.any(axis=0)).tolist()
        ]
        if blocking:
            message = "\n".join(self._obstacles(obstacle, is_held, need))
        else:
            message = f"Whatever is built, {self.outages.no_path} for {self.outages.named(0, self.lost[0])}."
        return Solution(
            "expansion", {}, overload=overload, proves="infeasible", message=message, extras={"blocking": blocking}
        )

    def _worst(self, harm: list[float]) -> int:
        return max(range(len(harm)), key=lambda at: (self.lost[at].loss.rank(self.job.settings), harm[at]))

    def _with_losses(self, rest: Solution, worst: int) -> Solution:
        """From the solution for the demand that has a path. While that is not solved, the run is only stopped."""
        settings, loss, status = self.job.settings, self.lost[worst].loss, status_of(rest, self.job.settings)
        others = self.proofs.loss[self._is_out()] if self.proofs is not None and "proof_paths" in rest.tables else None
        lines = [*self.outages.account(self._numbered(self.lost), self.numbers[worst], others), rest.message or ""]
        extras = worst_fields(self.scenarios, self.numbers[worst], loss) | rest.extras
        if others is not None:
            extras["ruled_out_scenarios"] = len(others)
            lines.append(f"A routing within the plan rules out {len(others):,} of {len(self.scenarios):,} scenarios.")
        return replace(
            rest,
            proves="infeasible" if status != "stopped" and loss.status(status, settings) == "infeasible" else None,
            message="\n".join(lines),
            extras=extras,
        )

    def with_closed_edges_priced(self, price: Floats) -> Floats:
        """A closed edge is priced out of every path, so that the proof holds whether or not a checker drops it."""
        price = price.copy()
        price[:, ~self.is_open[0]] = np.abs(price).sum(axis=1, keepdims=True)
        for own, closed in zip(price, self.closed, strict=True):
            own[closed] = 0.0
        return price

    def _delivered(self, pool: Pool, price: Floats, at: int) -> Delivered:
        return ask_one(pool, at, _delivered, price[at], self.job.settings.paths)

    def _pair_tables(self, carried: Carried, worst: int) -> dict[str, pa.Table]:
        routed, distance, paths, tables = carried.delivered(worst)
        if "demands" not in self.job.model.tables:
            return dict(tables)
        listed = self.scenarios.with_traffic(self.job.model, self.numbers[worst]).table("demands")
        demands = with_columns(listed, routed=routed, distance=distance)
        return {"demands": demands, **tables} | ({} if paths is None else {"paths": paths})

    def _routings(self, pool: Pool) -> list[Routing]:
        if not self.job.routes_by_paths:
            labels = FlowLabels(self.job.model, None)
            return [{"flows": labels.table(own)} for own in pool.call(PathShard.source_loads)]
        edges = len(self.network.unsplit.tail)
        return [{"paths": without_passages(paths_table(own), edges)} for own in pool.call(PathShard.path_flows)]

    def _edge_table(self, worst: int, load: Floats, price: Floats, plan: tuple[Floats, Floats] | None) -> pa.Table:
        unknown, (added, spent) = np.full(len(load), plan is None), plan or np.zeros((2, len(load)))
        capacity = self.network.capacity + added
        return with_columns(
            self.job.model.table("edges"),
            flow=load,
            utilization=np.divide(load, capacity, out=np.zeros(len(capacity)), where=capacity > 0),
            price=price,
            added=pa.array(added, mask=unknown),
            added_cost=pa.array(spent, mask=unknown),
            failed=np.isin(np.arange(len(capacity)), self.closed[worst]),
        )

    def _additions(self, added: Floats) -> Iterator[str]:
        dust = self.dust(added)
        grown = np.flatnonzero((added > 0) & ~dust)
        yield f"Capacity is added on {_count(len(grown), 'edge')}:" if len(grown) else "No capacity is added."
        for edge in grown[np.argsort(-self.cost[grown] * added[grown], kind="stable")][:_NAMED]:
            yield f"  {self.network.describe(edge)} has {self.network.capacity[edge]:.6g} and gains {added[edge]:.6g}"
        if len(grown) > _NAMED:
            yield f"  and {len(grown) - _NAMED:,} more, in the column added of the edges"
        if specks := int(dust.sum()):
            yield f"On {_count(specks, 'more edge')}, what is added is too small to tell from 0 at this gap."

    def _obstacles(self, obstacle: Flags, is_held: Flags, need: Floats) -> Iterator[str]:
        proved = np.argsort(-need, kind="stable")[: np.count_nonzero(need)]
        cause = "limits that no plan moves" if is_held.any() else "capacity that cannot grow"
        yield f"No plan carries the demands, because of {cause}."
        for at in proved[:_NAMED]:
            named = name_some(np.flatnonzero(obstacle[at]), self.network.describe, _NAMED)
            held = name_some(np.flatnonzero(is_held[at]), self._describe_held, _NAMED)
            where = f"In {self.names[at]!r}, the" if len(self.scenarios) > 1 else "The"
            extent = "up to" if self.job.settings.routing == "ecmp" else "at least"
            if obstacle[at].any():
                kept = f", to keep {held}" * bool(is_held[at].any())
                yield f"  {where} demands need {extent} {need[at]:.6g} times the capacity of {named}{kept}."
            else:
                yield f"  {where} demands cannot keep {held}."
        if len(proved) > _NAMED:
            yield f"  The same holds in {_count(len(proved) - _NAMED, 'more scenario')}: see blocking in summary.json."

    def _describe_held(self, place: int) -> str:
        if place < len(self.cost):
            return f"the least load of {self.network.describe(place)}"
        return parse_limits(self.job.model).describe(place - len(self.cost))

    def _capacity_entry(self, edge: int) -> dict[str, Any]:
        return self.network.named(edge) | {"capacity": self.network.capacity[edge]}

    def _held_entry(self, place: int) -> dict[str, Any]:
        if place < len(self.cost):
            return self.network.named(place) | {"lower": self.network.lower[place]}
        return {"limit": parse_limits(self.job.model).names.name(place - len(self.cost))}


# These two run beside a shard.


def _paid(shard: PathShard, price: Floats) -> float:
    return shard.distance_sums(price).paid


def _delivered(shard: PathShard, price: Floats, with_paths: bool) -> Delivered:
    part, order = shard.deliver(price, with_paths), np.argsort(shard.pairs.row)
    return Delivered(part.routed[order], part.distance[order], paths_table(*part.paths) if with_paths else None)


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def earlier_plan(job: Job) -> Table | None:
    """The table `edges` of the warm start, if that is a plan for the same edges."""
    if (earlier := job.earlier) is None:
        return None
    network, has_tables = job.model.network, {"edges", "scenarios", "scenario_edges"} <= earlier.tables.keys()
    if has_tables and earlier.summary.get("form") == "expansion" and earlier.summary.get("objective") is not None:
        edges = Table(earlier.tables["edges"], "the warm start's edges.parquet")
        ends = zip(("tail", "head"), priced_ends(network), strict=True)
        if all(np.array_equal(network.nodes.find(edges.ids(end)), own) for end, own in ends):
            return edges
    job.notify("Warm start: the earlier result is no plan for these edges, so this starts cold.")
    return None


def earlier_plan_prices(job: Job) -> dict[int, Floats]:
    """By scenario, for the edges and then the shared limits, from a plan for the same edges. Names must match."""
    if (earlier := job.earlier) is None or earlier_plan(job) is None:
        return {}
    network, scenarios = job.model.network, job.settings.scenarios
    found = stored_scenarios(earlier, network.unsplit, scenarios, job.settings)
    job.notify(
        f"Warm start: reused the prices of {len(found):,} of {len(scenarios):,} scenarios. The flow is built anew."
    )
    limits, prices = parse_limits(job.model).names, {}
    for at, result in found.items():
        prices[at] = price = np.zeros(len(network.tail) + len(limits))  # Turns have none.
        price[: len(result.price)] = result.price
        if result.limits is not None:
            listed = Table(result.limits, "the warm start's scenario_limits.parquet")
            place = limits.find(listed.ids("limit"))
            price[len(network.tail) + place[place >= 0]] = listed.numbers("price")[place >= 0]
        price[np.isinf(price)] = 0.0
    return prices
