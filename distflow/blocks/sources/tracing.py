"""Finds the cycles round which each source's flow could shift towards its shortest paths, at frozen prices.

An arc that carries flow and is on no shortest path closes a cycle: back along the flow to where the shortest path to
its head branches off, and down that path. Where demand may be rejected, a pair's path and its value form one more
cycle. Tracing guesses the step round each cycle, so that later cycles follow the flow as it will probably be. It
changes nothing that another batch reads. Arcs are numbered as in `path_store`.
"""

from typing import Any, NamedTuple

import numpy as np

from distflow.blocks.shortest.search import Search, attach, distance, searches_singly, set_lengths, visit
from distflow.blocks.sources.flow_store import FlowStore
from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, TWO, narrow, signed, unsigned
from distflow.jit.simd import LANES
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Ends, Indices, Pairs

MOST_CYCLES = 4
"""Cycles through one arc in one visit. It takes more than one where the flow to its tail is split."""

DUST = 1e-14
"""What a step leaves on an arc is rounding, if it is less than this fraction of the step."""

NO_PAIR = -1

# Indices into `Tracer.state`.
_START, _ENTRIES, _CYCLES, _CLOCK, _DEPTH, _IS_FULL = range(6)


class Task(NamedTuple):
    """What a batch's tracing reads."""

    pairs: Pairs
    routed: Floats
    """Empty unless demand may be rejected."""
    ends: Ends
    price: Floats
    rate: Floats
    cost: Floats
    """As in `LivePrices`, but frozen."""
    least_gain: float
    """An arc or a pair is left alone if all of its flow could gain at most this."""
    least_step_gain: float
    """A cycle is left out if the prices would cut its step short, to less gain than this."""


class Part(NamedTuple):
    """The sources begin..end of a batch of up to `LANES`."""

    batch: Ints
    begin: int
    end: int
    is_searched: bool
    """Whether the search holds the batch's distances at these prices already."""


class Traced(NamedTuple):
    """A part's cycles. Its source s has the *entries* first[s]..first[s + 1], and the cycles from first_cycle[s].

    The entries are a copy of the source's flow, and the empty arcs that its cycles add. A source with no cycle has
    none. A source's entry 0 stands for no arc.
    """

    first: Ints
    arc: Indices
    flow: Floats
    first_cycle: Ints
    bounds: Ints
    member: Indices
    """Cycle c takes flow from the entries member[bounds[2c] : bounds[2c + 1]], and gives it to those from there to
    bounds[2c + 2]."""
    pair: Ints
    """The pair whose demand the cycle rejects or, if no entry loses, admits. Or `NO_PAIR`."""
    forced: Floats
    """0, or the step of a cycle that only clears flow which serves no pair. Prices play no part in that."""


class Tracer(NamedTuple):
    """Working memory. It holds no flow between two sources."""

    entry: Indices
    """Each arc's, or 0."""
    tail: Indices
    planned: Floats
    """For each entry: its arc's tail, and its flow after the steps that have been guessed."""
    listed: Indices
    detour: Floats
    """The entries that are on no shortest path, and by how much each misses one."""
    main: Indices
    mark: Ints
    """For each vertex: an entry into it that carries much of its flow, and the last walk back that has passed it."""
    path: Indices
    path_arc: Indices
    """By depth, the vertices of the shortest path that was last asked for, and the arcs into them."""
    length: Floats
    curvature: Floats
    """For each edge: its price plus its cost, and the slope of its price."""
    asked: Pairs
    state: Ints


def new_tracer(vertices: int, edges: int, pairs: int) -> Tracer:
    """For batches of up to so many pairs."""
    (entry, tail, listed), (planned, detour) = np.zeros((3, 2 * edges + 1), np.uint32), np.zeros((2, 2 * edges + 1))
    (main, path, path_arc), mark = np.zeros((3, vertices), np.uint32), np.zeros(vertices, np.int64)
    (length, curvature), sinks, state = np.zeros((2, edges)), np.zeros(pairs, np.uint32), np.zeros(6, np.int64)
    asked = Pairs(np.zeros(LANES, np.uint32), np.zeros(LANES + 1, np.int64), sinks, length[:0], length[:0], state[:0])
    return Tracer(entry, tail, planned, listed, detour, main, mark, path, path_arc, length, curvature, asked, state)


def room_for_cycles(size: int) -> Traced:
    """With `size` entries and members, and a fourth as many cycles."""
    (first, first_cycle), (arc, member) = np.zeros((2, LANES + 1), np.int64), np.empty((2, size), np.uint32)
    bounds, pair = np.zeros(size // 2 + 1, np.int64), np.empty(size // 4, np.int64)
    return Traced(first, arc, np.empty(size), first_cycle, bounds, member, pair, np.empty(size // 4))


@lean
def trace_cycles(search: Search, task: Task, store: FlowStore, part: Part, tracer: Tracer, cycles: Traced) -> bool:
    """Returns whether `cycles` had room for all."""
    pairs, asked, state, sources = task.pairs, tracer.asked, tracer.state, part.batch
    for place, source in enumerate(sources):
        sinks, start = pairs.sink[pairs.first[source] : pairs.first[source + 1]], asked.first[place]
        asked.source[place], asked.first[place + 1] = pairs.source[source], start + len(sinks)
        for pair in range(len(sinks) if searches_singly(search) else 0):
            asked.sink[start + pair] = sinks[pair]
    batch = Pairs(asked.source[: len(sources)], asked.first, asked.sink, asked.amount, asked.value, asked.row)
    for edge in range(len(task.price)):
        price = task.price[edge]
        tracer.length[edge], tracer.curvature[edge] = price + task.cost[edge], min(price, 1e300) * task.rate[edge]
    if not part.is_searched:
        set_lengths(search, tracer.length)
    state[_CYCLES] = state[_IS_FULL] = 0
    for place, source in enumerate(sources[part.begin : part.end]):
        state[_START], state[_ENTRIES], state[_DEPTH], tracer.path[0] = cycles.first[place], 0, 0, pairs.source[source]
        if state[_START] + store.size[source] >= len(cycles.arc):
            return False
        visit(search, batch, part.begin + place)
        _trace_source(search, task, store, source, tracer, cycles)
        cycles.first[place + 1], cycles.first_cycle[place + 1] = state[_START] + state[_ENTRIES], state[_CYCLES]
        for arc in cycles.arc[state[_START] + 1 : state[_START] + state[_ENTRIES]]:
            tracer.entry[arc] = tracer.main[task.ends.head[arc]] = 0
    return not state[_IS_FULL]


@lean
def _trace_source(search: Search, task: Task, store: FlowStore, source: int, tracer: Tracer, cycles: Traced) -> None:
    """Many sources have nothing to shift, and their flow is then only read."""
    pairs, routed, ends, start, count = task.pairs, task.routed, task.ends, store.start[source], unsigned(0)
    held, flow = store.arc[start : start + store.size[source]], store.flow[start:]
    for at in range(unsigned(len(held))):
        arc = held[at]
        reach = distance(search, ends.head[arc])
        detour = distance(search, ends.tail[arc]) + tracer.length[arc >> 1] - reach
        tracer.listed[count], tracer.detour[count] = at + ONE, detour
        count += unsigned((detour * flow[at] > task.least_gain) & (detour > 1e-12 * reach))
    is_open = count > 0 and _open(ends, tracer, cycles, held, flow)
    for at in range(count):
        entry, detour = tracer.listed[at], tracer.detour[at]
        arc = held[entry - ONE]
        is_steep = detour * detour < task.least_step_gain * tracer.curvature[arc >> ONE]
        if (detour * tracer.planned[entry] > task.least_gain) & (not is_steep):
            _reroute(search, task, tracer, cycles, entry, ends.head[arc], detour)
    for pair in range(pairs.first[source], pairs.first[source + 1] if len(routed) else 0):
        sink = pairs.sink[pair]
        gain, lacking = pairs.value[pair] - distance(search, sink), pairs.amount[pair] - routed[pair]
        if gain * lacking > task.least_gain:
            is_open = is_open or _open(ends, tracer, cycles, held, flow)
            _admit(search, task, tracer, cycles, sink, pair, gain, lacking)
        elif -gain * routed[pair] > task.least_gain:
            is_open = is_open or _open(ends, tracer, cycles, held, flow)
            _reject(search, task, tracer, cycles, sink, pair, -gain, routed[pair])


@lean
def _open(ends: Ends, tracer: Tracer, cycles: Traced, arcs: Indices, flows: Floats) -> bool:
    """Copy a source's flow to its entries. Returns True."""
    own_arc, own_flow = cycles.arc[tracer.state[_START] :], cycles.flow[tracer.state[_START] :]
    own_flow[0] = 0.0
    for at in range(unsigned(len(arcs))):
        arc, flow, entry = arcs[at], flows[at], narrow(at + ONE)
        own_arc[entry], own_flow[entry], tracer.planned[entry] = arc, flow, flow
        tracer.entry[arc], tracer.tail[entry] = entry, ends.tail[arc]
        _offer_main(tracer, ends.head[arc], entry, flow)
    tracer.state[_ENTRIES] = len(arcs) + 1
    return True


@lean
def _offer_main(tracer: Tracer, vertex: int, entry: int, flow: float) -> None:
    """Without a branch, which would predict badly."""
    main = signed(tracer.main[vertex])
    tracer.main[vertex] = main + (flow > tracer.planned[unsigned(main)]) * (signed(entry) - main)


@lean
def _has_room(tracer: Tracer, cycles: Traced) -> bool:
    """For one more cycle. Once there is none, the batch is traced again in more room."""
    state, vertices = tracer.state, len(tracer.main)
    state[_IS_FULL] |= (
        (state[_CYCLES] == len(cycles.pair))
        | (cycles.bounds[2 * state[_CYCLES]] + 2 * vertices >= len(cycles.member))
        | (state[_START] + state[_ENTRIES] + vertices >= len(cycles.arc))
    )
    return not state[_IS_FULL]


@lean
def _reroute(search: Search, task: Task, tracer: Tracer, cycles: Traced, entry: int, head: int, gain: float) -> None:
    ends = task.ends
    _set_path(search, ends, tracer, head)
    for _ in range(MOST_CYCLES):
        if not (tracer.planned[entry] > 0 and _has_room(tracer, cycles)):
            return
        middle, fork, most, curvature = _walk_back(search, ends, tracer, cycles, entry, head, tracer.state[_DEPTH])
        if most > 0:
            end, onward = _walk_down(tracer, cycles, fork, middle)
            step = _guess(task, most, gain, curvature + onward)
            if step == 0:
                return
            _withdraw(tracer, cycles, middle, step)
            _deposit(tracer, cycles.member[middle:end], tracer.path[fork + 1 :], step)
            _end_cycle(tracer, cycles, middle, end, NO_PAIR, 0.0)
            if step < most:
                return


@lean
def _admit(
    search: Search, task: Task, tracer: Tracer, cycles: Traced, sink: int, pair: int, gain: float, most: float
) -> None:
    """No later cycle needs the flow that this one adds, so that flow is not planned."""
    if _has_room(tracer, cycles):
        _set_path(search, task.ends, tracer, sink)
        end, curvature = _walk_down(tracer, cycles, 0, _begin(tracer, cycles))
        if _guess(task, most, gain, curvature) > 0:
            _end_cycle(tracer, cycles, _begin(tracer, cycles), end, pair, 0.0)


@lean
def _reject(
    search: Search, task: Task, tracer: Tracer, cycles: Traced, sink: int, pair: int, gain: float, routed: float
) -> None:
    """Take flow off the paths to a sink, which cost more than its value."""
    ends = task.ends
    for _ in range(MOST_CYCLES):
        if not (routed > 0 and _has_room(tracer, cycles)):
            return
        entry = _main_entry(search, ends, tracer, sink)
        if not tracer.planned[entry] > 0:
            _end_cycle(tracer, cycles, _begin(tracer, cycles), _begin(tracer, cycles), pair, routed)
            return
        end, _, most, curvature = _walk_back(search, ends, tracer, cycles, entry, sink, 1)
        if most > 0:
            step = _guess(task, min(most, routed), gain, curvature)
            if step == 0:
                return
            _withdraw(tracer, cycles, end, step)
            _end_cycle(tracer, cycles, end, end, pair, 0.0)
            routed = routed - step if step == most else 0.0


@lean
def _guess(task: Task, most: float, gain: float, curvature: float) -> float:
    """Newton's step, or 0 if that is not worth taking."""
    step = gain / curvature
    return most if step >= most else step * (step * gain >= task.least_step_gain)


@lean
def _set_path(search: Search, ends: Ends, tracer: Tracer, end: int) -> None:
    """Only the part after the last vertex that the path shares with the one before is written."""
    attach(search, end)
    vertex, depth, known = narrow(end), unsigned(search.tree.depth[end]), unsigned(tracer.state[_DEPTH])
    tracer.state[_DEPTH] = depth
    while (depth > known) | (tracer.path[depth] != vertex):
        twice = TWO * search.tree.edge[vertex]
        tracer.path[depth], tracer.path_arc[depth] = vertex, twice + unsigned(ends.head[twice] != vertex)
        vertex, depth = search.tree.parent[vertex], depth - ONE


@lean
def _walk_down(tracer: Tracer, cycles: Traced, fork: int, end: int) -> tuple[Any, float]:
    """List the path after the depth `fork` as the members from `end` on. Returns their end and their curvature."""
    start, count, curvature = unsigned(tracer.state[_START]), unsigned(tracer.state[_ENTRIES]), 0.0
    for depth in range(unsigned(fork + 1), unsigned(tracer.state[_DEPTH] + 1)):
        arc = tracer.path_arc[depth]
        entry = unsigned(tracer.entry[arc])
        if not entry:
            entry, count = count, count + ONE
            cycles.arc[start + entry], cycles.flow[start + entry], tracer.entry[arc] = arc, 0.0, entry
            tracer.tail[entry], tracer.planned[entry] = tracer.path[depth - ONE], 0.0
        cycles.member[end], end, curvature = entry, end + ONE, curvature + tracer.curvature[arc >> ONE]
    tracer.state[_ENTRIES] = count
    return end, curvature


@lean
def _walk_back(
    search: Search, ends: Ends, tracer: Tracer, cycles: Traced, last: int, head: int, depths: int
) -> tuple[Any, int, float, float]:
    """List entries with flow as the next members, back from `last` to one of the path's first so many vertices.

    Returns their end, that vertex's depth, their least flow and their curvature. Flow that runs in a cycle, or comes
    from nowhere by rounding, is cleared instead, and that least flow is then 0.
    """
    clock = tracer.mark[head] = tracer.state[_CLOCK] = tracer.state[_CLOCK] + 1
    member, own_arc, begin = cycles.member, cycles.arc[tracer.state[_START] :], _begin(tracer, cycles)
    end, most, curvature, entry = begin, np.inf, 0.0, narrow(last)
    while True:
        member[end], end, most, vertex = entry, end + ONE, min(most, tracer.planned[entry]), tracer.tail[entry]
        depth, curvature = search.tree.depth[vertex], curvature + tracer.curvature[own_arc[entry] >> ONE]
        if (depth < depths) & (tracer.path[depth] == vertex):
            return end, signed(depth), most, curvature
        if tracer.mark[vertex] == clock:
            break
        tracer.mark[vertex], entry = clock, _main_entry(search, ends, tracer, vertex)
        if not tracer.planned[entry] > 0:
            break
    first, most = end - ONE, np.inf
    while tracer.planned[entry] > 0 and ends.head[own_arc[member[first]]] != vertex:
        first -= ONE
    for at in range(end - first):
        member[begin + at] = member[first + at]
        most = min(most, tracer.planned[member[begin + at]])
    _withdraw(tracer, cycles, begin + end - first, most)
    _end_cycle(tracer, cycles, begin + end - first, begin + end - first, NO_PAIR, most)
    return end, 0, 0.0, 0.0


@lean
def _main_entry(search: Search, ends: Ends, tracer: Tracer, vertex: int) -> Any:
    main = tracer.main[vertex]
    if not tracer.planned[main] > 0:
        for edge in search.into.edge[search.into.first[vertex] : search.into.first[vertex + 1]]:
            entry = tracer.entry[TWO * edge + unsigned(ends.head[TWO * edge] != vertex)]
            main = entry if tracer.planned[entry] > tracer.planned[main] else main
        tracer.main[vertex] = main
    return main


@lean
def _begin(tracer: Tracer, cycles: Traced) -> Any:
    """Where the next cycle's members begin."""
    return unsigned(cycles.bounds[2 * tracer.state[_CYCLES]])


@lean
def _withdraw(tracer: Tracer, cycles: Traced, end: int, step: float) -> None:
    """Take the step off the members that have been listed."""
    for at in range(_begin(tracer, cycles), end):
        flow = tracer.planned[cycles.member[at]] - step
        tracer.planned[cycles.member[at]] = flow if flow > DUST * step else 0.0


@lean
def _deposit(tracer: Tracer, entries: Indices, heads: Indices, step: float) -> None:
    for at in range(unsigned(len(entries))):
        flow = tracer.planned[entries[at]] + step
        _offer_main(tracer, heads[at], entries[at], flow)
        tracer.planned[entries[at]] = flow


@lean
def _end_cycle(tracer: Tracer, cycles: Traced, middle: int, end: int, pair: int, forced: float) -> None:
    count = tracer.state[_CYCLES]
    cycles.bounds[2 * count + 1], cycles.bounds[2 * count + 2] = middle, end
    cycles.pair[count], cycles.forced[count], tracer.state[_CYCLES] = pair, forced, count + 1
