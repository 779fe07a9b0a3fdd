"""`column-generation` for supply chains. A column is one commodity's flow on one arc.

The engine's shards find the columns, as the arcs of each commodity's cheapest flow, and its limits score the master's
flows and prices. The master is exact, so few commodities and rows that are nearly in conflict do not slow it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from distflow.blocks.cycles.columns import joined_columns
from distflow.blocks.cycles.cycle_shard import CycleShard
from distflow.blocks.pricers.pricer import Tolerances
from distflow.coordinator.column_generation.arc_master import ArcMaster, MasterRows
from distflow.coordinator.column_generation.tuning import TUNING
from distflow.coordinator.engine.chain_scenarios import ChainScenarios
from distflow.coordinator.engine.chains import start_with
from distflow.coordinator.engine.cycle_shards import CycleShards
from distflow.coordinator.engine.limits.bought import BoughtLimits
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.run import Run
from distflow.model.arrays import Floats
from distflow.results.solution import Round, Solution
from distflow.runtime.job import Job


def start(job: Job) -> Run:
    return start_with(job, _ArcGeneration)


class _ArcGeneration:
    def __init__(self, shards: CycleShards | ChainScenarios, limits: PenalizedLimits) -> None:
        self.shards, self.limits = shards, limits
        self.master: ArcMaster | None = None
        self.overload_cost, self.idle_rounds = TUNING.first_arc_overload_cost, 0

    def rounds(self) -> Iterator[Round]:
        shards, limits, tolerances = self.shards, self.limits, Tolerances(TUNING.arc_margin, math.inf)
        limits.begin()
        price: Floats | None = limits.prices()
        while price is not None:
            yield limits.score(price, shards.generate_columns(price, tolerances))
            price = None if limits.has_ended() else self._step()

    def conclude(self) -> Solution:
        return self.limits.conclude()

    def _step(self) -> Floats | None:
        """Solve the master and assign its flow. Returns its prices, unless it has failed or can do no better."""
        shards, limits, parts = self.shards, self.limits, self.shards.columns()
        columns, best = joined_columns(parts), limits.best
        if self.master is None:
            self.master = ArcMaster(_master_rows(shards, limits), shards.vertices, columns)
        self.idle_rounds = self.idle_rounds + 1 if len(columns.owner) == len(self.master) else 0
        if self.idle_rounds >= TUNING.stall_rounds:
            return None
        worth = abs(best.objective) or float((columns.cost * columns.volume).max(initial=0.0)) or 1.0
        if (solution := self.master.solve(columns, worth, self.overload_cost)) is None:
            return None
        if solution.is_overloaded and self.overload_cost < TUNING.most_arc_overload_cost:
            self.overload_cost, self.idle_rounds = self.overload_cost * TUNING.arc_overload_growth, 0
        flows = np.split(solution.flow, np.cumsum([len(part.owner) for part in parts])[:-1])
        shards.pool.scatter(CycleShard.assign, [(own,) for own in flows])
        return limits.adopt(solution.price)


def _master_rows(shards: CycleShards | ChainScenarios, limits: PenalizedLimits) -> MasterRows:
    """`concurrent` buys a multiple of all capacities, and `expansion` the same capacity for a circuit's two edges."""
    scale, offset, limited = limits.capacity, shards.offset.ravel(), limits.limited
    if isinstance(limits, BoughtLimits):
        other, rows = limits.circuits.other, eye_array(len(limits.cost), format="csr")
        grows = np.flatnonzero(limits.can_grow & (other >= np.arange(len(other))))
        gains = kron(np.ones((1, len(limits.has))), (rows[grows] + rows[other[grows]]).sign(), format="csr")
        limit, is_fixed = (
            np.where(limited, limits.has.ravel() - offset, np.inf),
            np.tile(~limits.can_grow, len(limits.has)),
        )
        bought, cost = csr_array(gains.multiply(limits.share.ravel())), limits.circuits.total(limits.cost)[grows]
        return MasterRows(
            limit,
            limits.row_sizes().ravel(),
            limited & is_fixed,
            bought,
            cost,
        )
    if limits.job.settings.spec.scales_limits:
        return MasterRows(0 * scale, scale, ~limited, csr_array(scale[None]), np.ones(1))
    return MasterRows(scale - offset, scale, limited, csr_array((0, len(scale))), np.zeros(0))
