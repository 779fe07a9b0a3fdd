"""What to tell a user whose demands do not fit: how much would, which edges are short, which pairs are cut off."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pyarrow as pa

from distflow.coordinator.driver import drive
from distflow.coordinator.engine.compose import build_shards, buy_on, run_on
from distflow.coordinator.engine.limits.bought import BoughtLimits
from distflow.coordinator.engine.penalty_schedule import PenaltySchedule
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.penalty_update import PenaltyUpdate
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.coordinator.run import Run
from distflow.coordinator.warm_start import WarmStart, warm_start
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.layers import NO_EDGES
from distflow.model.flows.passages import without_passages
from distflow.model.model import Model
from distflow.model.result import ResultData
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.model.table import Table
from distflow.results.assembly import assemble
from distflow.results.cut_off import Loss, Outage
from distflow.results.expansion import Expansion
from distflow.results.gather import STREAMED_PAIRS
from distflow.results.solution import Progress, Round, Solution, Termination
from distflow.runtime.job import Job
from distflow.solving.node_capacities import as_warm_start
from distflow.storage.results import RemoteTables

MOST_ROUNDS = 60
"""For each of the two side problems. Their answers hold however early they stop, but are less tight."""

ROUND_FACTOR, FREE_WORK, PAIR_WORK = 2, 2e8, 25
"""On a large instance each gets fewer: this many times the rounds of the solve, or as many as do the free work if
that is more. A round's work is its sources times its edges, and this much for each pair. The free work takes a few
seconds."""

NOTICE_SECONDS = 2.0
"""Between two lines on their progress."""

GAPS = {"concurrent": 1e-4, "expansion": 1e-3}

FINE_PAIRS, ROUGHER = 5000, 10
"""With more pairs than this the gaps are that much wider: the last digits of advice would cost most of the time."""

TIE_SPREAD = 0.05
"""A unit of added capacity costs 1, and up to this much more on later edges, so that equal remedies are not mixed."""

_EDGES_NAMED, _PAIRS_LISTED = 5, 1000
_ROUGH = (
    "This advice holds, but its search ended early, so more may fit and less capacity may do. "
    "--problem concurrent finds the exact share."
)


class WithAdvice:
    """A run on source-sink pairs. If it proves them infeasible, its solution also says what would fit."""

    def __init__(self, job: Job, run: Run) -> None:
        self._job, self._run = job, run
        self._rounds: int = job.earlier.summary["rounds"] if job.resumed and job.earlier else 0
        self._advised: Solution | None = None
        """A checkpoint may ask for the last round's solution too."""

    def rounds(self) -> Iterator[Round]:
        for figures in self._run.rounds():
            self._rounds, self._advised = self._rounds + 1, None
            yield figures

    def conclude(self) -> Solution:
        if self._advised is None:
            solution = self._run.conclude()
            over_budget = np.isfinite(solution.bound) or solution.extras.get("limit_price")
            if solution.proves != "infeasible" or over_budget or "demands" not in solution.tables:
                return solution
            self._advised = self._with_advice(solution)
        return self._advised

    def _with_advice(self, solution: Solution) -> Solution:
        """A stop leaves out whatever has not had a whole round."""
        demands = self._job.model.demands
        cut_off = np.isinf(solution.tables["demands"]["distance"].to_numpy()) & (demands.amount > 0)
        amount = np.where(cut_off, 0.0, demands.amount)
        extras = {**solution.extras, "unreachable": self._pairs(np.flatnonzero(cut_off))}
        lines = [solution.message or "The demands do not fit."]
        side = self._side_job(amount)
        shards = None if side.stop.reason else side.stop.attempt(partial(build_shards, side))
        if (
            shards is None
            or (most := self._solve("how much would fit", side, partial(_go_on, shards, solution))) is None
        ):
            lines.append("The solve was stopped before it could say how much would fit.")
            return replace(solution, message="\n".join(lines), extras=extras)
        shown, short = {"share": most}, []
        extras["feasible_share"] = share = 1 / max(most.solution.objective, 1.0)
        shortfall = partial(_Shortfall, shards, most.solution)
        if share < 1 and (least := self._solve("what is short", self._buying(side), shortfall)):
            shown["needed"], short = least, self._short_edges(least.solution)
        is_whole = share == 1 or "needed" in shown
        if is_whole:
            extras["short_edges"] = [each for each in short if "edge" in each]
            if len(self._job.model.network.unsplit.limited_nodes):
                extras["short_nodes"] = [each for each in short if "node" in each]
        lines += _advice(share, short, bool(cut_off.any()))
        if share < 1 and (not is_whole or any(each.stop_reason for each in shown.values())):
            lines.append(_ROUGH)
        tables = self._with_flows(solution.tables, {name: each.solution for name, each in shown.items()})
        return replace(solution, tables=tables, message="\n".join(lines), extras=extras)

    def _with_flows(self, tables: Any, shown: dict[str, Solution]) -> Any:
        """The flows that show the advice, for `verify`. They are on the user's own edges."""
        tables = tables if isinstance(tables, RemoteTables) else dict(tables)
        own = len(self._job.model.network.unsplit.tail)
        loads = {f"{name}_flow": side.tables["edges"]["flow"][:own] for name, side in shown.items()}
        tables["advice_edges"] = pa.table(loads)
        for name, side in shown.items():
            if "paths" in side.tables:
                tables[f"{name}_paths"] = without_passages(side.tables["paths"], own)
        return tables

    def _short_edges(self, shown: Solution) -> list[dict[str, Any]]:
        network, needed = self._job.model.network, shown.tables["edges"]["flow"].to_numpy()
        short = np.flatnonzero(needed > network.capacity * (1 + CAPACITY_TOLERANCE))
        return [
            {**network.named(e), "capacity": network.capacity[e], "needed": needed[e]}
            for e in short[np.argsort(network.capacity[short] - needed[short], kind="stable")]
        ]

    def _pairs(self, rows: Ints) -> list[dict[str, Any]]:
        demands, name = self._job.model.demands, self._job.model.network.nodes.name
        return [
            {"demand": row, "source": name(demands.source[row]), "sink": name(demands.sink[row])}
            for row in rows[:_PAIRS_LISTED]
        ]

    def _most_rounds(self) -> int:
        """It depends on no clock, so that a result repeats."""
        demands, edges = self._job.model.demand_summary, len(self._job.model.network.tail)
        work = int(np.count_nonzero(demands.per_source)) * edges + PAIR_WORK * demands.pairs
        return min(max(ROUND_FACTOR * self._rounds, int(FREE_WORK / max(work, 1)), 1), MOST_ROUNDS)

    def _side_job(self, amount: Floats) -> Job:
        """Concurrent flow, for these amounts."""
        job, network, demands = self._job, self._job.model.network, self._job.model.demands
        tables: dict[str, dict[str, Any]] = {
            "edges": {"tail": network.tail, "head": network.head},
            "demands": {"source": demands.source, "sink": demands.sink, "demand": amount},
        }
        model = Model({name: Table(pa.table(data), name) for name, data in tables.items()}, job.model.origin)
        model.network, model.demands = network, replace(demands, amount=amount, value=np.ones(len(amount)))
        paths = job.settings.paths and len(amount) < STREAMED_PAIRS  # They are held in memory.
        settings = replace(
            job.settings, problem="concurrent", budget=None, limit=None, paths=paths, max_utilization=1.0
        )
        return Job(
            model, settings, job.runtime, job.notify, allowed=job.allowed, path_limits=job.path_limits, stop=job.stop
        )

    def _buying(self, side: Job) -> Job:
        """The least capacity to add is an expansion in which every edge can grow, at about 1 a unit."""
        network = side.model.network
        cost = np.where(network.limited, 1 + TIE_SPREAD * np.linspace(0, 1, len(network.tail)), np.inf)
        return replace(side, settings=replace(side.settings, problem="expansion"), expansion_cost=cost)

    def _solve(self, aim: str, job: Job, start: Callable[[Job], Run]) -> Termination | None:
        """None if a stop comes before the end of the first round."""
        most, began, due = self._most_rounds(), time.perf_counter(), NOTICE_SECONDS
        if job.stop.reason:
            return None
        job.notify(f"The demands do not fit. Finding {aim}, in at most {most} rounds.")
        gap = GAPS[job.settings.problem] * (ROUGHER if len(job.model.demands) > FINE_PAIRS else 1)
        job = replace(job, settings=replace(job.settings, gap=gap))

        def watch(row: Progress) -> str | None:
            nonlocal due
            if row.seconds >= due:
                due = row.seconds + NOTICE_SECONDS
                job.notify(f"Finding {aim}: round {row.round} of at most {most}.")
            return "enough" if row.round >= most else None

        termination = drive(job.stop.attempt(partial(start, job)), job.settings, watch, began, stop=job.stop)
        return termination if termination.history else None


def _go_on(shards: Shards, refuted: Solution, job: Job) -> Run:
    """Concurrent flow from the flow and the prices that proved the demands not to fit, which are near its own."""
    network = job.model.network
    price = refuted.tables["edges"]["price"].to_numpy() * network.limited
    if not (job.settings.paths and "paths" in refuted.tables and price.any()):
        return run_on(shards, job, None)
    earlier = ResultData({"status": "stopped"}, as_warm_start(job.model, refuted.tables))
    warm_start(replace(job, earlier=earlier, resumed=True), shards.pool)
    price /= network.capacity_value(price)
    return run_on(shards, job, WarmStart(price, refuted.extras.get("stiffness"), price))


class _Shortfall:
    """An expansion of which only the flow is wanted. The capacities that this flow needs suffice, even if not least."""

    def __init__(self, shards: Shards, most: Solution, job: Job) -> None:
        """It goes on from the concurrent flow `most`."""
        expansion = Expansion(job, [0])
        expansion.lost = [Outage(Loss(0.0, 0.0), NO_EDGES, None)]
        self._job, self._engine = job, buy_on(shards, job, expansion)
        price = most.tables["edges"]["price"].to_numpy()
        limits, schedule = cast(BoughtLimits, self._engine.limits), cast(PenaltySchedule, self._engine.schedule)
        ratio_factor = float(np.clip((most.objective - 1) / TUNING.slight_excess, TUNING.least_ratio_factor, 1.0))
        limits.start_from_bottlenecks(price, ratio_factor)
        if ratio_factor < 1 and len(job.model.demands) > FINE_PAIRS:
            # A slight shortfall is all dust. Gathering that on a few edges would double the time.
            limits.clears_dust = False
            schedule.penalty = PenaltyUpdate(first=ratio_factor * TUNING.first_penalty_scale)

    def rounds(self) -> Iterator[Round]:
        return self._engine.rounds()

    def conclude(self) -> Solution:
        job, best = self._job, self._engine.limits.best
        flow = assemble(
            replace(job, settings=replace(job.settings, problem="concurrent")),
            self._engine.shards.pool,
            0 * job.model.network.cost,
        )
        return replace(flow, objective=best.objective, bound=best.bound)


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
