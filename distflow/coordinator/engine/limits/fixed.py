"""Fixed limits that all the demand must fit, at the least cost."""

import math

import numpy as np

from distflow.blocks.paths.batch import Pricing
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.coordinator.warm_start import WarmStart
from distflow.model.arrays import Floats
from distflow.model.flows.certificate import PROOF_MARGIN, proves_infeasible
from distflow.model.problems import MIN_COST
from distflow.model.result import relative_gap
from distflow.results.solution import Round
from distflow.runtime.job import Job


class FixedLimits(PenalizedLimits):
    unit: Floats | float = 1.0
    """What a unit of flow on one of a row's edges typically adds to the row."""

    def __init__(self, job: Job, shards: Shards, start: WarmStart | None) -> None:
        super().__init__(job, shards, start)
        cost = job.model.network.cost
        paid = cost[cost > 0]
        self.usual_cost = float(np.minimum(cost, 10 * np.median(paid)).mean()) if len(paid) else 1.0
        """The mean of the edges' costs, each cut off so that a few prohibitive ones do not set the scale."""
        self.least_cost, self.typical_price = float(paid.min(initial=self.usual_cost)), self.usual_cost
        self.total_load = 0.0
        self.allowance = 0.0
        """What the margin below the capacities may cost."""
        self.waited = 0
        """The rounds in which overload was all that was left."""
        self.is_close = False
        self.tested_overload, self.tested_value = math.inf, 0.0

    def begin(self) -> None:
        """Prices that proved that the demands did not fit before may well prove it again."""
        if self.start is not None and self.start.refutes and self.start.proof is not None:
            self._try_refuting(self.start.proof * self.limited)
        elif self.start is not None and self.start.proof is not None:
            price = self.start.proof * self.limited
            self._offer_bound(price, MIN_COST.bound(self.shards.distance_sums(price), self._capacity_value(price)))

    def prices(self) -> Floats:
        return self.rows.steady_price()

    def is_finishing(self) -> bool:
        return self.is_close and self._congestion() > 1 + self.job.settings.allowed_overload

    def is_crowded(self) -> bool:
        return bool(np.maximum(self.rows.load - self.capacity, 0.0).sum() > TUNING.crowded * self.total_load)

    def release_best(self) -> bool:
        """A flow that does not fit is not worth keeping: the round's own takes its place."""
        if is_released := self.best.overload > self.job.settings.allowed_overload:
            self.best = self.best._replace(objective=math.nan)
        return is_released

    def _score(self, price: Floats, pricing: Pricing) -> float:
        settings, allowed, paid = self.job.settings, self.job.settings.allowed_overload, abs(pricing.distance_sums.paid)
        if not self.infeasible:
            self._offer_bound(price, MIN_COST.bound(pricing.distance_sums, self._capacity_value(price)))
        flow = Round(pricing.cost, math.nan, max(self._congestion() - 1, 0.0))
        if math.isnan(self.best.objective) or self._rank(flow) < self._rank(self.best):
            self._keep(flow.objective, flow.overload)
        self.total_load = pricing.total_load
        self.typical_price = min(
            self.usual_cost, TUNING.most_typical_cost * (paid / (self.total_load or 1.0)) or self.least_cost
        )
        excess_cost, fits = pricing.excess_cost / (paid or 1.0), self.best.overload <= allowed
        early, late, fitted = TUNING.min_cost_residual_ratios
        self.residual_ratio = fitted if fits else early if excess_cost > settings.gap / 4 else late
        if excess_cost > TUNING.rough_excess_cost and self._is_dominated_by_prices():
            self.residual_ratio = min(self.residual_ratio, TUNING.crowded_residual_ratio)
        self._choose_margin(flow, excess_cost)
        if not (fits or self.infeasible):
            self._test_feasibility(price)
        self.infeasible |= settings.budget is not None and self.best.bound > settings.budget * (1 + PROOF_MARGIN)
        return excess_cost

    def _is_dominated_by_prices(self) -> bool:
        return self._capacity_value(self.proof) > TUNING.crowded_price_multiple * abs(self.best.bound)

    def _rank(self, flow: Round) -> tuple[float, float]:
        """Under a huge price, even an overload within the tolerance can put the cost well below the bound."""
        aim = self.best.bound if self.job.settings.budget is None else 0.0
        return max(flow.overload, self.job.settings.allowed_overload), abs(flow.objective - aim)

    def _choose_margin(self, flow: Round, excess_cost: float) -> None:
        settings, allowed = self.job.settings, self.job.settings.allowed_overload
        excess_cost *= self.sound is None  # At spoilt prices it says nothing of the flow.
        is_near = max(relative_gap(flow.objective, self.best.bound), excess_cost / 2) < settings.gap
        self.is_close = is_near and allowed < self.best.overload < TUNING.most_margin
        if flow.overload > allowed and excess_cost < settings.gap:
            self.waited += self.residuals().primal < 10 * TUNING.most_margin
        slack = settings.gap * abs(flow.objective) if settings.budget is None else settings.budget - self.best.bound
        self.allowance = (
            TUNING.margin_cost * max(slack, 0) * TUNING.margin_decay ** max(self.waited - TUNING.margin_rounds, 0)
        )

    def _set_penalty(self, scale: float) -> None:
        rows = self.rows
        steepness = self.row_penalties.factor * rows.steepness(self.typical_price)
        rows.set_penalty(scale, steepness, self.capacity)
        # A margin of 1/steepness raises every unclipped price alike. Cheap edges, which converge last, get the
        # most, and on a cut that must be exactly full the margin only lifts all the prices together.
        steepness = steepness * self.unit
        unit_cost = self._capacity_value(rows.multiplier / steepness)
        margin = np.minimum(self.allowance / unit_cost / steepness, TUNING.most_margin) if unit_cost else 0.0
        rows.limit = self.capacity * (1 - margin)

    def _test_feasibility(self, price: Floats) -> None:
        """Prices that grow while the overload stays come to prove infeasibility.

        A search with no costs has nothing to guide it, and can take as long as many rounds. So each test waits until
        the prices have doubled.
        """
        capacity_value = self._capacity_value(price)
        if self.best.overload < 0.8 * self.tested_overload or not self.tested_value:
            self.tested_overload, self.tested_value = self.best.overload, capacity_value
        elif capacity_value > 2 * self.tested_value and (price * self.rows.load).sum() > capacity_value:
            self.tested_value = capacity_value
            self._try_refuting(price)

    def _try_refuting(self, price: Floats) -> None:
        if proves_infeasible(self.shards.distance_sums(price, with_costs=False), self._capacity_value(price)):
            self.infeasible, self.proof = True, price
