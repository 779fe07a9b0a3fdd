"""The few paths that each pair holds, and the pricing that renews them.

Edge lists are written once, at the end of `edges`, and never changed. Each pricing makes a new index over
them, so an earlier `Paths` stays whole for as long as it is kept: the best flow so far costs no copy.
"""

from typing import NamedTuple

import numpy as np

from distflow.blocks.compiler import lean
from distflow.blocks.path_flows import PathFlows
from distflow.blocks.search import Search, attach, distance, set_lengths, visit, write_path
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.graph import Indices, Pairs, offsets

IMPROVEMENT = 1e-10
"""A new path must be shorter than all that are held by this share, which keeps rounding from adding twins."""

NEAR_VALUE = 0.7
"""In max-flow, a lone path is weighed against rejection once it costs this share of its value."""

HEADROOM = 1.6
"""`edges` is repacked into this many times the room of its live paths: memory against repacking."""


class Paths(NamedTuple):
    """Pair k holds paths first[k]..first[k + 1]. Path i is edges[start[i] : start[i] + hops[i]]."""

    first: Ints
    start: Ints
    hops: Indices
    flow: Floats
    edges: Indices


class Findings(NamedTuple):
    """What a pricing learns besides the new paths."""

    distance: Floats
    undecided: Flags
    """The pairs that have a choice to make."""
    load: Floats
    regret: Floats
    """One number: what the flow pays at these lengths, less what the best choices would."""


def no_paths(pairs: int) -> Paths:
    none = np.zeros(0, dtype=np.uint32)
    return Paths(np.zeros(pairs + 1, dtype=np.int64), np.zeros(0, dtype=np.int64), none, np.zeros(0), none)


def price_paths(
    search: Search, pairs: Pairs, old: Paths, used: int, length: Floats, may_reject: bool
) -> tuple[Paths, int, Findings]:
    """Drop the empty paths, and give each pair its shortest path if that beats all it holds.

    A pair that holds none is routed on it at once, unless demand may be rejected. `used` is how much of
    `edges` has been written, and comes back updated.
    """
    count = len(pairs.sink)
    room = len(old.flow) + count
    first = np.zeros(count + 1, dtype=np.int64)
    new = Paths(first, np.empty(room, dtype=np.int64), np.empty(room, dtype=np.uint32), np.empty(room), old.edges)
    found = Findings(np.empty(count), np.zeros(count, dtype=np.bool_), np.zeros(len(length)), np.zeros(1))
    set_lengths(search, length)
    source = 0
    while True:
        source, used, needed = _price(search, pairs, old, new, found, source, used, may_reject)
        if source == len(pairs.source):
            held = first[-1]
            return Paths(first, new.start[:held], new.hops[:held], new.flow[:held], new.edges), used, found
        # Repack what is done and what is yet to come, with room for the sources left if this is the first round.
        done, begun = first[pairs.first[source]], old.first[pairs.first[source]]
        live = int(new.hops[:done].sum() + old.hops[begun:].sum()) + needed
        expected = live if len(old.flow) else live * min(count / pairs.first[source + 1], 64)
        edges = np.empty(int(HEADROOM * expected) + 1024, dtype=np.uint32)
        old = old._replace(start=old.start.copy())
        used = _pack(new.edges, new.start[:done], new.hops[:done], edges, 0)
        used = _pack(new.edges, old.start[begun:], old.hops[begun:], edges, used)
        new = new._replace(edges=edges)


def trimmed(paths: Paths, share: Floats) -> Floats:
    """Each path's flow times the least `share` on its edges."""
    flow = np.empty(len(paths.flow))
    _trim(paths, share, flow)
    return flow


def owners(paths: Paths) -> Ints:
    """Each path's pair."""
    return np.repeat(np.arange(len(paths.first) - 1), np.diff(paths.first))


def export_paths(paths: Paths, row: Ints) -> PathFlows:
    live = paths.flow > 0
    hops = paths.hops[live]
    first = offsets(hops)
    edges = np.empty(first[-1], dtype=np.uint32)
    _pack(paths.edges, paths.start[live], hops, edges, 0)
    return PathFlows(row[owners(paths)[live]], paths.flow[live], first, edges)


@lean
def _price(
    search: Search, pairs: Pairs, old: Paths, new: Paths, found: Findings, begin: int, used: int, may_reject: bool
) -> tuple[int, int, int]:
    """Returns the source at which it stopped, `used`, and how many edges that source's new paths need."""
    edges, length, load, tree = new.edges, search.length, found.load, search.tree
    for source in range(begin, len(pairs.source)):
        visit(search, pairs, source)
        held, needed, regret = new.first[pairs.first[source]], 0, 0.0
        # The first pass finds the new paths and changes nothing that a second try would count twice.
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            shortest = found.distance[pair] = distance(search, pairs.sink[pair])
            amount, value = pairs.amount[pair], pairs.value[pair] if may_reject else np.inf
            least, routed, best = min(shortest, value), 0.0, np.inf
            for path in range(old.first[pair], old.first[pair + 1]):
                flow = old.flow[path]
                if flow > 0:
                    cost = _length_of(edges[old.start[path] : old.start[path] + old.hops[path]], length)
                    best, routed, regret = min(best, cost), routed + flow, regret + flow * (cost - least)
                    new.start[held], new.hops[held], new.flow[held] = old.start[path], old.hops[path], flow
                    held += 1
            if amount > 0 and shortest < min(best * (1 - IMPROVEMENT), value):
                attach(search, pairs.sink[pair])
                new.start[held], new.hops[held] = used + needed, tree.depth[pairs.sink[pair]]
                new.flow[held] = amount if routed == 0 and not may_reject else 0.0
                needed += new.hops[held]
                held += 1
            new.first[pair + 1] = held
            options = held - new.first[pair]
            if may_reject and options:
                regret += (amount - routed if amount < np.inf else routed) * (value - least)
                options += routed < amount * (1 - IMPROVEMENT) or best > NEAR_VALUE * value
            found.undecided[pair] = options > 1
        if used + needed > len(edges):
            return source, used, needed
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            for path in range(new.first[pair], new.first[pair + 1]):
                start, flow = new.start[path], new.flow[path]
                if start >= used and new.hops[path]:
                    write_path(tree, pairs.sink[pair], edges, start)
                if flow > 0:
                    for edge in edges[start : start + new.hops[path]]:
                        load[edge] += flow
        used += needed
        found.regret[0] += regret
    return len(pairs.source), used, 0


@lean
def _length_of(path: Indices, length: Floats) -> float:
    total = 0.0
    for edge in path:
        total += length[edge]
    return total


@lean
def _pack(source: Indices, start: Ints, hops: Indices, target: Indices, used: int) -> int:
    """Copy paths end to end, and point `start` at the copies."""
    for path in range(len(start)):
        old, new = source[start[path] :], target[used:]
        for step in range(hops[path]):
            new[step] = old[step]
        start[path] = used
        used += hops[path]
    return used


@lean
def _trim(paths: Paths, share: Floats, flow: Floats) -> None:
    for path in range(len(flow)):
        least = 1.0
        for edge in paths.edges[paths.start[path] : paths.start[path] + paths.hops[path]]:
            least = min(least, share[edge])
        flow[path] = least * paths.flow[path]
