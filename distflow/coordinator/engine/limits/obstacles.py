"""Proofs that no plan exists. Overloaded edges that cannot grow see their prices rise until those are a proof."""

import numpy as np

from distflow.blocks.cycles.cycle_shard import CycleShard
from distflow.blocks.paths.path_shard import PathShard
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.multipliers.tuning import TUNING
from distflow.model.arrays import Flags, Floats
from distflow.model.flows.certificate import proves_infeasible
from distflow.model.problems import DistanceSums
from distflow.model.settings import CAPACITY_TOLERANCE

TOP_FRACTIONS = (0.5, 0.1, 0.01, 0.0)
"""The prices above each of these fractions of the highest are tried as a proof; the first two also as a plain cut."""


class Obstacles:
    """Arrays have a line for each scenario, and a column for each edge."""

    def __init__(self, shards: Shards, is_fixed: Flags, capacity: Floats) -> None:
        """`is_fixed` marks the rows that have a limit and cannot grow."""
        self.shards, self.is_fixed, self.capacity = shards, is_fixed, capacity
        self.price = np.zeros(capacity.shape)
        """For each scenario that has them, prices on fixed rows which prove that the scenario does not fit."""
        self.rounds = 0
        """Since the first proof."""

    def seek(self, price: Floats, load: Floats) -> None:
        price = price * self.is_fixed
        suspect = self.shards.awake & ~self.price.any(axis=1) & ((price * (load - self.capacity)).sum(axis=1) > 0)
        if suspect.any():
            offset = np.broadcast_to(self.shards.offset, price.shape)
            tried = list(zip(price[suspect], self.capacity[suspect], offset[suspect], strict=True))
            self.price[suspect] = self.shards.ask(suspect, _obstacle, tried)

    def is_complete(self, load: Floats) -> bool:
        """Call once in each round. Whether there is a proof, and the other scenarios fit or have had their time."""
        self.rounds += bool(self.price.any())
        is_over = (self.is_fixed & (load > self.capacity * (1 + CAPACITY_TOLERANCE))).any(axis=1)
        return self.rounds > TUNING.proof_rounds or (self.rounds > 0 and not (is_over & ~self.price.any(axis=1)).any())


def _obstacle(shard: PathShard | CycleShard, price: Floats, capacity: Floats, offset: Floats) -> Floats:
    """As few of these prices as prove that the demands do not fit, or zeros."""
    tops = [price * (price >= fraction * price.max()) for fraction in TOP_FRACTIONS]
    for tried in (*(1.0 * (top > 0) for top in tops[:2]), *tops):
        cut, paid = shard.proving(tried)
        sums = DistanceSums(paid + (cut * offset).sum(), 0.0, 1.0)
        if proves_infeasible(sums, (cut * capacity).sum()) and cut.any():
            return cut
    return np.zeros(len(price))
