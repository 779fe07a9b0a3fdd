"""Pricing: renews the paths that each pair holds, at new lengths."""

from typing import NamedTuple

import numpy as np

from distflow.blocks.paths.path_store import Paths, most_steps
from distflow.blocks.shortest.search import (
    Search,
    attach,
    distance,
    graft,
    searches_singly,
    set_lengths,
    tree_size,
    visit,
)
from distflow.jit.compiler import lean
from distflow.model.arrays import Flags, Floats, room_of
from distflow.model.flows.graph import Indices, Pairs

ROUNDING = 1e-11
"""Lengths that differ by less than this share are taken as equal, so that rounding adds no twin of a path."""

NEAR_VALUE = 0.7
"""In max-flow, a lone path is weighed against rejection once it costs this share of its value."""

LEAST_SERVED = 0.25
"""A path that is kept out spoils the bound by its pair's whole demand. So the margin for new paths shrinks with the
share of that which is routed, down to this: paths held against rounds."""

HEADROOM = 2.0
"""The new store gets this many times the room that it seems to need. Pages that are never written cost nothing."""

UNFOUND = 0xFFFFFFFF


class Terms(NamedTuple):
    """The margins are relative."""

    admit: float
    """The shortest path joins if it beats all that the pair holds by this margin."""
    retain: float
    """An empty path stays if it is within this margin of what the pair's flow pays: it will often be wanted again."""
    may_reject: bool


class Findings(NamedTuple):
    """What a pricing learns besides the new paths."""

    distance: Floats
    undecided: Flags
    """The pairs that have a choice to make."""
    use: Floats
    """For each edge, its load and its exposure: how much more the held paths could put on it."""
    excess_cost: Floats
    """What the routed flow pays at these lengths, less what the best choices would; and how much of that only new
    paths can save.

    Rejected demand is left out, as any amount of it may be asked for."""


class _Scratch(NamedTuple):
    """For each step of the source in hand, but for `step_at`, which is for each vertex."""

    length: Floats
    use: Floats
    """As in `Findings`. All zero between sources."""
    number: Indices
    step_at: Indices


def price_paths(
    search: Search,
    pairs: Pairs,
    head: Indices,
    old: Paths,
    length: Floats,
    floor: Floats,
    terms: Terms,
    spare: Paths | None = None,
) -> tuple[Paths, Findings]:
    """A pair that holds no path is routed on its shortest at once, unless demand may be rejected.

    `head` is each arc's. `floor` is empty, or a lower bound on each pair's distance: a source whose paths all meet
    it needs no search. `spare` is a store that was made here and is no longer wanted: its memory is used again.
    """
    count, sources, vertices = len(pairs.sink), len(pairs.source), len(search.tree.members)
    steps, paths, likely = most_steps(old) + vertices, len(old.flow) + count, max(len(old.arc), 16 * vertices)
    scratch = _Scratch(np.empty(steps), np.zeros((steps, 2)), _indices(steps), _indices(vertices))
    parent, arc = _room(likely, steps) if spare is None else (room_of(spare.parent), room_of(spare.arc))
    new = Paths(np.zeros_like(old.root), parent, arc, np.zeros_like(old.first), _indices(paths), np.empty(paths))
    found = Findings(np.empty(count), np.zeros(count, dtype=np.bool_), np.zeros((len(length), 2)), np.zeros(2))
    search.length[:], source = length, 0
    while (source := _price(search, pairs, head, old, new, found, floor, terms, scratch, source)) < sources:
        used = new.root[source]
        parent, arc = _room(max(likely, used * min(sources / max(source, 1), 64)), steps)
        parent[:used], arc[:used] = new.parent[:used], new.arc[:used]
        new = new._replace(parent=parent, arc=arc)
    steps, paths = new.root[-1], new.first[-1]
    return Paths(new.root, new.parent[:steps], new.arc[:steps], new.first, new.last[:paths], new.flow[:paths]), found


def _room(likely: float, spare_steps: int) -> tuple[Indices, Indices]:
    size = int(HEADROOM * likely) + spare_steps
    return _indices(size), _indices(size)


def _indices(size: int) -> Indices:
    return np.empty(size, dtype=np.uint32)


@lean
def _price(
    search: Search,
    pairs: Pairs,
    head: Indices,
    old: Paths,
    new: Paths,
    found: Findings,
    floor: Floats,
    terms: Terms,
    scratch: _Scratch,
    begin: int,
) -> int:
    """At the lengths in `search.length`. Returns the first source for which the new store may have no room."""
    if begin == 0:
        set_lengths(search, search.length)
    for source in range(begin, len(pairs.source)):
        start, steps = old.root[source], old.root[source + 1] - old.root[source]
        parent, arc = new.parent[new.root[source] :], new.arc[new.root[source] :]
        if len(arc) < steps + len(scratch.step_at):
            return source
        old_parent, old_arc = old.parent[start : start + steps], old.arc[start : start + steps]
        parent[0] = arc[0] = scratch.length[0] = 0
        total = 0.0
        for step in range(1, steps):
            before, onward = old_parent[step], old_arc[step]
            if before != step - 1:  # Most steps follow the last, whose sum is then still in a register.
                total = scratch.length[before]
            total += search.length[onward >> 1]
            parent[step], arc[step], scratch.length[step] = before, onward, total
        members = range(pairs.first[source], pairs.first[source + 1])
        settled = len(floor) > 0 and searches_singly(search)
        for pair in members:
            settled = settled and _meets(old, pair, scratch.length, floor[pair])
        if not settled:
            visit(search, pairs, source)
        for pair in members:
            found.distance[pair] = floor[pair] if settled else distance(search, pairs.sink[pair])
        if renew(pairs, old, new, found, terms, scratch.length, source):
            scratch.step_at[pairs.source[source]] = 0
            _graft_steps(search, head, old_arc, scratch)
        for pair in members:
            for path in range(new.first[pair], new.first[pair + 1]):
                if new.last[path] == UNFOUND:
                    steps = _extend(search, pairs.sink[pair], head, parent, arc, steps, scratch.step_at)
                    new.last[path] = scratch.step_at[pairs.sink[pair]]
                scratch.use[new.last[path], 0] += new.flow[path]
                # Never 0, which marks the step as held.
                scratch.use[new.last[path], 1] += max(min(pairs.amount[pair] - new.flow[path], 1e200), 1e-300)
        new.root[source + 1] = new.root[source] + _load_and_prune(parent[:steps], arc, scratch, found.use)
        for path in range(new.first[members.start], new.first[members.stop]):
            new.last[path] = scratch.number[new.last[path]]
    return len(pairs.source)


@lean
def _meets(paths: Paths, pair: int, length: Floats, floor: float) -> bool:
    for path in range(paths.first[pair], paths.first[pair + 1]):
        if paths.flow[path] > 0 and length[paths.last[path]] <= floor * (1 + ROUNDING):
            return True
    return False


@lean
def renew(pairs: Pairs, old: Paths, new: Paths, found: Findings, terms: Terms, length: Floats, source: int) -> bool:
    """List the paths of one source's pairs. Returns whether any is new, and so has yet to be found."""
    any_admitted, excess_cost, missed = False, 0.0, 0.0
    for pair in range(pairs.first[source], pairs.first[source + 1]):
        shortest, amount, held = found.distance[pair], pairs.amount[pair], np.uint64(new.first[pair])
        value = pairs.value[pair] if terms.may_reject else np.inf
        least, best, routed, overpaid = min(shortest, value), np.inf, 0.0, 0.0
        for path in range(old.first[pair], old.first[pair + 1]):
            routed, overpaid = routed + old.flow[path], overpaid + old.flow[path] * (length[old.last[path]] - least)
        most = min(least + overpaid / routed if routed else least, value) * (1 + terms.retain)
        excess_cost += overpaid
        for path in range(old.first[pair], old.first[pair + 1]):
            cost, flow = length[old.last[path]], old.flow[path]
            stays = (flow > 0) | (cost < most)
            best = min(best, cost if stays else np.inf)
            new.last[held], new.flow[held] = old.last[path], flow
            held += np.uint64(stays)
        missed += routed * (min(best, value) - least) if routed else 0.0
        margin = terms.admit * (max(routed / amount, LEAST_SERVED) if terms.may_reject else 1.0)
        admitted = (amount > 0) & (shortest < min(best * (1 - ROUNDING - margin), value))
        new.last[held], new.flow[held] = UNFOUND, amount if routed == 0 and not terms.may_reject else 0.0
        new.first[pair + 1], any_admitted = held + np.uint64(admitted), any_admitted | admitted
        options = int(new.first[pair + 1] - new.first[pair])
        if terms.may_reject and options:
            options += routed < amount * (1 - ROUNDING) or best > NEAR_VALUE * value
        found.undecided[pair] = options > 1
    found.excess_cost[0] += excess_cost
    found.excess_cost[1] += missed
    return any_admitted


@lean
def _graft_steps(search: Search, head: Indices, arc: Indices, scratch: _Scratch) -> None:
    """Let new paths branch off the held ones wherever those are still shortest."""
    for step in range(1, len(arc)):
        vertex = head[arc[step]]
        fits, held = graft(search, vertex, scratch.length[step]), np.int64(scratch.step_at[vertex])
        scratch.step_at[vertex] = held + fits * (step - held)


@lean
def _extend(
    search: Search, sink: int, head: Indices, parent: Indices, arc: Indices, steps: int, step_at: Indices
) -> int:
    """Add the steps that a shortest path to the sink lacks. Returns how many there are now."""
    tree, before = search.tree, tree_size(search)
    attach(search, sink)
    for vertex in tree.members[before : tree_size(search)]:
        twice = 2 * tree.edge[vertex]
        parent[steps], arc[steps] = step_at[tree.parent[vertex]], twice + (head[twice] != vertex)
        step_at[vertex] = steps
        steps += 1
    return steps


@lean
def _load_and_prune(parent: Indices, arc: Indices, scratch: _Scratch, edge_use: Floats) -> int:
    """Add one source's use of the edges, and drop the steps that no path takes. Returns how many are left."""
    use, number = scratch.use, scratch.number
    load = exposure = 0.0
    for step in range(len(parent) - 1, 0, -1):
        load, exposure, before, edge = load + use[step, 0], exposure + use[step, 1], parent[step], arc[step] >> 1
        edge_use[edge, 0] += load
        edge_use[edge, 1] += exposure
        use[step, 1] = exposure
        if before != step - 1:
            use[before, 0] += load
            use[before, 1] += exposure
            load = exposure = 0.0
    kept, number[0], use[0, 0], use[0, 1] = 1, 0, 0.0, 0.0
    for step in range(1, len(parent)):
        parent[kept], arc[kept], number[step] = number[parent[step]], arc[step], kept
        kept += use[step, 1] > 0
        use[step, 0] = use[step, 1] = 0.0
    return kept
