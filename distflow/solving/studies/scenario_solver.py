"""A worker's part in a study of scenarios: it solves whole scenarios, one after another."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distflow.blocks.allowed.making import cheapest_paths
from distflow.blocks.backbones.least_congestion import Balanced
from distflow.blocks.paths.pair_shard import PairShard, ReusableShard
from distflow.blocks.paths.path_store import Paths
from distflow.coordinator.driver import drive
from distflow.coordinator.engine.compose import build_shards
from distflow.coordinator.run import Run
from distflow.coordinator.warm_start import Reusable, WarmStart
from distflow.model.arrays import Floats, Ints
from distflow.model.combinations import suits_one_kernel
from distflow.model.flows.layers import NO_EDGES
from distflow.model.flows.passages import without_passages
from distflow.model.flows.path_flows import PATHS_SCHEMA, PathFlows, joined_paths, paths_table
from distflow.model.model import Model
from distflow.model.result import ResultData, Tables
from distflow.model.stopping import Stop
from distflow.results.cut_off import Outage, Outages
from distflow.results.proofs import listed_paths
from distflow.results.routings import FlowLabels, Routing, shipments, short_demands
from distflow.results.scenario_tables import ScenarioResult, scenario_result
from distflow.results.solution import Round, Solution, Termination
from distflow.runtime.job import Job
from distflow.runtime.pool import Pool, Runtime
from distflow.runtime.threads import Threads
from distflow.solving.methods import Solver
from distflow.solving.node_capacities import with_node_prices
from distflow.solving.preparation import InUsersTerms
from distflow.solving.studies.ruling_out import rules_out
from distflow.solving.studies.small_networks import SmallNetwork


class Base(NamedTuple):
    """What the intact scenario leaves for the others to start from."""

    earlier: ResultData
    """Its prices, for any method."""
    start: WarmStart | None
    paths: list[list[Paths]]
    """With `start`: the flow of each shard."""


class Answer(NamedTuple):
    result: ScenarioResult
    outage: Outage
    routing: Routing | None
    proof: PathFlows | None = None
    """The routing as each pair's shares, if it may rule other scenarios out."""


class ScenarioSolver:
    """A scenario's answer depends only on the instance and the settings, and not on who solves it, or when.

    A method's shards and their search graph serve every scenario, with the failed edges infinitely long. A method that
    has no such shards solves what the scenario leaves as an instance of its own.
    """

    def __init__(self, job_on: Callable[[Runtime, Callable[[str], None]], Job], solver: Solver) -> None:
        """`job_on` makes the study's prepared job for a runtime and a way to notify, neither of which can travel."""
        job = job_on(Threads(1), ignore)
        self.outages, self.scenarios = Outages(job.model, job.settings), job.settings.scenarios
        self.small, self.chosen, self.solver = None, solver, solver
        """`solver` takes the scenarios that `small` does not. Only `auto` has another method than the chosen one."""
        if solver.method == "column-generation" and suits_one_kernel(job.model, job.settings):
            self.small = small if (small := SmallNetwork(job.model, job.settings)).is_quick else None
            if solver.successors:
                self.solver = replace(solver.successors[0], successors=(replace(solver, successors=()),))
        self.job, self.proves = replace(job, settings=job.settings.alone()), rules_out(job.model, job.settings)
        # Shards are made for their amounts, and those of `potential` for their capacities too.
        is_scaled = solver.method == "potential" and self.scenarios.shares != (1, 1)
        self.method = None if self.scenarios.series or is_scaled or self.small else self.solver.reusable(self.job)
        self.start = self.method and self.method.start
        self.labels = FlowLabels(job.model, job.roads, solver.shape == "chain")
        self.keeps_routings = job.settings.paths
        self._warm_start: Callable[[], WarmStart] | None = None
        """Of the last run on the shards."""

    @cached_property
    def pool(self) -> Pool | None:
        """The shards, which also find the pairs that a scenario cuts off."""
        if self.method is not None:
            return self.method.pool
        return build_shards(self.job).pool if "demands" in self.job.model.tables else None

    def solve_intact(self, seconds: float) -> tuple[Answer, Termination, Base]:
        answer, termination = self._solve(0, seconds, in_full=True)
        solution, start, paths = termination.solution, None, []
        summary = {**solution.extras, "problem": self.job.settings.problem, "status": termination.status}
        priced = ("edges", "nodes", "limits")
        prices = Tables({name: solution.tables[name] for name in priced if name in solution.tables})
        if self._warm_start is not None and self.pool is not None:
            start, paths = self._warm_start(), self.pool.call(ReusableShard.best_paths)
        return answer, termination, Base(with_node_prices(ResultData(summary, prices)), start, paths)

    def start_from(self, base: Base, keeps_routings: bool) -> None:
        self.job, self.start, self.keeps_routings = replace(self.job, earlier=base.earlier), base.start, keeps_routings
        if base.paths and self.pool is not None:
            self.pool.scatter(ReusableShard.set_intact, [(own,) for own in base.paths])

    def outage(self, number: int) -> Outage:
        """Leaves the shards ready for that scenario."""
        closed = self.outages.scenarios.closed[number]
        rows = NO_EDGES if self.pool is None else np.concatenate(self.pool.call(ReusableShard.close_edges, closed))
        return self.outages.of(number, rows, self.outages.served(number))

    def solve_some(self, numbers: Sequence[int], spell: float, seconds: float) -> dict[int, Answer]:
        """Begins no scenario after `spell`, and abandons one after `seconds`."""
        began, found = time.perf_counter(), {}
        for number in numbers:
            if self.small is not None and (balanced := self.small.solve(number)) is not None:
                found[number] = self._answer_of(self.small, number, balanced)
            else:
                answer, termination = self._solve(number, seconds - (time.perf_counter() - began))
                found |= {} if termination.stop_reason == "time-limit" else {number: answer}
            if time.perf_counter() - began >= min(spell, seconds):
                break
        return found

    def solve_in_full(self, number: int, advises: bool, seconds: float) -> tuple[Answer, Termination]:
        """Once more, with the tables that list each pair. That is never abandoned, whatever seconds are left."""
        return self._solve(number, math.inf, in_full=True, advises=advises)

    def solve_alone(self, number: int, seconds: float) -> Termination:
        return self._solve(number, seconds, in_full=True)[1]

    def _answer_of(self, small: SmallNetwork, number: int, balanced: Balanced) -> Answer:
        outage, routing = self.outages.of(number, balanced.cut_off, None), None
        figures = Round(balanced.congestion, balanced.bound)
        if self.keeps_routings:
            routed = (amount := self.scenarios.amount(self.job.model, number)).copy()
            routed[outage.rows] = 0.0
            routing = {
                "flows": self.labels.table([small.simplex.source_loads()]),
                "demands": short_demands(amount, routed),
            }
        proof = small.simplex.paths(as_shares=True) if self._needs_proof(number) else None
        return Answer(
            ScenarioResult("optimal", figures, outage.loss, balanced.load, balanced.price), outage, routing, proof
        )

    def _needs_proof(self, number: int) -> bool:
        return self.proves and number >= self.scenarios.matrices

    def _solve(
        self, number: int, seconds: float, in_full: bool = False, advises: bool = False
    ) -> tuple[Answer, Termination]:
        began, balanced = time.perf_counter(), self.small.solve(number) if self.small and in_full else None
        outage = self.outage(number) if balanced is None else self.outages.of(number, balanced.cut_off, None)
        limit, proves = max(seconds, 0.0) if math.isfinite(seconds) else None, self._needs_proof(number) and not in_full
        has_routing = self.job.settings.paths and (in_full or self.keeps_routings)
        settings = replace(self.job.settings, paths=has_routing or proves, time_limit=limit)
        settings = replace(settings, max_utilization=self.scenarios.share(number))
        stop = Stop(limit, began, cuts_rounds=False)  # The study's own stop cuts rounds, and abandons the scenario.
        model = self.outages.left(self.job.model, number, outage)
        job = replace(self.job, model=model, settings=settings, advises=advises, stop=stop)
        first: Callable[[Job], Run] | None = self.method and partial(self._on_own_shards, self.method, in_full)
        if self.small is not None and balanced is not None:
            first = partial(self.small.as_run, balanced)
        run = (self.solver if balanced is None else self.chosen).run(job, first=first)
        termination = drive(
            InUsersTerms(replace(job, lists_pairs=in_full), run, self.solver.is_on_paths),
            settings,
            ignore,
            began,
            stop=stop,
        )
        result = scenario_result(model.network.unsplit, self.outages.scenarios.closed[number], outage.loss, termination)
        routing = self._routing(number, termination.solution) if has_routing else None
        proof = _shares(model, termination.solution.tables["paths"]) if proves else None
        return Answer(result, outage, routing, proof), termination

    def _on_own_shards(self, method: Reusable, in_full: bool, job: Job) -> Run:
        run = method.run(replace(job, lists_pairs=in_full), self.start)
        self._warm_start = getattr(run, "warm_start", None)
        return run

    def _routing(self, number: int, solution: Solution) -> Routing:
        """From the shards if they made the solution, and otherwise from its tables."""
        demands, tables, by_paths = self.outages.demands, solution.tables, self.job.routes_by_paths
        demands = replace(demands, amount=self.scenarios.amount(self.job.model, number))
        if self.method is None or len(solution.extras.get("methods_run", ())) > 1:
            routed = tables["demands"]["routed"].to_numpy() if "demands" in tables else demands.amount
            flows = tables["paths"] if by_paths else self.labels.flows_of(tables, demands.source)
        else:
            pool, routed, edges = self.method.pool, demands.amount.copy(), len(self.job.model.network.unsplit.tail)
            for rows, own in pool.apply(_routed, self.job.settings.spec.may_reject):
                routed[rows] = own
            if by_paths:
                flows = without_passages(paths_table(*pool.call(PairShard.path_flows)), edges)
            else:
                flows = self.labels.table([loads for own in pool.call(ReusableShard.source_loads) for loads in own])
        routing = {"paths" if by_paths else "flows": flows, "demands": short_demands(demands.amount, routed)}
        has_choice = "penalty" in self.job.model.tables.get("supplies", ())
        return routing | ({"shipped": shipments(tables["supplies"]["shipped"].to_numpy())} if has_choice else {})


def _shares(left: Model, listed: pa.Table) -> PathFlows:
    """A solution's paths as shares. A pair that has no demand in this matrix takes a path with the fewest edges."""
    network = replace(left.network.unsplit, cost=np.ones(len(left.network.unsplit.tail)))
    spare = joined_paths(cheapest_paths(network, left.demands, 1, False))
    spare = spare._replace(flow=np.ones(len(spare.flow))).only(~np.isin(spare.demand, listed["demand"].to_numpy()))
    both = pa.concat_tables([listed.select(PATHS_SCHEMA.names).cast(PATHS_SCHEMA), paths_table(spare)])
    paths = listed_paths(left, *both.columns)
    return paths._replace(flow=paths.flow / np.bincount(paths.demand, paths.flow)[paths.demand])


def _routed(shard: ReusableShard, may_reject: bool) -> tuple[Ints, Floats]:
    return shard.pairs.row, shard.routed() if may_reject else shard.pairs.amount


def ignore(_: object) -> None:
    pass
