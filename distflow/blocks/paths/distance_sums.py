"""The sums over pairs that a bound needs."""

import numpy as np

from distflow.jit.compiler import lean
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Pairs
from distflow.model.problems import DistanceSums


def sum_distances(pairs: Pairs, distance: Floats) -> DistanceSums:
    return DistanceSums(*_sums(pairs, distance))


@lean
def _sums(pairs: Pairs, distance: Floats) -> tuple[float, float, float]:
    """Each source is summed on its own, which keeps the rounding small."""
    paid, surplus, stretch = 0.0, 0.0, 1.0
    for source in range(len(pairs.source)):
        own_paid = own_surplus = 0.0
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            amount, value, reach = pairs.amount[pair], pairs.value[pair], distance[pair]
            if amount == np.inf:
                stretch = max(stretch, value / reach) if reach < value else stretch
            elif amount > 0:
                own_paid, own_surplus = own_paid + amount * reach, own_surplus + amount * max(value - reach, 0.0)
        paid, surplus = paid + own_paid, surplus + own_surplus
    return paid, surplus, stretch
