"""What all methods for source-sink pairs share: the check for hopeless pairs, and the conclusion."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from distflow.blocks.pair_shard import Delivery
from distflow.blocks.path_flows import PATHS_SCHEMA
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.model import certificate
from distflow.model.arrays import Flags, Floats
from distflow.model.model import Model
from distflow.model.result import edge_table, with_columns
from distflow.runtime.pool import Pool, total

_PAIRS_NAMED = 5


def conclude_pairs(job: Job, pool: Pool, price: Floats, *, infeasible: bool = False) -> Conclusion:
    """Gather the flow of a pool of `PairShard`s, and compute every figure afresh from it and the prices.

    With `infeasible`, the prices are offered as proof that min-cost has no solution.
    """
    network, demands, problem = job.model.network, job.model.demands, job.settings.problem
    price = np.where(network.limited, price, 0.0)
    if problem == "max-flow" and np.isinf(demands.amount).any():
        price = _stretched(job, pool, price)
    budget = job.settings.budget
    if infeasible and budget is not None:
        # The same prices may prove no more than that the budget is too small.
        infeasible = certificate.proves_infeasible(
            certificate.combined(pool.call("reach", price)), network.worth(price)
        )
    length = network.cost + price if problem == "min-cost" and not infeasible else price
    parts: list[Delivery] = pool.call("deliver", length, job.settings.paths)
    flow, reach = total(part.load for part in parts), certificate.combined(part.reach for part in parts)
    routed, distance = np.zeros(len(demands)), np.zeros(len(demands))
    for part in parts:
        routed[part.row], distance[part.row] = part.routed, part.distance

    # A closed edge is priced out of every path, so that the proof holds whether or not a checker drops it.
    dearest = distance.max(where=np.isfinite(distance), initial=0.0)
    price[network.capacity == 0] = max(dearest, demands.value.max(initial=0.0) if problem == "max-flow" else 0)
    tables = {
        "edges": edge_table(job.model.table("edges"), network, flow, price),
        "demands": with_columns(job.model.table("demands"), routed=routed, distance=distance),
    }
    if job.settings.paths:
        batches = [batch for part in parts if part.paths is not None for batch in part.paths.batches()]
        tables["paths"] = pa.Table.from_batches(batches, PATHS_SCHEMA)
    conclusion = partial(Conclusion, "pairs", tables)

    congestion, worth = network.congestion(flow), network.worth(price)
    overload = max(congestion - 1, 0.0)
    if problem == "max-flow":
        if math.isinf(reach.stretch):
            free = np.isinf(demands.amount) & (demands.value > 0) & (distance == 0)
            cause = "No edge limits the flow of " + name_pairs(job.model, free)
            return conclusion(proves="unbounded", message=cause)
        value = float((demands.value * routed).sum())
        bound = certificate.bound(problem, reach, worth)
        return conclusion(value, bound, overload, extras={"routed": float(routed.sum())})
    if math.isinf(reach.toll):
        cause = "No path joins " + name_pairs(job.model, np.isinf(distance) & (demands.amount > 0))
        return conclusion(overload=overload, proves="infeasible", message=cause)
    if problem == "concurrent":
        throughput = 1 / congestion if congestion else None
        return conclusion(congestion, certificate.bound(problem, reach, worth), extras={"throughput": throughput})
    if infeasible:
        proves: Literal["infeasible"] | None = "infeasible" if certificate.proves_infeasible(reach, worth) else None
        return conclusion(overload=overload, proves=proves, message="The demands do not fit the capacities.")
    bound = certificate.bound(problem, reach, worth)
    if budget is not None and bound > budget * (1 + certificate.PROOF_MARGIN):
        cause = f"Every flow within capacity costs at least {bound:.10g}, which is over the budget of {budget:.10g}."
        return conclusion(bound=bound, overload=overload, proves="infeasible", message=cause)
    return conclusion(float((network.cost * flow).sum()), bound, overload)


def _stretched(job: Job, pool: Pool, price: Floats) -> Floats:
    """Prices under which no uncapped pair is nearer than its value, unless no limited edge is in its way."""
    stretch = certificate.combined(pool.call("reach", price)).stretch
    if math.isinf(stretch):
        return job.model.network.limited * job.model.demands.value.max()
    return price if stretch == 1 else price * (stretch * (1 + 1e-13))


def name_pairs(model: Model, which: Flags) -> str:
    rows, name, demands = np.flatnonzero(which), model.network.nodes.name, model.demands
    named = [f"{name(demands.source[row])} -> {name(demands.sink[row])} (demand {row})" for row in rows[:_PAIRS_NAMED]]
    more = f" and {len(rows) - len(named):,} more pairs" if len(rows) > len(named) else ""
    return ", ".join(named) + more + "."


def unless_hopeless(job: Job, pool: Pool, run: Callable[[], Run]) -> Run:
    """The run, unless a pair that no path joins, or that no edge limits, settles the matter at once."""
    network, demands = job.model.network, job.model.demands
    if job.settings.problem != "max-flow":
        hopeless = math.isinf(certificate.combined(pool.call("reach", network.cost)).toll)
    else:
        hopeless = bool(np.isinf(demands.amount).any()) and math.isinf(
            certificate.combined(pool.call("reach", network.limited * 1.0)).stretch
        )
    return _Hopeless(job, pool) if hopeless else run()


class _Hopeless:
    def __init__(self, job: Job, pool: Pool) -> None:
        self._job, self._pool = job, pool

    def rounds(self) -> Iterator[Round]:
        yield Round(math.nan, math.nan)

    def conclude(self) -> Conclusion:
        return conclude_pairs(self._job, self._pool, np.zeros(len(self._job.model.network.cost)))
