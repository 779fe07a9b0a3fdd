"""The schedule of the method of multipliers on held arcs. A pass over the awake arcs is far cheaper than a full one."""

from collections.abc import Iterator
from dataclasses import dataclass

from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Passes
from distflow.coordinator.driver import StallTest
from distflow.coordinator.engine.limits.limits import Limits
from distflow.coordinator.engine.schedule import RoundPlan, Update
from distflow.coordinator.engine.shards import Shards


@dataclass
class CycleTuning:
    first_scale: float = 0.12
    scales: tuple[float, float] = (1e-4, 1e7)
    """The penalty's scale: at first, and its least and most. A low one lets flow move far."""
    ratios: tuple[float, float] = (30.0, 3.0)
    """The penalty is steered towards this ratio of the primal residual to the dual: before the dual is well inside
    the gap, and after."""
    exponent: float = 0.3
    most_factor: float = 1.6
    """Each round multiplies the penalty by that power of how far the ratio is off, up to this factor either way."""
    updates: tuple[int, int] = (4, 48)
    pricing_gap: float = 0.45
    growth: float = 1.6
    """A round's updates grow, by up to this factor, while the pricing gap is less than that fraction of the excess."""
    averaged_updates: int = 6
    """Flows and multipliers circle their optimum. A round of this many updates ends at their means."""
    passes: int = 5
    full_every: int = 6
    """An update has that many passes. The first is a full one in a round's first updates, and then in one of these."""
    most_margin: float = 0.04
    """An empty arc is held within twice the error of paying, up to this fraction of a path's length."""
    finishing_updates: int = 30
    finishing_growth: float = 1.3
    """Once only overload is left, a round has up to that many updates, each with this much more penalty."""
    review_rounds: int = 8
    most_pass_multiplier: int = 32
    """The passes double, up to this many times as many, if that many rounds fail to halve the error."""
    stall_rounds: int = 300
    """A run gives up after this many rounds, or as many as it has had, without a tenth more progress."""


TUNING = CycleTuning()


class CycleSchedule:
    def __init__(self, gap: float) -> None:
        self.gap, self.scale, self.boost = gap, TUNING.first_scale, 1.0
        """`boost` is the factor on the penalty with which a flow is made to fit."""
        self.round, self.error, self.reviewed, self.pass_multiplier = 0, 1.0, float("inf"), 1
        self.work, self.update_count = float(TUNING.updates[0]), TUNING.updates[0]
        self.is_finishing, self.stall_test = False, StallTest(0.9, TUNING.stall_rounds, growth=1)

    @property
    def penalty_scale(self) -> float:
        return min(self.scale * self.boost, TUNING.scales[1])

    def plan(self, limits: Limits, pricing: Pricing) -> RoundPlan | None:
        primal, dual, error, _ = limits.residuals()
        self.round, self.error = self.round + 1, max(error, dual)
        if self.stall_test.has_stalled(self.round, error):
            return None
        if self.round > 1 and not self.is_finishing:
            self._steer(primal, dual)
            self._size_round(pricing)
        if self.round % TUNING.review_rounds == 0:
            self._review(error)
        self.is_finishing, self.boost = limits.is_finishing() and not self.is_finishing, 1.0  # Never twice in a row.
        self.update_count = TUNING.finishing_updates if self.is_finishing else round(self.work)
        averaged = self.update_count >= TUNING.averaged_updates and not self.is_finishing
        return RoundPlan(averaged, False, self.pass_multiplier, self.is_finishing)

    def updates(self, limits: Limits, shards: Shards) -> Iterator[Update]:
        for number in range(self.update_count):
            if limits.has_ended() or (self.is_finishing and not limits.is_finishing()):
                return
            self.boost *= TUNING.finishing_growth if self.is_finishing else 1.0
            is_full = self.is_finishing or number < TUNING.updates[0] or number % TUNING.full_every == 0
            full = (is_full, *[False] * (TUNING.passes - 1)) * self.pass_multiplier
            # Several shards have to agree after each pass.
            yield Update([Passes((each,)) for each in full] if len(shards.pool) > len(shards.awake) else [Passes(full)])

    def tolerances(self) -> Tolerances:
        margin = min(min(2 * self.error, TUNING.most_margin) * self.pass_multiplier, 1.0)
        return Tolerances(margin, margin)

    def state(self) -> dict[str, float]:
        return {}

    def _steer(self, primal: float, dual: float) -> None:
        """A higher penalty removes overload, but slows the fall of the excess cost."""
        ratio, most = TUNING.ratios[dual < self.gap / 4], TUNING.most_factor
        factor = (primal / (ratio * dual)) ** TUNING.exponent if dual > 0 else most
        self.scale = min(max(self.scale * min(max(factor, 1 / most), most), TUNING.scales[0]), TUNING.scales[1])

    def _size_round(self, pricing: Pricing) -> None:
        """While arcs are missing, more updates only refine prices that the next arcs will upset."""
        (least, most), part = TUNING.updates, TUNING.pricing_gap
        odds = max(pricing.excess_cost - pricing.pricing_gap, 0.0) / max(pricing.pricing_gap, 1e-300)
        factor = min(max((odds * part / (1 - part)) ** 0.4, 1 / TUNING.growth), TUNING.growth)
        self.work = min(max(self.work * factor, least), most)

    def _review(self, error: float) -> None:
        if error > self.reviewed / 2:
            self.pass_multiplier = min(2 * self.pass_multiplier, TUNING.most_pass_multiplier)
        elif error < self.reviewed / 10:
            self.pass_multiplier = max(self.pass_multiplier // 2, 1)
        self.reviewed = error
