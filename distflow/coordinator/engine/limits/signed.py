"""Limits on rows of either sign: capacities, least loads, and limits that edges share."""

import math
from typing import Any

import numpy as np

from distflow.blocks.paths.batch import Pricing
from distflow.coordinator.engine.cycle_shards import CycleShards
from distflow.coordinator.engine.limits.fixed import FixedLimits
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.engine.schedule import RoundPlan
from distflow.coordinator.multipliers.penalty_update import Residuals
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.coordinator.warm_start import WarmStart
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.certificate import proves_infeasible
from distflow.model.problems import MIN_COST
from distflow.runtime.job import Job


class SignedLimits(FixedLimits):
    """Fixed limits, whose prices may pay for flow. Such prices are cut before they serve as a proof."""

    shards: CycleShards
    typical_price: Any
    """From the first round on, one for each row."""

    def __init__(self, job: Job, shards: CycleShards, start: WarmStart | None) -> None:
        super().__init__(job, shards, start)
        self.unit = shards.chain.bounds.unit

    def begin(self) -> None:
        """A warm start begins with the flow that is cheapest at its prices."""
        if self.start is not None and self.start.price is not None:
            price = self.start.price
            if price[self.shards.chain.bounds.is_paying].any():
                price, _ = self.shards.proving(price, True)
            self.rows.start_at(price)
            self.shards.adopts = True

    def prices(self) -> Floats:
        return self.shards.netted(super().prices())

    def residuals(self) -> Residuals:
        """A priced row that is short of its limit counts too, by its share of the prices."""
        rows, residuals = self.rows, super().residuals()
        slack = float((rows.multiplier * np.abs(rows.limit - rows.load)).sum())
        return residuals._replace(primal=max(residuals.primal, slack / (self._capacity_value(rows.multiplier) or 1.0)))

    def choose_working_set(self, pricing: Pricing, plan: RoundPlan) -> Ints:
        self.ceiling = self.rows.ceiling(self.typical_price)
        return super().choose_working_set(pricing, plan)

    def _score(self, price: Floats, pricing: Pricing) -> float:
        excess_cost = super()._score(*self.shards.proved(price, pricing))
        self.typical_price = self.typical_price / self.unit
        return excess_cost

    def _update_multipliers(self) -> None:
        super()._update_multipliers()
        self.rows.multiplier = np.minimum(self.shards.netted(self.rows.multiplier), self.ceiling)

    def _set_penalty(self, scale: float) -> None:
        super()._set_penalty(scale)
        self.rows.limit = np.maximum(self.rows.limit, self.capacity - TUNING.room_share * self.shards.chain.bounds.room)

    def _try_refuting(self, price: Floats) -> None:
        price, sums = self.shards.proving(price, False)
        if proves_infeasible(sums, self._capacity_value(price)):
            self.infeasible, self.proof = True, price


class ElasticLimits(PenalizedLimits):
    """Limits that give way, for the least sum of the rows' relative overloads. A bound above 0 proves that none fits.

    A row's price stops at 1 over its limit. From there on, the limit follows the load.
    """

    shards: CycleShards

    def begin(self) -> None:
        self.added = np.zeros(len(self.capacity))

    def prices(self) -> Floats:
        return self.shards.netted(self.rows.steady_price())

    def _score(self, price: Floats, pricing: Pricing) -> float:
        price, pricing = self.shards.proved(price, pricing)
        self._offer_bound(price, MIN_COST.bound(pricing.distance_sums, self._capacity_value(price)))
        overload = float(np.maximum(self.rows.load / self.capacity - 1, 0.0).sum())
        if math.isnan(self.best.objective) or overload < self.best.objective:
            self._keep(overload)
        needless = float(self.added @ np.maximum(1 / self.capacity - price, 0.0))  # Given way, but not worth it.
        return (pricing.excess_cost + needless) / (self._capacity_value(price) or 1.0)

    def _set_penalty(self, scale: float) -> None:
        steepness = self.row_penalties.factor * self.rows.steepness(TUNING.typical_plan_price / self.capacity)
        self.rows.set_penalty(scale, steepness, self.capacity)
        self.rows.limit = self.capacity + self.added

    def _update_multipliers(self) -> None:
        rows = self.rows
        self.added = np.maximum(self.added + (rows.unclipped_price() - 1 / self.capacity) / rows.penalty, 0.0)
        rows.limit = self.capacity + self.added
        super()._update_multipliers()
