"""One record for each problem. Code asks the record what a problem is like, and does not test its name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Shape = Literal["pairs", "commodities", "plain", "single", "lossy", "program"]
"""pairs: only `demands`. commodities: also `supplies` and `commodity_edges`. single: one commodity, which may
have lower bounds and negative costs. lossy: the same with gains. program: a matrix instead of a network."""


GAP, ROAD_GAP = 1e-4, 1e-6
"""The default gaps. On roads the objective is flat near its minimum, so the flows and the total time are far less
certain than it is. At the wider gap, their noise can be larger than the effect of a project."""


class DistanceSums(NamedTuple):
    """What the bounds need to know about some pairs' shortest distances."""

    paid: float
    """Σ demand·distance over the capped pairs; inf if no path joins one that has demand."""
    surplus: float
    """Σ demand·max(0, value − distance) over the capped pairs."""
    stretch: float
    """The least factor of at least 1 on the lengths that puts every uncapped pair's distance at its value."""


@dataclass(frozen=True)
class Problem:
    name: str
    objective: str
    """What its objective is called."""
    shapes: tuple[Shape, ...]
    """An instance must have one of these."""
    maximizes: bool = False
    uses_costs: bool = False
    """Whether the objective counts the edges' costs."""
    may_reject: bool = False
    """Whether a demand is only the most to route, and so may be inf."""
    scales_limits: bool = False
    """Whether the objective is the factor by which the limits must be multiplied."""
    may_overload: bool = False
    """Whether `--overload` and `--budget` apply."""
    takes_failures: bool = False
    """Whether `--failures` applies."""
    has_delays: bool = False
    """Whether an edge's time rises with its load, and its capacity is no limit."""
    is_tolled: bool = False
    """Whether each trip also pays for the delay that it causes to the others."""
    adds_capacity: bool = False
    """Whether it buys capacity at the edges' `expansion_cost`: one plan for all the scenarios."""
    gap: float = GAP
    """The default of `--gap`."""
    bound: Callable[[DistanceSums, float], float] = lambda *_: math.nan
    """What edge prices prove for pairs, from the distances and Σ price·capacity. docs/certificates.md derives it."""

    @property
    def is_program(self) -> bool:
        return "program" in self.shapes

    @property
    def has_two_stages(self) -> bool:
        """First the most that can arrive, and then its least cost."""
        return self.may_reject and self.uses_costs


def _least_cost(sums: DistanceSums, capacity_value: float) -> float:
    return sums.paid - capacity_value


def _least_congestion(sums: DistanceSums, capacity_value: float) -> float:
    return sums.paid / capacity_value if capacity_value > 0 else 0.0


def _most_value(sums: DistanceSums, capacity_value: float) -> float:
    """Proved by the prices times `sums.stretch`."""
    return sums.stretch * capacity_value + sums.surplus if math.isfinite(sums.stretch) else math.inf


MIN_COST = Problem(
    "min-cost",
    "cost",
    ("commodities", "lossy"),
    uses_costs=True,
    may_overload=True,
    takes_failures=True,
    bound=_least_cost,
)
CONCURRENT = Problem(
    "concurrent", "congestion", ("commodities",), scales_limits=True, takes_failures=True, bound=_least_congestion
)
MAX_FLOW = Problem(
    "max-flow",
    "value",
    ("commodities", "lossy"),
    maximizes=True,
    may_reject=True,
    takes_failures=True,
    bound=_most_value,
)
FAIR = Problem("fair", "mean rate", ("pairs",), maximizes=True, may_reject=True, takes_failures=True)
MIN_COST_MAX_FLOW = Problem("min-cost-max-flow", "cost", ("lossy",), uses_costs=True, may_reject=True)
EQUILIBRIUM = Problem("equilibrium", "objective", ("pairs",), uses_costs=True, has_delays=True, gap=ROAD_GAP)
SYSTEM_OPTIMUM = Problem(
    "system-optimum", "total time", ("pairs",), uses_costs=True, has_delays=True, is_tolled=True, gap=ROAD_GAP
)
EXPANSION = Problem("expansion", "cost", ("pairs",), takes_failures=True, adds_capacity=True)
PACKING = Problem("packing", "value", ("program",), maximizes=True)
COVERING = Problem("covering", "cost", ("program",))
MIXED = Problem("mixed", "ratio", ("program",), scales_limits=True)

PROBLEMS = {
    each.name: each
    for each in (
        MIN_COST,
        CONCURRENT,
        MAX_FLOW,
        FAIR,
        MIN_COST_MAX_FLOW,
        EQUILIBRIUM,
        SYSTEM_OPTIMUM,
        EXPANSION,
        PACKING,
        COVERING,
        MIXED,
    )
}
