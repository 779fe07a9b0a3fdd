"""The one assembler of a solution on source-sink pairs, whatever the problem and the method.

It gathers the flow of a pool of `PairShard`s, and computes every figure afresh from that flow and the prices.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from distflow.blocks.paths.pair_shard import PairShard
from distflow.blocks.paths.path_shard import PathShard
from distflow.model.arrays import Floats
from distflow.model.flows.certificate import combined, proves_infeasible
from distflow.model.result import edge_table
from distflow.results.gather import Tally, gather_flow, is_on_workers
from distflow.results.messages import name_pairs, over_budget, without_path
from distflow.results.roads import road_solution
from distflow.results.routings import FlowLabels
from distflow.results.solution import Solution
from distflow.runtime.job import Job
from distflow.runtime.pool import Pool


def assemble(job: Job, pool: Pool, price: Floats, *, infeasible: bool = False, row_cost: float = 0.0) -> Solution:
    """With `infeasible`, the prices are offered as proof that min-cost has no solution.

    On roads, `row_cost` is the sum of the areas under the edges' delays, up to the flow's loads.
    """
    model, network, problem = job.model, job.model.network, job.settings.spec
    price = np.where(network.limited, price, 0.0)
    if problem.utility == "linear" and model.demand_summary.uncapped:
        price = _stretched(job, pool, price)
    if infeasible and job.settings.budget is not None:  # The prices may prove only that the budget is too small.
        sums = combined(pool.call(PathShard.distance_sums, price, False))
        infeasible = proves_infeasible(sums, network.capacity_value(price))
    tally, tables = gather_flow(job, pool, price, with_costs=not infeasible)
    if job.roads is not None:
        return road_solution(job, job.roads, pool, tally, price, row_cost, tables)

    # A closed edge is priced out of every path, so that the proof holds whether or not a checker drops it.
    price[network.capacity == 0] = max(tally.max_distance, model.demand_summary.max_value if problem.may_reject else 0)
    tables["edges"] = edge_table(model.table("edges"), network, tally.load, price)
    capacity_value = network.capacity_value(price)
    if problem.may_reject:
        solution = _with_rejection(job, tables, tally, capacity_value)
    else:
        solution = _routing_all(job, tables, tally, capacity_value, infeasible)
    if "commodity_edges" in model.tables and job.lists_pairs and not job.settings.paths:
        loads = [own for shard in pool.call(PathShard.source_loads) for own in shard]
        tables["flows"] = FlowLabels(model, None).table(loads)  # Only each commodity's own flow can show what it pays.
    return solution


def _with_rejection(job: Job, tables: dict[str, pa.Table], tally: Tally, capacity_value: float) -> Solution:
    model, solution = job.model, partial(Solution, "pairs", tables)
    if math.isinf(tally.distance_sums.stretch):
        demands, distance = model.demands, _distances(tables)
        free = np.isinf(demands.amount) & (demands.value > 0) & (distance == 0)
        return solution(proves="unbounded", message="No edge limits the flow of " + name_pairs(model, free))
    overload = max(model.network.congestion(tally.load) - 1, 0.0)
    # Demands that are on the workers may be too many to fetch for the sake of some names.
    is_named = tally.unreachable and job.lists_pairs and not is_on_workers(model)
    message = without_path(model, tally.unreachable, tables["demands"]["distance"].to_numpy() if is_named else None)
    extras = {"routed": tally.routed, "unreachable_pairs": tally.unreachable}
    if (welfare := tally.welfare) is None:
        objective, bound = tally.value, job.settings.spec.bound(tally.distance_sums, capacity_value)
    else:
        objective, bound, extras["left_out"] = welfare.objective, welfare.bound(capacity_value)[1], welfare.left_out
    return solution(objective, bound, overload, message=message, extras=extras)


def _routing_all(
    job: Job, tables: dict[str, pa.Table], tally: Tally, capacity_value: float, infeasible: bool
) -> Solution:
    model, budget, solution = job.model, job.settings.budget, partial(Solution, "pairs", tables)
    congestion, bound = (
        model.network.congestion(tally.load),
        job.settings.spec.bound(tally.distance_sums, capacity_value),
    )
    overload = max(congestion - 1, 0.0)
    if math.isinf(tally.distance_sums.paid):
        cause = "No path joins " + name_pairs(model, np.isinf(_distances(tables)) & (model.demands.amount > 0))
        return solution(overload=overload, proves="infeasible", message=cause)
    if job.settings.spec.scales_limits:
        return solution(congestion, bound, extras={"throughput": 1 / congestion if congestion else None})
    if infeasible:
        unproved = solution(overload=overload, message="The demands do not fit the capacities.")
        return (
            replace(unproved, proves="infeasible")
            if proves_infeasible(tally.distance_sums, capacity_value)
            else unproved
        )
    if message := over_budget(bound, budget):
        return solution(bound=bound, overload=overload, proves="infeasible", message=message)
    return solution(tally.cost, bound, overload)


def _distances(tables: dict[str, pa.Table]) -> Floats:
    """NaN if the solution does not list its pairs."""
    return tables["demands"]["distance"].to_numpy() if "demands" in tables else np.full(1, np.nan)


def _stretched(job: Job, pool: Pool, price: Floats) -> Floats:
    """Prices under which no uncapped pair is nearer than its value, unless no limited edge is in its way."""
    stretch = combined(pool.call(PairShard.distance_sums, price)).stretch
    if math.isinf(stretch):
        return job.model.network.limited * job.model.demand_summary.max_value
    return price if stretch == 1 else price * (stretch * (1 + 1e-13))
