"""The schedule of the method of multipliers: its penalty, and the updates, passes and turns of each round."""

import math
from collections.abc import Iterator

import numpy as np

from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Passes
from distflow.coordinator.engine.limits.limits import Limits
from distflow.coordinator.engine.schedule import RoundPlan, Update
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.penalty_update import PenaltyUpdate
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.coordinator.warm_start import WarmStart
from distflow.model.problems import Problem


class PenaltySchedule:
    def __init__(self, problem: Problem, pairs: int, shards: Shards, start: WarmStart | None) -> None:
        self.has_costs, self.pairs = problem.uses_costs, pairs
        self.retain = TUNING.max_flow_retain if problem.utility == "linear" else TUNING.retain
        self.is_plan = len(shards.awake) > 1
        """Whether several scenarios have to agree."""
        self.sharing = shards.exchange.movers // len(shards.awake)
        """How many shards, or teams of shards, move on each row at the same time."""
        self.penalty = PenaltyUpdate(start and start.penalty_scale)
        self.thoroughness = (
            1.0 if self.is_plan else float(np.clip(TUNING.few_pairs / max(pairs, 1), 1, TUNING.most_thoroughness))
        )
        self.work = self.least_work = float(TUNING.usual_updates if self.has_costs else 1)
        """Without costs, flow spreads over many tied paths. That makes passes expensive, and few are needed."""
        self.update_count = self.pass_count = TUNING.usual_updates
        self.passes_made = 0
        """Since detours were last drawn."""
        self.turns, self.in_turns = shards.turns.number * (start is None), False
        """`turns` becomes 0 when the run goes over to plain rounds, and stays 0."""
        self.excess_cost = 0.0
        """The relative excess cost, of which the tolerances are multiples."""

    @property
    def penalty_scale(self) -> float:
        return self.penalty.scale

    def plan(self, limits: Limits, pricing: Pricing) -> RoundPlan | None:
        residuals, self.excess_cost = limits.residuals(), limits.excess_cost
        more_updates = max(self.turns * self.in_turns / TUNING.usual_updates, 1.0)  # They call for a lower penalty.
        lacks_paths = self.thoroughness == 1 and not self.is_plan and self.excess_cost > TUNING.rough_excess_cost
        lacks_paths &= pricing.pricing_gap > TUNING.pricing_gap_for_passes * pricing.excess_cost
        self.penalty.observe(residuals._replace(ratio=residuals.ratio * more_updates**2), lacks_paths)
        if self.penalty.has_stalled:
            return None
        if self.turns and not self.in_turns and limits.is_crowded():
            self.in_turns, self.excess_cost = True, 1.0
        elif not (self.in_turns and self.excess_cost > TUNING.rough_excess_cost):  # One odd round ends no turns.
            self._size_round(limits, pricing)
        self.in_turns &= self.update_count == TUNING.usual_updates and self.penalty.pass_multiplier == 1
        self.turns *= self.in_turns
        averaged = not self.in_turns and self.update_count >= TUNING.averaged_updates
        return RoundPlan(averaged, self.in_turns, self.penalty.pass_multiplier)

    def updates(self, limits: Limits, shards: Shards) -> Iterator[Update]:
        self.passes_made, is_finishing, last_turn = 0, limits.is_finishing(), None
        for last_turn in range(self.turns):
            self.passes_made = 0
            self.penalty.multiply(TUNING.finishing_growth if is_finishing else 1.0)
            yield Update(self._exchanges(TUNING.turn_passes, shards, last_turn), last_turn)
        for _ in range(0 if self.in_turns or (not len(shards.working) and self.is_plan) else self.update_count):
            if not limits.has_ended():
                yield Update(self._exchanges(self.pass_count, shards, None))
        for _ in range(TUNING.finishing_updates if self.update_count < TUNING.averaged_updates else 0):
            if limits.is_finishing() and not limits.has_ended():
                self.penalty.multiply(TUNING.finishing_growth)
                yield Update(self._exchanges(self.pass_count, shards, last_turn))

    def tolerances(self) -> Tolerances:
        """A run that is circling may be keeping out, or dropping, the paths that it needs."""
        excess_cost, multiplier = max(self.excess_cost, 0.0), self.penalty.pass_multiplier
        if multiplier == TUNING.most_pass_multiplier:
            return Tolerances(0.0, 1e100)
        most_retain = TUNING.most_retain if self.has_costs else TUNING.most_retain_without_costs
        admit = min(TUNING.admit * excess_cost, TUNING.most_admit) / (multiplier * self.thoroughness)
        return Tolerances(admit, min(self.retain * excess_cost, most_retain) * multiplier * self.thoroughness)

    def state(self) -> dict[str, float]:
        return {} if self.is_plan else {"stiffness": self.penalty.scale}

    def _size_round(self, limits: Limits, pricing: Pricing) -> None:
        """Work grows while the held paths can save more of the excess cost than new paths can."""
        multiplier, usual = self.penalty.pass_multiplier, TUNING.usual_updates
        if self.is_plan:
            ranges = TUNING.plan_updates, TUNING.plan_passes
            self.update_count, self.pass_count = (min(least * multiplier, most) for least, most in ranges)
            return
        if limits.is_finishing():
            self.update_count, self.pass_count = usual, usual * multiplier
            return
        odds = max(pricing.excess_cost - pricing.pricing_gap - limits.tie_cost, 0.0) / max(pricing.pricing_gap, 1e-300)
        few, many = (
            self.work
            * min(max((odds * part / (1 - part)) ** 0.4, 1 / TUNING.most_work_factor), TUNING.most_work_factor)
            for part in (TUNING.pricing_gap_for_passes, TUNING.pricing_gap_for_updates)
        )
        most = TUNING.most_updates * min(4 / multiplier, 1)
        self.work = min(max(min(few, usual), many, self.least_work), most)
        work = round(self.work)
        self.update_count = max(work, usual)
        # One review that fails may only mean that paths are slow to come.
        self.pass_count = work if work < usual and multiplier <= 2 else min(work, usual) * multiplier

    def _exchanges(self, passes: int, shards: Shards, turn: int | None) -> list[Passes]:
        """As much equilibration as one shard does in that many passes. Several shards need to agree as well."""
        if self.sharing == 1:
            exchanges, passes = 1, max(passes, round(2 * math.sqrt(self.thoroughness - 1)))
            self.passes_made *= self.in_turns or self.is_plan
        else:
            fewest, is_dense = TUNING.fewest_exchanges, self.pairs >= TUNING.dense_pairs * len(shards.working)
            exchanges = max(fewest, 1 + math.ceil(math.log2(self.sharing) / 2))
            exchanges = (min(exchanges, TUNING.most_dense_exchanges) if is_dense else exchanges) * math.ceil(
                passes / fewest
            )
            passes = 1 if is_dense or passes <= (fewest if self.sharing == 2 else 1) else 2
        every = TUNING.full_pass_every if (self.sharing > 1 or self.is_plan) and not self.in_turns else math.inf
        numbers = range(self.passes_made, self.passes_made + exchanges * passes)
        self.passes_made, full = numbers.stop, tuple(number % every == 0 for number in numbers)
        return [Passes(full[begin : begin + passes], turn=turn) for begin in range(0, len(full), passes)]
