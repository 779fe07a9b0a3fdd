"""The sums over source-sink pairs from which edge prices prove a bound, or infeasibility."""

from collections.abc import Iterable

from distflow.model.problems import DistanceSums

PROOF_MARGIN = 1e-10
"""By how much, relatively, Σ d·dist must exceed Σ p·u before it is believed to be more than rounding."""

BLOCK_CAP = 2.0
"""In the bound of max-flow with own limits, a block alone may take this many times a capacity. Any number from 1
gives a true bound that vast demands cannot spoil. Above 1 the caps are slack at the optimum, so prices stay true."""


def combined(parts: Iterable[DistanceSums]) -> DistanceSums:
    paid, surplus, stretch = zip(*parts, strict=True)
    return DistanceSums(sum(paid), sum(surplus), max(stretch))


def proves_infeasible(distance_sums: DistanceSums, capacity_value: float) -> bool:
    """With the prices alone as lengths: do the demands need more than the capacities offer?"""
    return distance_sums.paid > capacity_value * (1 + PROOF_MARGIN)
