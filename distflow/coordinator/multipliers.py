"""The method of multipliers for source-sink pairs. docs/multipliers.md explains it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from distflow.blocks.path_shard import PathShard, Pricing
from distflow.blocks.pricing import Terms
from distflow.blocks.search import plan_routes
from distflow.coordinator.lagrangian import Exchange
from distflow.coordinator.pair_goals import GOALS
from distflow.coordinator.pairs import conclude_pairs, unless_hopeless
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.coordinator.warm_start import reuse
from distflow.model.arrays import Floats
from distflow.model.certificate import combined
from distflow.model.result import relative_gap
from distflow.runtime.pool import Pool, total

UPDATES_PER_ROUND = 3
"""Updates of the multipliers between two pricings. More only settle prices that the next paths will upset."""

FIRST_SCALE, WARM_SCALE, SCALES = 0.05, 0.5, (1e-4, 1e7)
"""The stiffness starts soft, which lets flow move far, and is steered from there within these limits."""

BALANCE, STEERING, FASTEST_TURN = 3.0, 0.3, 1.6
"""Stiffness removes overload but slows the fall of regret. Each round it is multiplied by
(overload / (BALANCE·regret))^STEERING, up to FASTEST_TURN either way."""

ADMIT, RETAIN, MOST_REGRET = 0.8, 3.0, 0.03
"""The margins for new and for empty paths, in units of the last relative regret: work per round against rounds."""

PATIENCE = 400
"""The run gives up after this many rounds, or as many as it has had, without a tenth more progress."""
V = 0


def start(job: Job) -> Run:
    network, problem = job.model.network, job.settings.problem
    routes, parts = plan_routes(job.model, job.shards)
    cost = network.cost if problem == "min-cost" else np.zeros(len(network.cost))
    shard = partial(PathShard, routes, cost=cost, limited=network.limited, may_reject=problem == "max-flow")
    pool = job.runtime.pool([partial(shard, part, seed=(job.settings.seed, i)) for i, part in enumerate(parts)])
    return unless_hopeless(job, pool, lambda: _Run(job, pool))


class _Run:
    def __init__(self, job: Job, pool: Pool) -> None:
        self.job, self.pool = job, pool
        self.goal = GOALS[job.settings.problem](job, pool)
        self.exchange = Exchange(pool)
        self.scale, self.regret = FIRST_SCALE, 0.0
        self.record, self.record_round = math.inf, 0
        if job.earlier is not None:
            self._warm_up()

    def rounds(self) -> Iterator[Round]:
        goal, number = self.goal, 0
        while True:
            price = goal.prices()
            self.regret = goal.score(price, self._renew_paths(price))
            if V:
                print(
                    number,
                    goal.best,
                    f"gap {relative_gap(*goal.best[:2]):.1e} ex {goal.excess():.1e} cong {goal._congestion():.7f} reg {self.regret:.1e} s {self.scale:.2g} paths {len(self.pool._shards[0].paths.flow)}",
                )
            yield goal.best
            number += 1
            if goal.infeasible or self._has_stalled(number):
                return
            if number > 1:
                self._steer_stiffness()
            for _ in range(UPDATES_PER_ROUND):
                goal.stiffen(self.scale)
                self.exchange.rebalance(goal.rows)
                goal.recentre()

    def conclude(self) -> Conclusion:
        conclusion = conclude_pairs(self.job, self.pool, self.goal.proof, infeasible=self.goal.infeasible)
        return replace(conclusion, extras={**conclusion.extras, "stiffness": self.scale})

    def _renew_paths(self, price: Floats) -> Pricing:
        regret = min(max(self.regret, 0.0), MOST_REGRET)
        terms = Terms(ADMIT * regret, RETAIN * regret, self.job.settings.problem == "max-flow")
        parts: list[Pricing] = self.pool.call("price", self.goal.cost + price, terms, self.exchange.share)
        self.exchange.share = 1.0
        load = total(part.load for part in parts)
        self.goal.rows.load = load * self.goal.limited
        return Pricing(load, combined(part.reach for part in parts), sum(part.regret for part in parts))

    def _steer_stiffness(self) -> None:
        turn = (self.goal.excess() / (BALANCE * self.regret)) ** STEERING if self.regret > 0 else FASTEST_TURN
        self.scale = min(max(self.scale * min(max(turn, 1 / FASTEST_TURN), FASTEST_TURN), SCALES[0]), SCALES[1])

    def _has_stalled(self, number: int) -> bool:
        best = self.goal.best
        left = min(relative_gap(best.objective, best.bound), 1.0) + best.overload
        if left < 0.9 * self.record:
            self.record, self.record_round = left, number
        return number - self.record_round > max(PATIENCE, self.record_round)

    def _warm_up(self) -> None:
        reused, rows = reuse(self.job), self.goal.rows
        if reused.price is not None:
            rows.multiplier = rows.previous = reused.price
            self.scale = min(WARM_SCALE, max(reused.stiffness or WARM_SCALE, SCALES[0]))
        if reused.paths is not None:
            self.pool.call("adopt", reused.paths)
