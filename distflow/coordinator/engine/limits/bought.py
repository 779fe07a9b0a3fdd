"""Limits that can be bought: one plan of added capacity for all scenarios. docs/theory/expansion.md explains it.

There is a row for each edge in each scenario, whose limit is the scenario's share of the edge's capacity plus what is
added. A circuit's two edges gain the same. Arrays with two axes have a line for each scenario. After the network's
edges come a supply chain's least loads and shared limits, which cannot grow.
"""

import math

import numpy as np

from distflow.blocks.paths.batch import Pricing
from distflow.coordinator.driver import gap_plus_overload
from distflow.coordinator.engine.limits.obstacles import TOP_FRACTIONS, Obstacles
from distflow.coordinator.engine.limits.penalized import PenalizedLimits
from distflow.coordinator.engine.schedule import RoundPlan
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.penalty_update import Residuals
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.jit.compiler import lean
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.certificate import PROOF_MARGIN
from distflow.model.flows.dust import DUST_SHARE
from distflow.model.settings import CAPACITY_TOLERANCE
from distflow.results.chain_plans import ChainPlan
from distflow.results.expansion import Expansion
from distflow.results.solution import Round, Solution, is_solved
from distflow.runtime.job import Job

_ROUNDING = 1e-13


class BoughtLimits(PenalizedLimits):
    FIXED = ("expansion", "plan", "circuits", "share", "room")

    clears_dust = True
    """Whether a few more rounds follow a plan that closes the gap, if some of its additions are dust."""

    def __init__(self, job: Job, shards: Shards, expansion: Expansion, plan: ChainPlan | None = None) -> None:
        """With a `plan`, the commodities are each a min-cost flow."""
        capacity, self.edges, self.plan = job.model.network.capacity, len(expansion.cost), plan
        others = np.zeros((len(expansion.lost), 0)) if plan is None else plan.has[:, self.edges :]
        self.expansion, self.cost = expansion, np.append(expansion.cost, np.full(others.shape[1], np.inf))
        limited = np.hstack([expansion.is_open & np.isfinite(capacity) & (expansion.cost > 0), others > 0])
        super().__init__(job, shards, None, limited.ravel())  # Capacity that is free is no limit.
        self.has = np.hstack([np.tile(np.where(np.isfinite(capacity), capacity, 0.0), (len(others), 1)), others])
        self.room = np.inf if plan is None else TUNING.room_share * plan.bounds.room
        """The most margin below each limit."""
        self.circuits, self.share = expansion.circuits.padded(len(self.cost)), np.ones(limited.shape)
        self.share[:, : self.edges] = expansion.share[:, None]
        self.has *= self.share
        self.can_grow, self.load = np.isfinite(self.cost), np.zeros(limited.shape)
        paid = self.cost[self.can_grow & (self.cost > 0)]
        self.unit = np.where(self.can_grow, self.cost, float(np.median(paid)) if len(paid) else 1.0)
        self.unit = self.unit if plan is None else self.unit / plan.bounds.unit
        fraction = max(TUNING.typical_plan_price, 1 / len(limited))
        self.typical_price = np.tile(fraction * np.where(self.unit > 0, self.unit, 1.0), len(limited))
        self.added, self.margin, self.least_size = np.zeros((3, len(self.cost)))
        self.obstacles, self.best = Obstacles(shards, limited & ~self.can_grow, self.has), Round(math.nan, 0.0)
        self.is_hopeless = job.settings.failures is None and expansion.lost[0].loss.cut_off > 0
        self.pass_multiplier, self.residual_ratio = 1, TUNING.plan_residual_ratio
        self.round = self.waited = self.clearing = self.specks = 0
        """`specks` counts the additions of the best plan that are dust."""
        self.primal_residual = self.dual_residual = 0.0
        if expansion.first_prices:
            none = np.zeros(self.edges if plan is None else plan.bounds.places)
            prices = (expansion.first_prices.get(number, none) for number in expansion.numbers)
            price = [own[: self.edges].clip(0) if plan is None else plan.bounds.by_row(own) for own in prices]
            self.rows.start_at(self._affordable(np.array(price)).ravel())

    def begin(self) -> None:
        pass

    def start_from_bottlenecks(self, price: Floats, ratio_factor: float) -> None:
        """For one scenario, from the prices of its concurrent flow. The highest mark the edges that will grow.

        Those edges often form a cut. Equal prices on the cut then prove at once what the multipliers only approach.
        `ratio_factor` multiplies the residual ratio; see `slight_excess` in the tuning.
        """
        if not (price := price * self.limited).any():
            return
        self.residual_ratio *= ratio_factor
        self.rows.start_at(self._affordable(self._by_scenario(price / (TUNING.growing_price * price.max()))).ravel())
        for is_cut in (price >= fraction * price.max() for fraction in TOP_FRACTIONS[:2]):
            cut = self._affordable(self._by_scenario(is_cut * self.unit[is_cut].min())).ravel()
            self._offer_prices(cut, self.shards.distance_sums(cut).paid)

    def prices(self) -> Floats:
        """The first paths are the cheapest to build. Later, small prices break ties towards empty edges."""
        rows, shards, is_edge = self.rows, self.shards, np.arange(len(self.cost)) < self.edges
        if not self.round:
            weight = (TUNING.warm_plan_cost if rows.multiplier.any() else 1.0) / len(self.load)
            return self._offered(self._by_scenario(rows.multiplier) + weight * self.unit * is_edge)
        shards.awake = shards.awake | self._is_pressed()
        size, is_awake = self.row_sizes(), shards.awake[:, None]
        fill = np.minimum(self.load / size, 1.0)
        tie = (self._is_live() & is_edge) * np.exp(TUNING.tie_steepness * (fill - 1)) / size
        tie *= TUNING.tie_weight * gap_plus_overload(self.best) * self._worth() / (float((tie * size).sum()) or 1.0)
        return self._offered(self._by_scenario(rows.steady_price()) * is_awake + tie)

    def adopt(self, price: Floats) -> Floats:
        return super().adopt(self._offered(self._by_scenario(price)))

    def score(self, price: Floats, pricing: Pricing) -> Round:
        """The plan is not final while dust is being cleared out of it, so its cost is then not given."""
        self.load, self.round = self._by_scenario(pricing.load).copy(), self.round + 1
        super().score(price, pricing)
        self.obstacles.seek(self._by_scenario(self.rows.steady_price()), self.load)
        if self.best.bound > self.best.objective:
            # Under a vast overload, the multipliers chase the flow from path to path, and leave one free each time.
            self.obstacles.seek(self._by_scenario(self.proof), self.load)
        self.infeasible = self.obstacles.is_complete(self.load) or self.is_hopeless
        self.clearing += is_solved(self.best, self.job.settings)
        most = self.clears_dust * max(TUNING.clearing_rounds, TUNING.clearing_fraction * self.round)
        is_clearing = self.specks and 0 < self.clearing <= most
        return self.best._replace(objective=math.nan) if is_clearing else self.best

    def residuals(self) -> Residuals:
        error = gap_plus_overload(self.best)
        return Residuals(self.primal_residual, self.dual_residual, error, self.residual_ratio)

    def choose_working_set(self, pricing: Pricing, plan: RoundPlan) -> Ints:
        """A scenario that fits and has no price rests, until the plan shrinks below its loads."""
        self.shards.awake, self.ceiling = self.shards.awake & self._is_pressed(), self.rows.ceiling(self.typical_price)
        working, self.pass_multiplier = super().choose_working_set(pricing, plan), plan.pass_multiplier
        return working[self._is_live().ravel()[working]]

    def update(self, change: Floats) -> None:
        super().update(change)
        self.load.ravel()[self.shards.working] += change

    def conclude(self) -> Solution:
        is_possible = not (self.is_hopeless or self.obstacles.price.any())
        price = self._by_scenario(self.proof) if is_possible else self.obstacles.price
        return (self.plan or self.expansion).solution(self.shards.pool, price, is_possible)

    def row_sizes(self) -> Floats:
        """What each row's overload is a fraction of."""
        size = np.maximum(self.has + self.share * self.added, self.least_size)
        return np.where(size > 0, size, 1.0)

    def _score(self, price: Floats, pricing: Pricing) -> float:
        price, pricing = self.shards.proved(price, pricing)
        paid = pricing.distance_sums.paid
        self._offer_prices(price, paid)
        overload = self._offer_plan()
        if self.round == 1:
            load = self.load[:, : self.edges]
            self.least_size = (
                TUNING.least_plan_size * self.can_grow * (float(load[load > 0].mean()) if load.any() else 1.0)
            )
            lacking = self.circuits.most(((self.load - self.has) / self.share).max(axis=0))
            self.added = np.where(self.can_grow, np.maximum(lacking, 0.0) / 2, 0.0)
        over = np.maximum(self._by_scenario(self.rows.load) - self._limit(), 0.0)
        unbought = float((self.unit * (over.max(axis=0) * self.can_grow)).sum()) / self._worth()
        self.primal_residual = max(unbought, float((over / self.row_sizes())[:, ~self.can_grow].max(initial=0.0)))
        self.dual_residual = pricing.excess_cost / self._worth()
        self._choose_margin(overload)
        return max(pricing.excess_cost / (paid or 1.0), 0.0)

    def _offer_prices(self, price: Floats, paid: float) -> None:
        if (bound := paid - float((price * self.has.ravel()).sum())) > PROOF_MARGIN * paid:
            self._offer_bound(price, bound)

    def _offer_plan(self) -> float:
        """Keep the plan that the loads call for, if it is the best so far. Returns its overload."""
        expansion = self.expansion
        added, objective, overload = expansion.plan_for(self.load[:, : self.edges])
        overload = float(((self.load - self.has) / self.row_sizes())[:, self.edges :].max(initial=overload))
        offer = Round(objective, self.best.bound, overload)
        specks = int((expansion.dust(added) & (expansion.cost > 0)).sum())
        if math.isnan(self.best.objective) or self._rank(offer, specks) < self._rank(self.best, self.specks):
            self._keep(offer.objective, offer.overload)
            self.specks = specks
        return overload

    def _rank(self, figures: Round, specks: int) -> tuple[float, float, float]:
        """Among plans that close the gap, the better has less dust."""
        dust = specks if is_solved(figures, self.job.settings) else math.inf
        return max(figures.overload, CAPACITY_TOLERANCE), dust, figures.objective

    def _choose_margin(self, overload: float) -> None:
        """Aim below the capacity of the edges that the flow must fit as they are."""
        best, gap, has = self.best, self.job.settings.gap, self.has[0]
        must_fit = ~self.can_grow | (best.bound <= 0)  # Until a bound shows otherwise, nothing may need adding.
        if is_solved(best, self.job.settings):  # Loads that circle an edge's capacity would call for dust.
            must_fit |= self.added <= DUST_SHARE * has
        self.waited += best.bound <= 0 or (overload > CAPACITY_TOLERANCE and self.dual_residual < gap)
        allowance = TUNING.margin_cost * gap * best.bound if best.bound > 0 else math.inf
        value = float((self._by_scenario(self.rows.multiplier).sum(axis=0)[must_fit] * has[must_fit]).sum())
        decay = TUNING.margin_decay ** max(self.waited - TUNING.margin_rounds, 0)
        self.margin = must_fit * (decay * (min(allowance / value, TUNING.most_margin) if value else 0.0))

    def _set_penalty(self, scale: float) -> None:
        rows = self.rows
        rows.load, rows.limit = (self.load * self._is_live()).ravel(), self._limit().ravel()
        steepness = rows.steepness(self.typical_price)
        rows.set_penalty(scale * self.row_penalties.factor, steepness, self.row_sizes().ravel())

    def _update_multipliers(self) -> None:
        """First, each circuit's added capacity is set so that its prices, times their shares, add up to its cost."""
        rows, before = self.rows, self.row_penalties.factor.copy()
        slope = self._by_scenario(rows.penalty) * self.share**2
        height = self._by_scenario(rows.unclipped_price()) * self.share + slope * self.added
        _least_added(height, slope, self.circuits.total(self.cost), self.circuits.other, self.added)
        rows.limit, self.capacity = self._limit().ravel(), self.row_sizes().ravel()
        super()._update_multipliers()
        rows.multiplier = np.minimum(self.shards.netted(rows.multiplier), self.ceiling)
        factor, pace = self.row_penalties.factor, TUNING.plan_row_pace / self.pass_multiplier
        changed = np.flatnonzero(factor != before)
        factor[changed] = before[changed] * (factor[changed] / before[changed]) ** pace

    def _iterate(self) -> Floats:
        return np.append(self.rows.multiplier, self.added)

    def _move_to(self, iterate: Floats) -> None:
        multiplier, self.added = np.split(iterate, [self.load.size])
        self.rows.start_at(multiplier)

    def _least_limit(self) -> Floats:
        return self._limit().ravel()

    def _by_scenario(self, values: Floats) -> Floats:
        return values.reshape(self.load.shape)

    def _limit(self) -> Floats:
        return self.has - np.minimum(self.has * self.margin, self.room) + self.share * self.added

    def _is_live(self) -> Flags:
        """The rows that can have a price now."""
        return self._by_scenario(self.limited) & self.shards.awake[:, None]

    def _is_pressed(self) -> Flags:
        """The scenarios that bind: they have a price or do not fit the plan, and are not proved never to fit."""
        is_tight = (self._by_scenario(self.rows.multiplier + self.rows.previous) > 0) | (self.load > self._limit())
        return np.asarray((self._by_scenario(self.limited) & is_tight).any(axis=1) & ~self.obstacles.price.any(axis=1))

    def _offered(self, price: Floats) -> Floats:
        return self._affordable(self._by_scenario(self.shards.netted(price.ravel()))).ravel()

    def _affordable(self, price: Floats) -> Floats:
        """The prices, scaled down on each circuit where they add up to more than its expansion cost."""
        price = price * self._by_scenario(self.limited)
        total = self.circuits.total((price * self.share).sum(axis=0))
        most = self.circuits.total(self.cost) * (1 - _ROUNDING)
        return price * np.divide(most, total, out=np.ones(len(total)), where=total > most)

    def _worth(self) -> float:
        """The scale against which errors count: the plan's cost or, while that is 0, the value of the prices."""
        if self.best.objective:
            return self.best.objective
        size = self.row_sizes()
        return float((self.rows.multiplier * size.ravel()).sum()) or float((self.unit * size[0]).sum()) or 1.0


@lean
def _least_added(height: Floats, slope: Floats, cost: Floats, other: Ints, added: Floats) -> None:
    """For each circuit, the least z ≥ 0 with Σ max(0, height − z·slope) ≤ cost, by Newton's method from the left."""
    for edge in range(len(cost)):
        added[edge] = added[other[edge]] if other[edge] < edge else 0.0
        while other[edge] >= edge:
            above, steepness = -cost[edge], 0.0
            for own in range(edge, other[edge] + 1, max(other[edge] - edge, 1)):
                for at in range(len(height)):
                    if height[at, own] > added[edge] * slope[at, own]:
                        above, steepness = above + height[at, own], steepness + slope[at, own]
            if not (steepness > 0 and above / steepness > added[edge]):
                break
            added[edge] = above / steepness
