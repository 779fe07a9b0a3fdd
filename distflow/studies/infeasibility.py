"""What to tell a user whose demands do not fit: how much would, which edges are short, which pairs are cut off."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distflow.coordinator.driver import drive
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.methods.multipliers import flows as multipliers
from distflow.model.arrays import Floats, Ints
from distflow.model.model import Model
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.model.table import Table

MOST_ROUNDS = 60
"""For each of the two side problems. Their answers hold however early they stop, but are less tight."""

FINE_PAIRS, FINE_GAP, ROUGH_GAPS = 5000, 1e-4, {"concurrent": 1e-3, "min-cost": 1e-2}
"""With more pairs than this they get the rough gaps: the last digits of advice would cost most of the solve's time."""

HOP_COST = 1e-4
"""Next to 1 for a unit of added capacity: enough to break ties towards short paths."""

TIE_SPREAD = 0.05
"""Added capacity costs up to this much more on later edges, so that equal remedies are not mixed."""

_EDGES_NAMED, _PAIRS_LISTED = 5, 1000


class Diagnosed:
    """A run on source-sink pairs. If it proves them infeasible, its conclusion also says what would fit."""

    def __init__(self, job: Job, run: Run) -> None:
        self._job, self._run, self._began = job, run, time.perf_counter()

    def rounds(self) -> Iterator[Round]:
        return self._run.rounds()

    def conclude(self) -> Conclusion:
        conclusion = self._run.conclude()
        over_budget = np.isfinite(conclusion.bound) or conclusion.extras.get("limit_price")
        if conclusion.proves != "infeasible" or over_budget or "demands" not in conclusion.tables:
            return conclusion
        demands = self._job.model.demands
        cut_off = np.isinf(conclusion.tables["demands"]["distance"].to_numpy()) & (demands.amount > 0)
        amount = np.where(cut_off, 0.0, demands.amount)
        self._job.notify("The demands do not fit. Finding out how much would.")
        share = self._share(amount)
        short = self._short_edges(amount) if share < 1 and self._job.allowed is None else []
        extras = {"feasible_share": share, "short_edges": [each for each in short if "edge" in each]}
        if len(self._job.model.network.unsplit.limited_nodes):
            extras["short_nodes"] = [each for each in short if "node" in each]
        extras["unreachable"] = self._pairs(np.flatnonzero(cut_off))
        lines = [conclusion.message or "The demands do not fit.", *_advice(share, short, bool(cut_off.any()))]
        return replace(conclusion, message="\n".join(lines), extras={**conclusion.extras, **extras})

    def _share(self, amount: Floats) -> float:
        network = self._job.model.network
        edges = np.arange(len(network.cost))
        congestion = self._solve("concurrent", edges, network.capacity, np.zeros(len(edges)), amount).objective
        return 1 / max(congestion, 1.0)

    def _short_edges(self, amount: Floats) -> list[dict[str, Any]]:
        """The least capacity to add: min-cost, where each limited edge has an unlimited twin that costs 1.

        No allowed path has a twin, so this is for free routing alone.
        """
        network = self._job.model.network
        count, twins = len(network.cost), np.flatnonzero(network.limited)
        edges = np.concatenate([np.arange(count), twins])
        capacity = np.concatenate([network.capacity, np.full(len(twins), np.inf)])
        cost = HOP_COST + np.concatenate([np.zeros(count), 1 + TIE_SPREAD * np.linspace(0, 1, len(twins))])
        flow = self._solve("min-cost", edges, capacity, cost, amount).tables["edges"]["flow"].to_numpy()
        needed = np.bincount(edges, flow)
        short = np.flatnonzero(needed > network.capacity * (1 + CAPACITY_TOLERANCE))
        return [
            {**self._named(e), "capacity": network.capacity[e], "needed": needed[e]}
            for e in short[np.argsort(network.capacity[short] - needed[short], kind="stable")]
        ]

    def _named(self, edge: int) -> dict[str, Any]:
        network = self._job.model.network
        tail, head = network.nodes.name(network.tail[edge]), network.nodes.name(network.head[edge])
        return {"edge": edge, "tail": tail, "head": head} if edge < len(network.unsplit.tail) else {"node": head}

    def _pairs(self, rows: Ints) -> list[dict[str, Any]]:
        demands, name = self._job.model.demands, self._job.model.network.nodes.name
        return [
            {"demand": row, "source": name(demands.source[row]), "sink": name(demands.sink[row])}
            for row in rows[:_PAIRS_LISTED]
        ]

    def _solve(self, problem: str, edges: Ints, capacity: Floats, cost: Floats, amount: Floats) -> Conclusion:
        job = self._job
        network, demands = job.model.network, job.model.demands
        ends = {"tail": network.tail[edges], "head": network.head[edges], "undirected": network.undirected[edges]}
        tables: dict[str, dict[str, Any]] = {
            "edges": {**ends, "capacity": capacity, "cost": cost},
            "demands": {"source": demands.source, "sink": demands.sink, "demand": amount},
        }
        model = Model({name: Table(pa.table(data), name) for name, data in tables.items()}, job.model.origin)
        model.network = replace(network, **tables["edges"], lower=network.lower[edges], gain=network.gain[edges])
        model.demands = replace(demands, amount=amount, value=np.ones(len(amount)))
        gap, overload = (FINE_GAP, 0.0) if len(amount) <= FINE_PAIRS else (ROUGH_GAPS[problem],) * 2
        settings = replace(
            job.settings, problem=problem, gap=gap, overload=overload, budget=None, limit=None, paths=False
        )
        run = multipliers.start(Job(model, settings, job.runtime, job.notify, allowed=job.allowed))
        return drive(run, settings, lambda row: "enough" if row.round >= MOST_ROUNDS else None, self._began).conclusion


def _advice(share: float, short: list[dict[str, Any]], cut_off: bool) -> Iterator[str]:
    subject = "the demand that has a path" if cut_off else "every demand"
    yield f"{np.floor(1000 * share + 0.05) / 10:g}% of {subject} would fit."
    if short:
        counts = Counter("edge" if "edge" in each else "node" for each in short)
        things = " and ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in sorted(counts.items()))
        yield f"All of it would fit with more capacity on {things}:"
        for edge in short[:_EDGES_NAMED]:
            name = ("edge {edge} ({tail} -> {head})" if "edge" in edge else "node {node}").format(**edge)
            yield f"  {name} has {edge['capacity']:.6g} and is short by {edge['needed'] - edge['capacity']:.4g}"
        if len(short) > _EDGES_NAMED:
            fields = " and ".join(f"short_{kind}s" for kind in sorted(counts))
            yield f"  and {len(short) - _EDGES_NAMED:,} more, in {fields} of summary.json"
    yield "To route as much as can be routed, solve again with --problem max-flow."
