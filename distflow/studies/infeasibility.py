"""What to tell a user whose demands do not fit: how much would, which edges are short, which pairs are cut off."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from distflow.coordinator.driver import drive
from distflow.coordinator.gather import STREAMED_PAIRS
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.methods.multipliers import flows as multipliers
from distflow.methods.multipliers import shortfall
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.passages import without_passages
from distflow.model.model import Model
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.model.table import Table
from distflow.storage.results import RemoteTables

MOST_ROUNDS = 60
"""For each of the two side problems. Their answers hold however early they stop, but are less tight."""

GAPS = {"concurrent": 1e-4, "min-cost": 1e-3}

FINE_PAIRS, ROUGHER = 5000, 10
"""With more pairs than this the gaps are that much wider: the last digits of advice would cost most of the time."""

HOP_COST = 1e-4
"""Next to 1 for a unit of added capacity: enough to break ties towards short paths."""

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
        shown = {"share": self._solve(multipliers.start, "concurrent", 0.0, amount)}
        share = 1 / max(shown["share"].objective, 1.0)
        if share < 1:
            shown["needed"] = self._solve(shortfall.start, "min-cost", HOP_COST, amount)
        short = self._short_edges(shown["needed"]) if "needed" in shown else []
        extras = {"feasible_share": share, "short_edges": [each for each in short if "edge" in each]}
        if len(self._job.model.network.unsplit.limited_nodes):
            extras["short_nodes"] = [each for each in short if "node" in each]
        extras["unreachable"] = self._pairs(np.flatnonzero(cut_off))
        lines = [conclusion.message or "The demands do not fit.", *_advice(share, short, bool(cut_off.any()))]
        tables = self._with_flows(conclusion.tables, shown)
        return replace(conclusion, tables=tables, message="\n".join(lines), extras={**conclusion.extras, **extras})

    def _with_flows(self, tables: Any, shown: dict[str, Conclusion]) -> Any:
        """The flows that show the advice, for `verify`. They are on the user's own edges."""
        tables = tables if isinstance(tables, RemoteTables) else dict(tables)
        own = len(self._job.model.network.unsplit.tail)
        loads = {f"{name}_flow": side.tables["edges"]["flow"][:own] for name, side in shown.items()}
        tables["advice_edges"] = pa.table(loads)
        for name, side in shown.items():
            if "paths" in side.tables:
                tables[f"{name}_paths"] = without_passages(side.tables["paths"], own)
        return tables

    def _short_edges(self, shown: Conclusion) -> list[dict[str, Any]]:
        network, needed = self._job.model.network, shown.tables["edges"]["flow"].to_numpy()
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

    def _solve(self, start: Callable[[Job], Run], problem: str, hop_cost: float, amount: Floats) -> Conclusion:
        job = self._job
        network, demands = job.model.network, job.model.demands
        tables: dict[str, dict[str, Any]] = {
            "edges": {"tail": network.tail, "head": network.head},
            "demands": {"source": demands.source, "sink": demands.sink, "demand": amount},
        }
        model = Model({name: Table(pa.table(data), name) for name, data in tables.items()}, job.model.origin)
        model.network = replace(network, cost=np.full(len(network.cost), hop_cost))
        model.demands = replace(demands, amount=amount, value=np.ones(len(amount)))
        gap, overload = (GAPS[problem], 0.0) if len(amount) <= FINE_PAIRS else (ROUGHER * GAPS[problem],) * 2
        paths = job.settings.paths and len(amount) < STREAMED_PAIRS  # They are held in memory.
        settings = replace(
            job.settings, problem=problem, gap=gap, overload=overload, budget=None, limit=None, paths=paths
        )
        run = start(Job(model, settings, job.runtime, job.notify, allowed=job.allowed))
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
