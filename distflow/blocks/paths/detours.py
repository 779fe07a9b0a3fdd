"""Detours: the choices that pairs have among their held paths, in the form in which equilibration makes them.

A pair's *main* path is the one with the most flow. A detour is another path, stored as its difference from the main
path: the working edges that it adds, and those that it drops. Rejecting demand is a detour too, which drops every edge
and costs the pair's value.
"""

from typing import NamedTuple

import numpy as np

from distflow.blocks.paths.pair_groups import PairGroups, distribute, form_groups, mixed, room_for_groups
from distflow.blocks.paths.path_store import Paths, most_steps, room_for
from distflow.jit.compiler import lean
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.graph import Indices, Pairs


class WorkingSet(NamedTuple):
    """The edges whose loads equilibration follows. Any other edge only adds its cost to a path."""

    row: Indices
    """Each edge's place in the set, or the set's size if the edge is not in the set."""
    size: int
    cost: Floats
    tag: Ints
    """A hash of each edge. Two paths whose tags have the same sum have the same cost and the same working edges."""


class Detours(NamedTuple):
    """Detour j adds edges[bounds[2j] : bounds[2j + 1]] and drops those from there to bounds[2j + 2]."""

    bounds: Ints
    edges: Indices
    """Places in the working set. They are most of a shard's memory, so they have 16 bits if that will do."""
    cost: Floats
    """Each detour's cost per unit, less the cost of its main path."""
    main: Indices
    """Each detour's main path, as a place in `flow`."""
    flow: Floats
    """The detours' flows, then those of the main paths."""
    option: Ints
    """The option to which each entry of `flow` belongs."""
    awake: Indices
    """The detours that the last full pass left with flow. The last entry is their number."""


class _Outline(NamedTuple):
    """One source's prefix tree, cut down to its *stops*: the steps on working edges. Stop 0 is the source."""

    tag: Ints
    cost: Floats
    stop: Indices
    """For each step: the sums of the tags and of the costs that lead to it, and the last stop on the way."""
    before: Indices
    row: Indices
    """For each stop: the stop before it, and the place of its edge in the working set."""


class _Trunk(NamedTuple):
    """The stops of one main path. Their places count from 1 at the sink up to the source."""

    stop: Indices
    shared_with: Ints
    """For each place, the last detour that was found to use the same edge."""
    place: Indices
    """For each working edge, its place on the main path, or 0."""


def working_set(row: Indices, size: int, cost: Floats) -> WorkingSet:
    tag = np.empty(len(cost), dtype=np.int64)
    _tag(row, size, cost.view(np.int64), tag)
    return WorkingSet(row, size, cost, tag)


@lean
def _tag(row: Indices, size: int, cost_bits: Ints, tag: Ints) -> None:
    """A tag has 52 bits, so that the sum along a path does not overflow."""
    for edge in range(len(row)):
        tag[edge] = (mixed(cost_bits[edge]) + mixed((edge + 1) * (row[edge] < size))) >> 12


def find_detours(
    paths: Paths,
    pairs: Pairs,
    undecided: Flags,
    working: WorkingSet,
    may_reject: bool,
    random: np.random.Generator,
    likely_edges: int = 0,
) -> tuple[PairGroups, Detours]:
    """The detours of the undecided pairs, with the sources in random order.

    `likely_edges` is a guess at the length of `Detours.edges`. A good guess saves copying.
    """
    groups, steps, room = room_for_groups(paths, undecided), most_steps(paths) + 2, len(paths.flow)
    width: type = np.uint16 if working.size < 1 << 16 else np.uint32
    found = Detours(
        bounds=np.empty(2 * room + 1, dtype=np.int64),
        edges=room_for(max(16 * room, 2 * likely_edges), width),
        cost=np.empty(room),
        main=np.empty(room, dtype=np.uint32),
        flow=np.empty(room + len(groups.pair)),
        option=np.empty(room + len(groups.pair), dtype=np.int64),
        awake=np.empty(0, dtype=np.uint32),
    )
    found.bounds[0] = 0
    outline = _Outline(np.zeros(steps, np.int64), np.zeros(steps), *np.zeros((3, steps), np.uint32))
    trunk = _Trunk(np.zeros(steps, np.uint32), np.zeros(steps, np.int64), np.zeros(working.size + 1, np.uint32))
    table = np.empty((2 << int(np.diff(pairs.first).max(initial=0)).bit_length(), 2), np.int64)
    sources, formed = random.permutation(len(pairs.source)), 0
    while True:
        done, formed = _find(
            paths, pairs, undecided, working, may_reject, groups, found, outline, trunk, table, sources, formed
        )
        sources, count = sources[done:], groups.first[formed] - formed
        used = found.bounds[2 * count]
        if not len(sources):
            break
        edges = room_for(2 * len(found.edges) + steps, width)
        edges[:used] = found.edges[:used]
        found = found._replace(edges=edges)
    found.edges.resize(used, refcheck=False)
    flow, option = (np.concatenate([each[:count], each[room : room + formed]]) for each in (found.flow, found.option))
    main, first = found.main[:count] - np.uint32(room - count), groups.first[: formed + 1].copy()
    return (
        groups._replace(first=first, flow=groups.flow[: first[-1]].copy(), pair=groups.pair[:formed].copy()),
        Detours(
            found.bounds[: 2 * count + 1].copy(),
            found.edges,
            found.cost[:count].copy(),
            main,
            flow,
            option,
            np.zeros(count + 1, dtype=np.uint32),
        ),
    )


@lean
def _find(
    paths: Paths,
    pairs: Pairs,
    undecided: Flags,
    working: WorkingSet,
    may_reject: bool,
    groups: PairGroups,
    detours: Detours,
    outline: _Outline,
    trunk: _Trunk,
    table: Ints,
    sources: Ints,
    oldest: int,
) -> tuple[int, int]:
    """Returns the number of `sources` for whose detours there was room, and the number of groups after those."""
    table[:], trunk.shared_with[:] = -1, -1
    for done, source in enumerate(sources):
        wanted = False
        for flag in undecided[pairs.first[source] : pairs.first[source + 1]]:
            wanted |= flag
        if not wanted:
            continue
        start, end = paths.root[source], paths.root[source + 1]
        stops = _draw_outline(paths.parent[start:end], paths.arc[start:end], working, outline)
        count = form_groups(paths, pairs, undecided, source, outline.tag, may_reject, groups, oldest, table)
        if not _add_detours(paths, pairs.value, may_reject, groups, oldest, count, outline, stops, trunk, detours):
            return done, oldest
        oldest = count
    return len(sources), oldest


@lean
def _draw_outline(parent: Indices, arc: Indices, working: WorkingSet, outline: _Outline) -> int:
    """Returns the number of stops."""
    stops, outline.row[0] = np.uint32(1), working.size
    tag, cost, stop = 0, 0.0, np.uint32(0)
    for step in range(1, len(parent)):
        earlier, edge = parent[step], arc[step] >> 1
        if earlier != step - 1:
            tag, cost, stop = outline.tag[earlier], outline.cost[earlier], outline.stop[earlier]
        tag, cost, row = tag + working.tag[edge], cost + working.cost[edge], working.row[edge]
        outline.before[stops], outline.row[stops] = stop, row
        is_working = np.uint32(row < working.size)
        stop, stops = max(stop, np.uint32(stops * is_working)), np.uint32(stops + is_working)
        outline.tag[step], outline.cost[step], outline.stop[step] = tag, cost, stop
    return int(stops)


@lean
def _add_detours(
    paths: Paths,
    value: Floats,
    may_reject: bool,
    groups: PairGroups,
    begin: int,
    end: int,
    outline: _Outline,
    stops: int,
    trunk: _Trunk,
    detours: Detours,
) -> bool:
    """Add the detours of the groups begin..end, which belong to one source. Returns whether there was room."""
    one, edges = np.uint64(1), detours.edges
    for group in range(begin, end):
        pair, slot, count = groups.pair[group], len(detours.cost) + group, groups.first[group] - group
        held, main = range(paths.first[pair], paths.first[pair + 1]), paths.first[pair]
        used = np.uint64(detours.bounds[2 * count])
        if used + 2 * stops * len(held) >= len(edges):
            return False
        for path in held:
            if groups.flow[groups.option[path]] > groups.flow[groups.option[main]]:
                main = path
        detours.option[slot], detours.flow[slot] = groups.option[main], groups.flow[groups.option[main]]
        stop, places = outline.stop[paths.last[main]], one
        while stop:
            trunk.stop[places], trunk.place[outline.row[stop]] = stop, places
            stop, places = outline.before[stop], places + one
        trunk.stop[places], trunk.place[outline.row[0]] = 0, places
        for path in held:
            if path != main:
                option, last, extra = int(groups.option[path]), paths.last[path], 0.0
            elif may_reject:
                option, last, extra = groups.first[group + 1] - 1, np.uint32(0), value[pair]
            else:
                continue
            stop = outline.stop[last]
            place = trunk.place[outline.row[stop]]
            while trunk.stop[place] != stop:
                edges[used], trunk.shared_with[place] = outline.row[stop], count
                used, stop = used + np.uint64(place == 0), outline.before[stop]
                place = trunk.place[outline.row[stop]]
            detours.bounds[2 * count + 1] = used
            for after in range(1, place):
                edges[used] = outline.row[trunk.stop[after]]
                used += np.uint64(trunk.shared_with[after] != count)
            detours.bounds[2 * count + 2], detours.main[count] = used, slot
            detours.cost[count] = extra + (outline.cost[last] - outline.cost[paths.last[main]])
            detours.option[count], detours.flow[count] = option, groups.flow[option]
            count += 1
        for stop in trunk.stop[1:places]:
            trunk.place[outline.row[stop]] = 0
    return True


def with_group_flows(
    paths: Paths, pairs: Pairs, undecided: Flags, groups: PairGroups, detours: Detours, may_reject: bool
) -> Paths:
    """The paths, with the flows that equilibration has given their groups."""
    reached, due, flow = *np.empty((2, len(groups.flow))), np.empty(len(paths.flow))
    _gather(detours, reached, paths.flow, flow)
    distribute(paths.first, flow, pairs.amount, undecided, groups, reached, due, may_reject)
    return paths._replace(flow=flow)


@lean
def _gather(detours: Detours, reached: Floats, flow: Floats, copied: Floats) -> None:
    """Each option's flow, and a copy of the paths' flows. NumPy would hold Python's lock for a part of this."""
    for at in range(len(detours.option)):
        reached[detours.option[at]] = detours.flow[at]
    for path in range(len(flow)):
        copied[path] = flow[path]
