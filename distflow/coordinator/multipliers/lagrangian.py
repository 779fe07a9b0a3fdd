"""The augmented Lagrangian over shared rows: their multipliers and penalties.

With load x, limit u, multiplier y and penalty ρ, a row's price is the positive part of y + ρ·(x − u). The shards
minimise cost + Σ price²/(2ρ), and then y moves to the price.
"""

import numpy as np

from distflow.blocks.row_costs.row_cost import RowPoint
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats, Ints

MOST_PRICE = 1e150
"""Far enough below overflow for one more update."""

MOST_GROWTH = 10.0


class Lagrangian:
    def __init__(self, limit: Floats) -> None:
        self.limit = limit
        self.load = np.zeros(len(limit))
        self.multiplier = np.zeros(len(limit))
        self.previous = self.multiplier
        self.penalty = np.ones(len(limit))

    def start_at(self, multiplier: Floats) -> None:
        self.multiplier = self.previous = multiplier

    def unclipped_price(self) -> Floats:
        return self.multiplier + self.penalty * (self.load - self.limit)

    def point(self, working: Ints | slice = slice(None)) -> RowPoint:
        return RowPoint(self.unclipped_price()[working], self.penalty[working])

    def steepness(self, typical: Floats | float) -> Floats:
        """How far a row's price rises, at a penalty scale of 1, when its load grows by the row's whole size."""
        of_typical, of_multiplier = TUNING.steepness
        return of_typical * typical + of_multiplier * self.multiplier

    def ceiling(self, typical: Floats | float) -> Floats:
        """The most that the multipliers should reach in a round. The held columns may not answer them, however high."""
        return MOST_GROWTH * (self.multiplier + MOST_GROWTH * typical)

    def set_penalty(self, scale: Floats | float, steepness: Floats, size: Floats) -> None:
        self.penalty = scale * steepness / size

    def update_multipliers(self) -> None:
        self.previous, self.multiplier = self.multiplier, np.maximum(self.unclipped_price(), 0.0)

    def has_run_away(self) -> bool:
        """Under a vast overload, prices can chase the flow from path to path and grow without proving anything."""
        return bool(self.multiplier.max(initial=0.0) > MOST_PRICE)

    def steady_price(self) -> Floats:
        """The mean of the last two multipliers, which swing about the optimum."""
        return (self.multiplier + self.previous) / 2

    def congestion(self, capacity: Floats) -> float:
        """The λ for which limits of λ·capacity make Σ price·capacity equal to 1."""
        return _congestion(self.multiplier + self.penalty * self.load, self.penalty * capacity, capacity)


@lean
def _congestion(height: Floats, slope: Floats, weight: Floats) -> float:
    """Solves Σ weight·max(0, height − λ·slope) = 1. Newton's method from the left never overshoots."""
    congestion = -np.inf
    while True:
        above, steepness = -1.0, 0.0
        for row in range(len(height)):
            if height[row] > congestion * slope[row]:
                above += weight[row] * height[row]
                steepness += weight[row] * slope[row]
        if not (steepness > 0 and above / steepness > congestion):
            return congestion
        congestion = above / steepness
