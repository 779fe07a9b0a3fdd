"""Max-flow's bound under every multiple of some prices, for methods whose prices have no scale of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distflow.model.arrays import Floats
from distflow.model.graph import Pairs

_NEAR = 2.0 ** -np.arange(2.0, 24.0, 0.5)
_FAR = 2.0 ** np.concatenate([np.arange(0.5, 4.0, 0.5), np.arange(4.0, 64.0)])
MULTIPLES = np.concatenate([[0.0], 1 / _FAR[::-1], 1 - _NEAR, [1.0], 1 + _NEAR[::-1], _FAR])
"""Rising, and dense around 1, where a good guess at the scale puts the best."""


class Surplus(NamedTuple):
    curve: Floats
    """Σ demand·max(0, value − multiple·distance) over the capped pairs, for each of `MULTIPLES`."""
    least: float
    """The least multiple that puts every uncapped pair's distance at its value."""


def surplus_of(pairs: Pairs, distance: Floats) -> Surplus:
    counted = np.isfinite(distance) & (pairs.value > 0)
    amount, value, distance = pairs.amount[counted], pairs.value[counted], distance[counted]
    with np.errstate(divide="ignore", over="ignore"):
        breakeven = value / distance
    capped = np.isfinite(amount)
    place = np.searchsorted(MULTIPLES, breakeven[capped])
    worth, toll = (
        np.cumsum(np.bincount(place, amount[capped] * each[capped], len(MULTIPLES) + 1)[::-1])[-2::-1]
        for each in (value, distance)
    )
    return Surplus(worth - MULTIPLES * toll, float(breakeven[~capped].max(initial=0.0)))


def best_multiple(parts: Sequence[Surplus], worth: float) -> tuple[float, float]:
    """The best multiple of prices whose Σ price·capacity is `worth`, and a bound that it proves."""
    least = max(part.least for part in parts)
    if not np.isfinite(least):
        return 1.0, np.inf
    multiples = np.maximum(MULTIPLES, least)
    # The curve is convex and falls, so neither a chord nor its last value is below it.
    bounds = multiples * worth + np.interp(multiples, MULTIPLES, sum(part.curve for part in parts))
    return float(multiples[bounds.argmin()]), float(bounds.min())
