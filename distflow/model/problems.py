"""One record for each problem. Code asks the record what a problem is like, and does not test its name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Shape = Literal["pairs", "layers", "commodities", "chain", "plain", "single", "lossy", "program"]
"""What a method can take.

- pairs: only `demands`.
- layers: also commodities' own costs and closed edges.
- commodities: `demands`, `supplies` and all of `commodity_edges`.
- chain: also sizes, least loads, shared limits, and costs and penalties on supplies and demands.
- single: one commodity, which may have lower bounds and negative costs. plain: only a source and a sink.
- lossy: one commodity with gains.
- program: a matrix instead of a network.
"""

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
    cost: Literal["none", "linear", "delay", "marginal delay"] = "none"
    """What load on an edge costs. With a marginal delay, each trip also pays for the delay that it causes to others."""
    utility: Literal["all", "linear", "logarithmic"] = "all"
    """What a routed unit is worth, unless all demand must be routed."""
    limits: Literal["fixed", "scaled", "bought", "none"] = "fixed"
    """The capacities are as given; or times a factor, which is the objective; or can be raised at a cost."""
    maximizes: bool = False
    gap: float = GAP
    """The default of `--gap`."""
    has_blocks: bool = False
    """Whether it is any linear program, whose rows are shared or belong to a block."""
    bound: Callable[[DistanceSums, float], float] = lambda *_: math.nan
    """What edge prices prove for pairs, from the distances and Σ price·capacity. docs/certificates.md derives it."""

    @property
    def uses_costs(self) -> bool:
        return self.cost != "none"

    @property
    def has_delays(self) -> bool:
        return self.cost in ("delay", "marginal delay")

    @property
    def is_tolled(self) -> bool:
        return self.cost == "marginal delay"

    @property
    def may_reject(self) -> bool:
        """Whether a demand is only the most to route, and so may be inf."""
        return self.utility != "all"

    @property
    def scales_limits(self) -> bool:
        return self.limits == "scaled"

    @property
    def adds_capacity(self) -> bool:
        return self.limits == "bought"

    @property
    def may_overload(self) -> bool:
        """Whether `--overload` and `--budget` apply."""
        return self.cost == "linear" and not self.may_reject

    @property
    def takes_failures(self) -> bool:
        return not (self.is_program or self.has_two_stages)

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


MIN_COST = Problem("min-cost", "cost", ("chain", "commodities", "lossy"), cost="linear", bound=_least_cost)
CONCURRENT = Problem("concurrent", "congestion", ("chain", "commodities"), limits="scaled", bound=_least_congestion)
MAX_FLOW = Problem("max-flow", "value", ("commodities", "lossy"), utility="linear", maximizes=True, bound=_most_value)
FAIR = Problem("fair", "mean rate", ("layers",), utility="logarithmic", maximizes=True)
MIN_COST_MAX_FLOW = Problem("min-cost-max-flow", "cost", ("lossy",), cost="linear", utility="linear")
EQUILIBRIUM = Problem("equilibrium", "objective", ("pairs",), cost="delay", limits="none", gap=ROAD_GAP)
SYSTEM_OPTIMUM = Problem("system-optimum", "total time", ("pairs",), cost="marginal delay", limits="none", gap=ROAD_GAP)
EXPANSION = Problem("expansion", "cost", ("layers", "chain"), limits="bought")
PACKING = Problem("packing", "value", ("program",), maximizes=True)
COVERING = Problem("covering", "cost", ("program",))
MIXED = Problem("mixed", "ratio", ("program",), limits="scaled")
MINIMIZE = Problem("minimize", "objective", ("program",), has_blocks=True)
MAXIMIZE = Problem("maximize", "objective", ("program",), maximizes=True, has_blocks=True)

_FLOWS = MIN_COST, CONCURRENT, MAX_FLOW, FAIR, MIN_COST_MAX_FLOW, EQUILIBRIUM, SYSTEM_OPTIMUM, EXPANSION
PROBLEMS = {each.name: each for each in (*_FLOWS, PACKING, COVERING, MIXED, MINIMIZE, MAXIMIZE)}

ON_BLOCKS = {"min-max": CONCURRENT, "max-min": MAX_FLOW, "min-cost": MIN_COST}
"""Each problem of `solve_blocks`, with the problem that stops by the same rule."""
