"""A first flow for problems without costs: sources take turns, and keep off the edges that those before have filled."""

from itertools import pairwise

import numpy as np

from distflow.blocks.pairs.pricing import Terms, price_paths
from distflow.blocks.paths.arc_flows import some_sources
from distflow.blocks.paths.path_store import Paths, joined, no_paths
from distflow.blocks.shortest.search import Search
from distflow.jit.simd import LANES
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices, Pairs

TURNS = 16
"""At most. Each sets the lengths anew, and has whole batches of sources."""

STEEPNESS = 8.0
"""An edge's length is exponential in its utilization, at this rate, until it is full. Beyond that it is linear."""

GENTLE_STEEPNESS, WALL, WALL_STEEPNESS = 2.0, 10.0, 20.0
"""Where demand may be rejected, the capacities are known, and a long way round only uses up room that others need.
So lengths rise gently, up to a wall of that height just before an edge is full."""

MOST_UTILIZATION = 30.0
"""Where demand may be rejected, a turn that leads to more is taken back, and is the last: little of it would stay."""


def load_in_turns(search: Search, pairs: Pairs, head: Indices, capacity: Floats, may_reject: bool) -> Paths:
    """Each pair in full on one path."""
    sources, utilization = len(pairs.source), np.zeros(len(capacity))
    parts: list[Paths] = []
    if may_reject:
        pairs = pairs._replace(amount=np.where(pairs.value > 0, pairs.amount, 0.0))
    for begin, end in pairwise([*range(0, sources, LANES * -(-sources // (LANES * TURNS))), sources]):
        own = some_sources(pairs, begin, end)
        length = _crowding(utilization, may_reject) / capacity
        paths, found = price_paths(search, own, head, no_paths(own), length, np.zeros(0), Terms(0.0, 0.0, False))
        utilization += found.use[:, 0] / capacity
        if may_reject and utilization.max() > MOST_UTILIZATION:
            return joined([*parts, no_paths(some_sources(pairs, begin, sources))])
        parts.append(paths)
    return joined(parts)


def _crowding(utilization: Floats, may_reject: bool) -> Floats:
    """Unless demand may be rejected, utilization is relative to the largest so far."""
    if not may_reject:
        return np.exp(STEEPNESS * (utilization / (utilization.max() or 1.0) - 1))
    under, over = np.minimum(utilization - 1, 0), np.maximum(utilization - 1, 0)
    return np.exp(GENTLE_STEEPNESS * under) + WALL * np.exp(WALL_STEEPNESS * under) + STEEPNESS * over
