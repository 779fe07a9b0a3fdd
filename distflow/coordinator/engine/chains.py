"""The engine's parts for commodities that are each a min-cost flow, as a supply chain states them."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from distflow.coordinator.engine.chain_scenarios import ChainScenarios
from distflow.coordinator.engine.compose import pricing_shard
from distflow.coordinator.engine.cycle_schedule import CycleSchedule
from distflow.coordinator.engine.cycle_shards import CycleShards, laid_out
from distflow.coordinator.engine.limits.bought import BoughtLimits
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.engine.limits.scaled import ScaledLimits
from distflow.coordinator.engine.limits.signed import ElasticLimits, SignedLimits
from distflow.coordinator.engine.loop import Engine
from distflow.coordinator.engine.sampling import sampled_prices
from distflow.coordinator.run import Decided, Resumable, Run, is_resumable
from distflow.coordinator.warm_start import WarmStart, earlier_signed_prices
from distflow.model.flows.certificate import PROOF_MARGIN
from distflow.model.flows.layers import NO_EDGES
from distflow.model.result import relative_gap
from distflow.model.supply.chain import parse_chain
from distflow.results.chain_plans import ChainPlan
from distflow.results.chains import conclude_chain, without_flow
from distflow.results.expansion import Expansion, earlier_plan_prices
from distflow.results.solution import Round, Solution
from distflow.runtime.job import Job

ADVICE_ROUNDS = 60
"""The advice on an infeasible instance gets at most this many rounds. It holds wherever they end."""


Method = Callable[[CycleShards | ChainScenarios, PenalizedLimits], Run]
"""Makes the run that moves the shards' flow and the limits' prices."""


def start(job: Job) -> Run:
    def engine(shards: CycleShards | ChainScenarios, limits: PenalizedLimits) -> Run:
        return Engine(shards, limits, CycleSchedule(job.settings.gap))

    return start_with(job, engine, samples=True)


def start_with(job: Job, method: Method, samples: bool = False) -> Run:
    """If it `samples`, a cold `min-cost` starts from the prices of a few commodities."""
    problem = job.settings.spec
    if problem.adds_capacity:
        scenarios = ChainScenarios(job, plan := _plan(job))
        return method(scenarios, BoughtLimits(job, scenarios, plan.expansion, plan))
    chain = parse_chain(job.model, problem.uses_costs)
    layout, price = laid_out(chain, problem.uses_costs), earlier_signed_prices(job, chain.limits.names)
    if price is None and samples and problem.uses_costs:
        price = sampled_prices(job, chain, *layout)
    shards = CycleShards(job, chain, problem.uses_costs, layout)
    unrouted = shards.first_flow(price)
    if unrouted.any():
        return Decided(partial(without_flow, job, chain, np.unique(chain.terminals.blocks()[unrouted > 0]), unrouted))
    warm = None if price is None else WarmStart(price, None, price)
    limits = (ScaledLimits if problem.scales_limits else SignedLimits)(job, shards, warm)
    return _Run(job, shards, limits, method(shards, limits))


def _plan(job: Job) -> ChainPlan:
    expansion = Expansion(job, range(len(job.settings.scenarios)), earlier_plan_prices(job))
    outages = expansion.outages
    pairs = pricing_shard(job, expansion.buildable.network)() if len(outages.demands) else None
    for number, closed in zip(expansion.numbers, expansion.closed, strict=True):
        cut_off = NO_EDGES if pairs is None else pairs.close_edges(closed)
        expansion.lost.append(outages.of(number, cut_off, outages.served(number)))
    return ChainPlan(expansion)


class _Run(Resumable):
    """A solve. If that proves that no flow fits, a second finds limits that would do."""

    FIXED = ("advice",)

    def __init__(self, job: Job, shards: CycleShards, limits: PenalizedLimits, method: Run) -> None:
        self.job, self.shards, self.limits, self.method = job, shards, limits, method
        self.advice: ElasticLimits | None = None

    @property
    def is_whole(self) -> bool:
        return is_resumable(self.method)

    def rounds(self) -> Iterator[Round]:
        yield from self.method.rounds()
        if self._refutes() and self.job.advises and not self.job.stop.reason:
            self._advise()

    def conclude(self) -> Solution:
        job, shards, price, refutes = self.job, self.shards, self.limits.proof, self._refutes()
        if self.advice is not None:
            shards, proved = self.advice.shards, self.advice.best.bound
            price = (
                self.advice.proof if proved > 2 * PROOF_MARGIN * (self.advice.proof * self.advice.size).sum() else price
            )
        proof = shards.proof(price, refutes, job.settings.spec.uses_costs and not self.limits.infeasible)
        return conclude_chain(job, shards.chain, shards.shipments(), proof, self.advice is not None)

    def _refutes(self) -> bool:
        """Whether the prices alone are the proof, and not a bound that is over the budget."""
        budget = self.job.settings.budget
        return self.limits.infeasible and (budget is None or not self.limits.best.bound > budget * (1 + PROOF_MARGIN))

    def _advise(self) -> None:
        shards = CycleShards(self.job, self.shards.chain, False, laid_out(self.shards.chain, has_costs=False))
        shards.first_flow()
        limits = ElasticLimits(self.job, shards, None)
        for figures in islice(Engine(shards, limits, CycleSchedule(self.job.settings.gap)).rounds(), ADVICE_ROUNDS):
            self.advice = limits
            if relative_gap(figures.objective, figures.bound) <= self.job.settings.gap or self.job.stop.reason:
                return
