"""What a schedule is: the part that decides how much work each round gets."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from distflow.blocks.paths.batch import Pricing
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Passes
from distflow.coordinator.engine.shards import Shards

if TYPE_CHECKING:
    from distflow.coordinator.engine.limits.limits import Limits


class RoundPlan(NamedTuple):
    averaged: bool = False
    """Whether the round ends at the mean of its flows and multipliers, and not at the last."""
    in_turns: bool = False
    """Whether the batches find their new paths one after another, between the updates."""
    pass_multiplier: int = 1
    """Above 1 while the run is circling."""
    keeps_prices: bool = False
    """Whether the round only makes the flow fit. Its steep penalties spoil the multipliers, which are then put back."""


class Update(NamedTuple):
    """The work between two updates of the multipliers."""

    exchanges: Sequence[Passes]
    turn: int | None = None
    """The batch that finds new paths first."""


class Schedule(Protocol):
    @property
    def penalty_scale(self) -> float: ...

    def plan(self, limits: "Limits", pricing: Pricing) -> RoundPlan | None:
        """The next round, from what the last has scored. None if the run has stalled."""

    def updates(self, limits: "Limits", shards: Shards) -> Iterator[Update]:
        """The updates of the round that has been planned. Each may depend on how the one before went."""

    def tolerances(self) -> Tolerances:
        """For the next paths."""

    def state(self) -> dict[str, float]:
        """What a result's summary keeps for a warm start."""
