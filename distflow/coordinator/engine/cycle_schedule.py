"""The schedule of the method of multipliers on held arcs. A pass over the awake arcs is far cheaper than a full one."""

from collections.abc import Iterator
from dataclasses import dataclass

from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Passes
from distflow.coordinator.engine.limits.limits import Limits
from distflow.coordinator.engine.schedule import RoundPlan, Update
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers import tuning as multipliers
from distflow.coordinator.multipliers.penalty_update import PenaltyUpdate


@dataclass
class CycleTuning:
    first_scale: float = 0.12
    """The penalty's scale at first. A low one lets flow move far."""
    ratios: tuple[float, float] = (30.0, 3.0)
    """The penalty is steered towards this ratio of the primal residual to the dual: before the dual is well inside
    the gap, and after."""
    updates: tuple[int, int] = (4, 48)
    pricing_gap: float = 0.45
    growth: float = 1.6
    """A round's updates grow, by up to this factor, while the pricing gap is less than that fraction of the excess."""
    averaged_updates: int = 6
    """Flows and multipliers circle their optimum. A round of this many updates ends at their means."""
    passes: int = 3
    full_every: int = 6
    """An update has that many passes. The first is a full one in a round's first updates, and then in one of these."""
    most_margin: float = 0.04
    """An empty arc is held within twice the error of paying, up to this fraction of a path's length."""
    first_margin: float = 0.5
    """The same at the first pricing. Flow that has nowhere to go would send the first prices far too high."""
    finishing_rounds: int = 3
    finishing_updates: int = 15
    finishing_growth: float = 1.3
    """Once only overload is left, up to so many rounds have up to so many updates, each with this much more penalty."""


TUNING = CycleTuning()


class CycleSchedule:
    def __init__(self, gap: float) -> None:
        self.gap, self.penalty, self.boost = gap, PenaltyUpdate(first=TUNING.first_scale), 1.0
        """`boost` is the factor on the penalty with which a flow is made to fit."""
        self.work, self.update_count = float(TUNING.updates[0]), TUNING.updates[0]
        self.error, self.has_begun, self.is_finishing = 1.0, False, False
        self.finishing_run = 0
        """The rounds in a row that have only made the flow fit."""

    @property
    def penalty_scale(self) -> float:
        return min(self.penalty.scale * self.boost, multipliers.TUNING.penalty_scales[1])

    def plan(self, limits: Limits, pricing: Pricing) -> RoundPlan | None:
        """A round that only made the flow fit says nothing of the penalty or the work."""
        residuals = limits.residuals()
        self.error, ratio = max(residuals.error, residuals.dual), TUNING.ratios[residuals.dual < self.gap / 4]
        self.penalty.observe(residuals._replace(ratio=ratio), steers=not self.is_finishing)
        if self.penalty.has_stalled:
            return None
        if self.has_begun and not self.is_finishing:
            self._size_round(pricing)
        self.has_begun, self.is_finishing = True, limits.is_finishing() and self.finishing_run < TUNING.finishing_rounds
        self.finishing_run, self.boost = (self.finishing_run + 1, self.boost) if self.is_finishing else (0, 1.0)
        self.update_count = TUNING.finishing_updates if self.is_finishing else round(self.work)
        averaged = self.update_count >= TUNING.averaged_updates and not self.is_finishing
        return RoundPlan(averaged, False, self.penalty.pass_multiplier, self.is_finishing)

    def updates(self, limits: Limits, shards: Shards) -> Iterator[Update]:
        for number in range(self.update_count):
            if limits.has_ended() or (self.is_finishing and not limits.is_finishing()):
                return
            self.boost *= TUNING.finishing_growth if self.is_finishing else 1.0
            is_full = self.is_finishing or number < TUNING.updates[0] or number % TUNING.full_every == 0
            full = (is_full, *[False] * (TUNING.passes - 1)) * self.penalty.pass_multiplier
            # Several shards have to agree after each pass.
            yield Update([Passes((each,)) for each in full] if len(shards.pool) > len(shards.awake) else [Passes(full)])

    def tolerances(self) -> Tolerances:
        margin = min(min(2 * self.error, TUNING.most_margin) * self.penalty.pass_multiplier, 1.0)
        margin = margin if self.has_begun else TUNING.first_margin
        return Tolerances(margin, margin)

    def state(self) -> dict[str, float]:
        return {}

    def _size_round(self, pricing: Pricing) -> None:
        """While arcs are missing, more updates only refine prices that the next arcs will upset."""
        (least, most), part = TUNING.updates, TUNING.pricing_gap
        odds = max(pricing.excess_cost - pricing.pricing_gap, 0.0) / max(pricing.pricing_gap, 1e-300)
        factor = min(max((odds * part / (1 - part)) ** 0.4, 1 / TUNING.growth), TUNING.growth)
        self.work = min(max(self.work * factor, least), most)
