"""The arrays that the kernels of this package share. Flows, costs and limits count size, and not units.

A commodity has the network's vertices and two more. The *hub* has an arc to or from each terminal that need not ship
all of its amount. The *root* has an artificial arc from each vertex that nothing else joins to the commodity's tree.
"""

from typing import NamedTuple

import numpy as np

from distflow.jit.masks import RUN
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.graph import NO_VERTEX, Graph, Indices, offsets
from distflow.model.flows.network import Network
from distflow.model.supply.rows import SharedBounds


class ArcTable(NamedTuple):
    """The network's arcs, by head. One more arc after those stands for any that is on no edge, and counts in no row."""

    first: Ints
    """The arcs into vertex v are first[v]..first[v + 1]."""
    run_first: Ints
    run: Indices
    """Where many of them have consecutive tails, as between all depots and all stores: the first arcs of runs of `RUN`
    such arcs, from run_first[v], that cover them all. Otherwise the vertex has no runs."""
    has_exit: Flags
    """For each vertex: whether any arc leaves it."""
    tail: Indices
    head: Indices
    number: Indices
    """Twice the edge, plus 1 if the arc runs from the edge's head to its tail."""
    place: Indices
    """The arc of each such number."""
    cost: Floats
    row: Indices
    """The row of the arc's capacity. An arc with none has the *free* row, which follows the others and has no price."""
    entry_first: Indices
    entry_row: Indices
    entry_factor: Floats
    entry_measure: Indices
    """The arc's entries in the other rows."""
    entered: Indices
    """The arcs that have entries."""


class Terms(NamedTuple):
    """Commodity k has the terminals from first[k], and the own edges from own_first[k]."""

    first: Ints
    vertex: Indices
    amount: Floats
    cost: Floats
    penalty: Floats
    own_first: Ints
    own_edge: Ints
    own_cost: Floats
    own_limit: Floats
    ratio: Floats
    """A line for each commodity: each of its measures over its size."""


class HeldArcs(NamedTuple):
    """Arcs that commodities may use until they are priced again. Each commodity's begin with those of its hub."""

    arc: Indices
    tail: Indices
    head: Indices
    row: Indices
    cost: Floats
    upper: Floats
    flow: Floats


class Holdings(NamedTuple):
    """Commodity k holds the arcs first[k]..first[k + 1], and has a spanning tree of them.

    An arc outside the tree may carry any flow. It closes one cycle, round which flow can move.
    """

    first: Ints
    arcs: HeldArcs
    links: Indices
    """For each commodity, the six arrays of indices of a `SpanningTree`."""


class Workbench(NamedTuple):
    """Working memory for one commodity."""

    arcs: HeldArcs
    links: Indices
    best: Floats
    """The flow that is cheapest at frozen prices."""
    length: Floats
    room: Floats
    """Each held arc's length, and the limit on `best`."""
    number: Indices
    potential: Floats
    excess: Floats
    volume: Floats
    stem: Indices
    leads_on: Flags
    """Whether flow can leave the vertex or end there."""
    plain_length: Floats
    own_length: Floats
    own_cost: Floats
    own_limit: Floats
    """The last four are for each arc of the network. A held arc's `own_length` is inf, so that no search finds it."""


def arc_table(network: Network, graph: Graph, bounds: SharedBounds, cost: Floats) -> ArcTable:
    """Unlike a search, this has the loops: flow round one can meet a least load."""
    tail, head = graph.ends.tail.copy(), graph.ends.head.copy()
    loops = np.flatnonzero((tail[::2] == NO_VERTEX) & (network.capacity > 0) & network.through[network.tail])
    loops = loops[np.isin(loops, bounds.entries.edge[bounds.is_paying[bounds.entries.row]])]
    tail[2 * loops], head[2 * loops] = network.tail[loops], network.head[loops]
    number = np.flatnonzero(tail != NO_VERTEX)
    number = number[np.lexsort((tail[number], head[number]))]
    place, row = np.full(len(tail), len(number)), np.full(len(cost), len(bounds.place))
    place[number], row[bounds.place[: bounds.capacities]] = np.arange(len(number)), np.arange(bounds.capacities)

    arc = place[2 * bounds.entries.edge[:, None] + (0, 1)].ravel()
    order = np.argsort(arc, kind="stable")[: np.count_nonzero(arc < len(number))]
    entry, count = order >> 1, np.bincount(arc[order], minlength=len(number) + 1)
    entries, run = bounds.entries, _runs(tail[number].astype(np.int64), head[number])
    return ArcTable(
        first=offsets(np.bincount(head[number], minlength=graph.vertices)),
        run_first=offsets(np.bincount(head[number[run]], minlength=graph.vertices)),
        run=run.astype(np.uint32),
        has_exit=np.bincount(tail[number], minlength=graph.vertices) > 0,
        tail=tail[number],
        head=head[number],
        number=number.astype(np.uint32),
        place=place.astype(np.uint32),
        cost=np.append(cost[number >> 1], 0.0),
        row=row[number >> 1].astype(np.uint32),
        entry_first=offsets(count).astype(np.uint32),
        entry_row=entries.row[entry].astype(np.uint32),
        entry_factor=entries.factor[entry],
        entry_measure=entries.measure[entry].astype(np.uint32),
        entered=np.flatnonzero(count).astype(np.uint32),
    )


def _runs(tail: Ints, head: Indices) -> Ints:
    """The last run of a stretch of consecutive tails overlaps the run before."""
    begin = np.flatnonzero((np.diff(tail, prepend=-2) != 1) | (np.diff(head, prepend=head[:1]) != 0))
    length = np.diff(begin, append=len(tail))
    is_covered = ~np.isin(head[begin], head[begin[length < RUN]])
    count = -(-length // RUN) * is_covered
    within = np.arange(count.sum()) - np.repeat(offsets(count)[:-1], count)
    return np.repeat(begin, count) + np.minimum(RUN * within, np.repeat(length, count) - RUN)


def room_for_arcs(count: int) -> HeldArcs:
    return HeldArcs(*(np.empty(count, np.uint32) for _ in range(4)), *(np.empty(count) for _ in range(3)))


def new_workbench(table: ArcTable, terminals: int) -> Workbench:
    """For commodities with up to so many terminals."""
    vertices, arcs = len(table.first) + 1, len(table.cost)
    most = arcs + terminals + vertices
    return Workbench(
        arcs=room_for_arcs(most),
        links=np.zeros((6, vertices), np.uint32),
        best=np.empty(most),
        length=np.empty(most),
        room=np.empty(most),
        number=np.empty(most, np.uint32),
        potential=np.zeros(vertices),
        excess=np.zeros(vertices),
        volume=np.zeros(vertices),
        stem=np.zeros(vertices, np.uint32),
        leads_on=table.has_exit.copy(),
        plain_length=np.zeros(arcs),
        own_length=np.zeros(arcs),
        own_cost=table.cost.copy(),
        own_limit=np.full(arcs, np.inf),
    )


def members(first: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """For some of the groups that begin at `first`: where each begins among them, and all their members."""
    count = first[groups + 1] - first[groups]
    begin = np.append(0, np.cumsum(count))
    return begin, np.arange(begin[-1]) + np.repeat(first[groups] - begin[:-1], count)


def terms_of(terms: Terms, commodities: Ints) -> Terms:
    (first, terminal), (own_first, own) = members(terms.first, commodities), members(terms.own_first, commodities)
    by_terminal, by_edge = (each[terminal] for each in terms[1:5]), (each[own] for each in terms[6:9])
    return Terms._make((first, *by_terminal, own_first, *by_edge, terms.ratio[commodities]))
