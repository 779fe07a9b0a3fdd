"""What all limits share that the augmented Lagrangian enforces: multipliers, the working set and the best bound.

A row may lack a limit, as when a scenario closes its edge. It then has a limit of 1 and no load.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from distflow.blocks.paths.batch import Pricing
from distflow.blocks.row_costs.row_cost import RowPoint
from distflow.coordinator.driver import gap_plus_overload
from distflow.coordinator.engine.limits.limits import Limits
from distflow.coordinator.engine.schedule import RoundPlan
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.lagrangian import Lagrangian
from distflow.coordinator.multipliers.penalty_update import Residuals, RowPenalties
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.coordinator.shortening import Shortening, Standing, clear_dust
from distflow.coordinator.warm_start import WarmStart
from distflow.model.arrays import Flags, Floats, Ints
from distflow.results.assembly import assemble
from distflow.results.solution import Round, Solution
from distflow.runtime.job import Job


class PenalizedLimits(Limits):
    def __init__(self, job: Job, shards: Shards, start: WarmStart | None, limited: Flags | None = None) -> None:
        super().__init__(job, shards)
        capacity = shards.capacities(job.model.network) if limited is None else 1.0 * limited
        self.limited: Flags = capacity > 0
        """The rows that can have a price."""
        self.capacity = np.where(self.limited, capacity, 1.0)
        self.size = self.capacity * self.limited
        self.rows, self.row_penalties = Lagrangian(self.capacity), RowPenalties(len(self.limited))
        start = start and _with_prices(start, shards.by_row)
        if start is not None and start.price is not None:
            self.rows.start_at(start.price * self.limited)
        self.start = start
        self.is_cold = start is None and not job.is_confined
        """Whether the shards hold no flow yet, and may take any path."""
        self.proof = np.zeros(len(self.limited))
        """The prices behind `best.bound`."""
        self.infeasible = False
        """Whether `proof` is offered as proof that the demands do not fit."""
        self.residual_ratio = TUNING.residual_ratio
        self.idle = np.full(len(self.limited), TUNING.idle_rounds)
        """For each row, the rounds since it last had a claim to be in the working set."""
        self.in_turns, self.updates, self.summed = False, 0, np.zeros(0)
        """`summed` adds up `_iterate` over the `updates` of a round that is averaged."""
        self.sound: tuple[Floats, Floats] | None = None
        """The multipliers and the rows' factors from before the rounds that only make the flow fit."""
        self.shortening: Shortening | None = None
        """Set before the first round, if the shards have route costs."""
        self.best_load, self.best_cost = np.zeros(len(self.limited)), 0.0
        """For a short routing: no less than the best flow's load on each row, and than its route cost."""
        self.standing = Standing(0.0, 0.0, math.inf)

    def score(self, price: Floats, pricing: Pricing) -> Round:
        self.rows.load = pricing.load * self.limited
        if math.isinf(pricing.distance_sums.paid) and not self.job.settings.spec.may_reject:
            self.infeasible = True  # Some pair has no path.
        else:
            self.excess_cost = self._score(price, pricing)
        figures = self.best if self.shortening is None else self.shortening.observe(self.best, self.standing)
        self._weigh_costs()
        return figures

    def residuals(self) -> Residuals:
        overload = max(float((self.rows.load / self.rows.limit).max(initial=0.0)) - 1, 0.0)
        error = gap_plus_overload(self.best) if self.shortening is None else self.shortening.error
        return Residuals(overload, self.excess_cost, error, self.residual_ratio)

    def choose_working_set(self, pricing: Pricing, plan: RoundPlan) -> Ints:
        """The rows that are priced, that equilibration may well fill, or that lately were such."""
        rows = self.rows
        self.updates, self.summed = 0, np.zeros(plan.averaged * len(self._iterate()))
        if not plan.keeps_prices:
            self._put_back()
        elif self.sound is None:
            self.sound = rows.steady_price(), self.row_penalties.factor.copy()
        fraction = min(TUNING.extra_load * plan.pass_multiplier, 1.0) if pricing.total_load else 1.0
        self.idle += 1
        if plan.in_turns and not self.in_turns:  # Any edge may fill in the first round of turns.
            self.idle[:], self.in_turns = TUNING.idle_rounds, True
        may_fill = rows.load + fraction * pricing.max_extra_load > TUNING.nearly_full * self._least_limit()
        self.idle[may_fill | (rows.multiplier + rows.previous > 0)] = 0
        return np.flatnonzero(self.limited & (self.idle <= TUNING.idle_rounds))

    def row_point(self, penalty_scale: float) -> RowPoint:
        self._set_penalty(penalty_scale)
        return self.rows.point(self.shards.working)

    def update(self, change: Floats) -> None:
        self.rows.load[self.shards.working] += change
        self._update_multipliers()
        if len(self.summed):
            self.updates, self.summed = self.updates + 1, self.summed + self._iterate()

    def end_updates(self) -> None:
        if self.updates:
            self._move_to(self.summed / self.updates)
        if not self.is_finishing():  # Otherwise the spoilt prices are the ones to find the columns that are missing.
            self._put_back()

    def adopt(self, price: Floats) -> Floats:
        """Take an exact master's prices as the multipliers. Returns the prices at which to generate columns."""
        self.rows.start_at(self.shards.netted(price))
        return self.rows.multiplier

    def has_ended(self) -> bool:
        return self.infeasible or self.rows.has_run_away()

    def conclude(self) -> Solution:
        if self.job.shortens:
            clear_dust(self.job, self.shards.pool, self.shards.by_edge(self.best_load), self.best)
        return assemble(self.job, self.shards.pool, self.shards.by_edge(self.proof), infeasible=self.infeasible)

    def warm_start(self, penalty_scale: float) -> WarmStart:
        start = WarmStart(self.rows.steady_price(), penalty_scale, self.proof, self.infeasible)
        return _with_prices(start, self.shards.by_edge)

    @abstractmethod
    def _score(self, price: Floats, pricing: Pricing) -> float:
        """Update `best` and `proof`. Returns the flow's relative excess cost."""

    @abstractmethod
    def _set_penalty(self, scale: float) -> None:
        """Set the rows' penalties and limits for the next update."""

    def _update_multipliers(self) -> None:
        rows = self.rows
        rows.update_multipliers()
        self.row_penalties.observe((rows.multiplier - rows.previous) / (rows.penalty * self.capacity))

    def _put_back(self) -> None:
        if self.sound is not None:
            (multiplier, self.row_penalties.factor), self.sound = self.sound, None
            self.rows.start_at(multiplier)

    def _iterate(self) -> Floats:
        """All that an update moves, as one vector."""
        return self.rows.multiplier

    def _move_to(self, iterate: Floats) -> None:
        self.rows.start_at(iterate)

    def _least_limit(self) -> Floats:
        """The lowest that the rows' limits may be before the next pricing, but for a small margin."""
        return self.capacity

    def _is_heavy(self) -> bool:
        """A heavy weight on the costs leaves the pricers no ties. Only the search for a bound then has any to break."""
        return self.shortening is not None and self.shortening.is_heavy

    def _weigh_costs(self) -> None:
        if self.shortening is not None:
            self.shards.weigh_costs(self.shortening.weight, self.shortening.moves_flow)

    def _weighted(self, cost: float) -> float:
        return 0.0 if self.shortening is None else self.shortening.weight * cost

    def _spread(self) -> None:
        self.rows.load = self.shards.spread(np.where(self.limited, self.capacity, np.inf)) * self.limited

    def _capacity_value(self, price: Floats) -> float:
        return float((price * self.size).sum())

    def _congestion(self) -> float:
        return float((self.rows.load / self.capacity).max(initial=0.0))

    def _offer_bound(self, price: Floats, bound: float) -> None:
        if not (bound >= self.best.bound if self.job.settings.maximizes else bound <= self.best.bound):
            self.best, self.proof = self.best._replace(bound=bound), price

    def _keep(self, objective: float, overload: float = 0.0, route_cost: float = 0.0) -> None:
        self.shards.keep()
        self.best_load, self.best_cost = self.rows.load.copy(), route_cost
        self.best = Round(objective, self.best.bound, overload)

    def _with_ties_broken(self, price: Floats, least_value: float) -> Floats:
        """`least_value` stands in for Σ price·capacity while that is 0."""
        fill = np.minimum(self.rows.load / self.rows.limit, 1.0)
        tie = self.limited * np.exp(TUNING.tie_steepness * (fill - 1)) / self.capacity
        value = TUNING.tie_weight * gap_plus_overload(self.best) * (self._capacity_value(price) or least_value)
        tie *= value / (self._capacity_value(tie) or 1.0)
        self.tie_cost = 0.0 if self._is_heavy() else float((tie * self.rows.load).sum())
        return price + tie


def _with_prices(start: WarmStart, convert: Callable[[Floats], Floats]) -> WarmStart:
    """A warm start has prices by edge, and the limits have them by row."""
    price, proof = (None if each is None else convert(each) for each in (start.price, start.proof))
    return start._replace(price=price, proof=proof)
