"""The bounds that edge prices prove for source-sink pairs. docs/certificates.md derives them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distflow.model.arrays import Floats
from distflow.model.graph import Pairs

PROOF_MARGIN = 1e-10
"""By how much, relatively, Σ d·dist must exceed Σ p·u before it is believed to be more than rounding."""


class Reach(NamedTuple):
    """What the bounds need to know about some pairs' shortest distances."""

    toll: float
    """Σ demand·distance over the capped pairs; inf if no path joins one that has demand."""
    surplus: float
    """Σ demand·max(0, value − distance) over the capped pairs."""
    stretch: float
    """The least factor of at least 1 on the lengths that puts every uncapped pair's distance at its value."""


def reach_of(pairs: Pairs, distance: Floats) -> Reach:
    amount, value, stretch = pairs.amount, pairs.value, 1.0
    capped = np.isfinite(amount)
    if not (counted := capped & (amount > 0)).all():
        short = ~capped & (distance < value)
        with np.errstate(divide="ignore", over="ignore"):
            stretch = float((value[short] / distance[short]).max(initial=1.0))
        amount, value, distance = amount[counted], value[counted], distance[counted]
    return Reach(float((amount * distance).sum()), float((amount * np.maximum(value - distance, 0)).sum()), stretch)


def combined(parts: Iterable[Reach]) -> Reach:
    toll, surplus, stretch = zip(*parts, strict=True)
    return Reach(sum(toll), sum(surplus), max(stretch))


def bound(problem: str, reach: Reach, worth: float) -> float:
    """`worth` is Σ price·capacity. For max-flow, this is proved by the prices times `reach.stretch`."""
    if problem == "min-cost":
        return reach.toll - worth
    if problem == "concurrent":
        return reach.toll / worth if worth > 0 else 0.0
    return reach.stretch * worth + reach.surplus if math.isfinite(reach.stretch) else math.inf


def proves_infeasible(reach: Reach, worth: float) -> bool:
    """With the prices alone as lengths: do the demands need more than the capacities offer?"""
    return reach.toll > worth * (1 + PROOF_MARGIN)
