"""The augmented Lagrangian over shared rows, and the exchange by which shards descend it together.

With load x, limit u, multiplier y and stiffness ρ, a row's pressure is y + ρ·(x − u), and its price is the
positive part of that. The shards minimise cost + Σ price²/(2ρ); then y moves to the price.
"""

import numpy as np

from distflow.blocks.compiler import lean
from distflow.model.arrays import Floats
from distflow.runtime.pool import Pool, total


class Lagrangian:
    def __init__(self, limit: Floats) -> None:
        self.limit = limit
        self.load = np.zeros(len(limit))
        self.multiplier = np.zeros(len(limit))
        self.previous = self.multiplier
        self.stiffness = np.ones(len(limit))

    def pressure(self) -> Floats:
        return self.multiplier + self.stiffness * (self.load - self.limit)

    def recentre(self) -> None:
        self.previous, self.multiplier = self.multiplier, np.maximum(self.pressure(), 0.0)

    def steady_price(self) -> Floats:
        """The mean of the last two multipliers, which swing about the optimum."""
        return (self.multiplier + self.previous) / 2

    def level(self, capacity: Floats) -> float:
        """The λ for which limits of λ·capacity make Σ price·capacity equal to 1."""
        height, slope = self.multiplier + self.stiffness * self.load, self.stiffness * capacity
        return _level(height, slope, capacity)


class Exchange:
    """Shards have `balance(pressure, stiffness, sweeps, share)`, and answer with a change of load and cost.

    Each moves as if alone against stiffer rows, and a line search takes the best share of the sum. A factor
    equal to the number of shards would always be safe, and is mostly too timid, so it adapts.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.share = 1.0
        """Of the last move, which the shards have yet to be told."""
        self.caution = float(len(pool))

    def descend(self, rows: Lagrangian, sweeps: int) -> None:
        pressure = rows.pressure()
        moves = self.pool.call("balance", pressure, self.caution * rows.stiffness, sweeps, self.share)
        change = total(move.load for move in moves)
        if len(moves) > 1:
            self.share = _line_search(pressure, rows.stiffness, change, sum(move.cost for move in moves))
            self.caution = min(max(self.caution * (0.95 if self.share == 1 else 1.1), 1.0), len(moves))
        rows.load = rows.load + self.share * change


@lean
def _line_search(pressure: Floats, stiffness: Floats, change: Floats, cost: float) -> float:
    """The minimum on [0, 1] of a convex piecewise quadratic, by Newton's method within a bracket."""
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(20):
        slope, curvature = cost, 0.0
        for row in range(len(change)):
            price = max(pressure[row] + share * stiffness[row] * change[row], 0.0)
            slope += price * change[row]
            curvature += (price > 0) * stiffness[row] * change[row] ** 2
        low, high = (share, high) if slope <= 0 else (low, share)
        guess = share - slope / curvature
        if low == high or abs(guess - share) < 1e-3 * share:
            return share
        share = guess if low < guess < high else (low + high) / 2
    return low


@lean
def _level(height: Floats, slope: Floats, weight: Floats) -> float:
    """Solves Σ weight·max(0, height − λ·slope) = 1. Newton's method from the left never overshoots."""
    level = -np.inf
    while True:
        above, steepness = -1.0, 0.0
        for row in range(len(height)):
            if height[row] > level * slope[row]:
                above += weight[row] * height[row]
                steepness += weight[row] * slope[row]
        if not (steepness > 0 and above / steepness > level):
            return level
        level = above / steepness
