"""The engine's side of the shards of an expansion whose commodities are each a min-cost flow: one for each scenario."""

from functools import partial

import numpy as np

from distflow.blocks.cycles.columns import ArcColumns
from distflow.blocks.cycles.cycle_shard import CycleShard
from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.hinge import Hinge
from distflow.coordinator.engine.cycle_shards import laid_out
from distflow.coordinator.engine.shards import ScenarioShards
from distflow.model.arrays import Floats
from distflow.model.problems import DistanceSums
from distflow.results.chain_plans import ChainPlan
from distflow.runtime.job import Job


class ChainScenarios(ScenarioShards):
    FIXED = ("plan",)
    SHARD = CycleShard

    def __init__(self, job: Job, plan: ChainPlan) -> None:
        self.plan, rows = plan, plan.has.shape[1]
        parts = [laid_out(chain, has_costs=False) for chain in plan.chains]
        shards = [partial(CycleShard, *own, rows, True, (job.settings.seed, at)) for at, own in enumerate(parts)]
        super().__init__(job.runtime.pool(shards), Hinge(), rows)
        self.offset, self.vertices = plan.offset, len(parts[0][0].first)
        self.pool.call(CycleShard.begin, np.zeros(rows))
        self.adopts, self.proof = True, np.zeros(0)
        """The first pricing replaces the flow. `proof` has the last prices as they were cut."""

    def generate_columns(self, price: Floats, tolerances: Tolerances) -> Pricing:
        prices, awake = price.reshape(self.offset.shape).copy(), np.flatnonzero(self.awake)
        found = self.ask(
            self.awake, CycleShard.generate_columns, [(prices[at], tolerances, self.adopts) for at in awake]
        )
        self.adopts, (_, paid, total_load, on_held, least) = False, np.array([own.sums for own in found]).T
        for at, own in zip(awake, found, strict=True):
            self.use[at, :, 0], self.use[at, :, 1] = own.load + self.offset[at], np.inf  # Any row may fill.
        proved, is_cut = least.copy(), np.zeros(len(prices), np.bool_)
        is_cut[awake] = [own.kept.min(initial=1.0) < 1 for own in found]
        if is_cut.any():
            cut = self.ask(is_cut, CycleShard.proving, [(own,) for own in prices[is_cut]])
            prices[is_cut], proved[is_cut[awake]] = zip(*cut, strict=True)
        self.proof = prices.ravel()
        use, excess_cost = self.use.reshape(-1, 2).copy(), float((paid - least).sum())
        sums = DistanceSums(float(proved.sum() + (prices * self.offset).sum()), 0.0, 1.0)
        return Pricing(use, 0.0, sums, excess_cost, float((on_held - least).sum()), float(total_load.sum()))

    def proved(self, price: Floats, pricing: Pricing) -> tuple[Floats, Pricing]:
        excess_cost = float((self.proof * pricing.load).sum()) - pricing.distance_sums.paid
        return self.proof, pricing._replace(excess_cost=excess_cost)

    def netted(self, price: Floats) -> Floats:
        return self.plan.netted(price.reshape(self.offset.shape)).ravel()

    def columns(self) -> list[ArcColumns]:
        parts = self.pool.inspect(CycleShard.columns, [()] * len(self.pool))
        return [part._replace(row=part.row + at * self.rows) for at, part in enumerate(parts)]
