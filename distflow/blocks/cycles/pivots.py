"""The steps of the network simplex, for a flow that need not be basic.

An arc's reduced cost is length + potential[tail] − potential[head]. A tree stays strongly feasible: every vertex can
send flow to the root. That rules out cycling, and a step that ends before any arc blocks keeps it so too.
"""

import math

import numpy as np

from distflow.blocks.cycles.layout import HeldArcs
from distflow.blocks.flows.spanning_tree import SpanningTree, rehang
from distflow.jit.compiler import lean
from distflow.jit.integers import narrow, signed, unsigned
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Indices

NOISE = 2.0**-48
"""A sum below this fraction of its terms is rounding."""

BLOCK = 16
"""The simplex takes the steepest of this many arcs. More make a step dearer, and save steps."""


@lean
def tree_of(links: Indices, spare: Floats, stem: Indices) -> SpanningTree:
    """The flows are kept by arc, so the tree's own residual capacities are only `spare` memory."""
    return SpanningTree(links[0], links[1], links[2], links[3], links[4], links[5], spare, spare, stem)


@lean
def is_in_tree(arcs: HeldArcs, tree: SpanningTree, arc: int) -> bool:
    return bool((tree.arc[arcs.tail[arc]] == arc) | (tree.arc[arcs.head[arc]] == arc))


@lean
def set_potentials(arcs: HeldArcs, length: Floats, tree: SpanningTree, potential: Floats) -> None:
    """Give the tree's arcs a reduced cost of 0."""
    vertex = narrow(len(potential) - 1)
    potential[vertex] = 0.0
    for _ in range(len(potential) - 1):
        vertex = tree.following[vertex]
        arc = tree.arc[vertex]
        potential[vertex] = potential[tree.parent[vertex]] + (length[arc] if arcs.head[arc] == vertex else -length[arc])


@lean
def direction(arcs: HeldArcs, length: Floats, potential: Floats, arc: int, noise: float) -> float:
    """What a unit more flow on the arc would gain; or a unit less, as a negative number; or 0 if neither would."""
    at_tail, at_head = potential[arcs.tail[arc]], potential[arcs.head[arc]]
    reduced, least = length[arc] + (at_tail - at_head), noise * (abs(at_tail) + abs(at_head))
    rises, falls = (reduced < -least) & (arcs.flow[arc] < arcs.upper[arc]), (reduced > least) & (arcs.flow[arc] > 0)
    return -reduced if rises | falls else 0.0


@lean
def find_block(arcs: HeldArcs, tree: SpanningTree, entering: int, way: float) -> tuple[float, int, int, bool]:
    """The most that can go round the arc's cycle, in the direction `way` of that arc.

    Also returns the cycle's apex; the vertex below the arc that blocks, or the root if `entering` does; and whether
    that arc is on the way up. Of the arcs that block, it is the last after the apex.
    """
    tail, flow, upper = arcs.tail, arcs.flow, arcs.upper
    down, up = (tail[entering], arcs.head[entering]) if way > 0 else (arcs.head[entering], tail[entering])
    down_room, up_room, down_block, up_block = math.inf, math.inf, down, up
    while down != up:
        if tree.size[down] < tree.size[up]:
            arc = tree.arc[down]
            room = flow[arc] if tail[arc] == down else upper[arc] - flow[arc]
            if room < down_room:
                down_room, down_block = room, down
            down = tree.parent[down]
        else:
            arc = tree.arc[up]
            room = upper[arc] - flow[arc] if tail[arc] == up else flow[arc]
            if room <= up_room:
                up_room, up_block = room, up
            up = tree.parent[up]
    own_room = upper[entering] - flow[entering] if way > 0 else flow[entering]
    if up_room <= min(own_room, down_room):
        return up_room, up, up_block, True
    if own_room <= down_room:
        return own_room, up, narrow(len(tree.size) - 1), False
    return down_room, up, down_block, False


@lean
def _send(arcs: HeldArcs, tree: SpanningTree, entering: int, change: float, apex: int) -> None:
    """Change the arc's flow, and that of the rest of its cycle."""
    add_flow(arcs, entering, change)
    _send_up(arcs, tree, arcs.head[entering], change, apex)
    _send_up(arcs, tree, arcs.tail[entering], -change, apex)


@lean
def _send_up(arcs: HeldArcs, tree: SpanningTree, vertex: int, amount: float, apex: int) -> None:
    while vertex != apex:
        arc = tree.arc[vertex]
        add_flow(arcs, arc, amount if arcs.tail[arc] == vertex else -amount)
        vertex = tree.parent[vertex]


@lean
def add_flow(arcs: HeldArcs, arc: int, change: float) -> None:
    flow, upper = arcs.flow[arc], arcs.upper[arc]
    arcs.flow[arc] = upper if change >= upper - flow else flow + change


@lean
def swap(arcs: HeldArcs, tree: SpanningTree, entering: int, way: float, apex: int, top: int, is_up: bool) -> int:
    """Put the arc into the tree, in place of the arc above `top`. Returns the top of the subtree that has moved."""
    tail, head, leaving, root = arcs.tail[entering], arcs.head[entering], tree.arc[top], len(tree.size) - 1
    inner, outer = (head, tail) if is_up == (way > 0) else (tail, head)
    if tree.parent[top] == root:  # An artificial arc never comes back.
        arcs.upper[leaving] = 0.0
    rehang(tree, top, inner, outer, apex)
    tree.arc[inner] = entering
    return np.uint32(inner)  # type: ignore[return-value]


@lean
def shift_potentials(arcs: HeldArcs, length: Floats, tree: SpanningTree, potential: Floats, top: int) -> None:
    """Give the arc above a subtree that has moved a reduced cost of 0."""
    arc, vertex = tree.arc[top], narrow(top)
    reduced = length[arc] + (potential[arcs.tail[arc]] - potential[arcs.head[arc]])
    shift = reduced if arcs.head[arc] == top else -reduced
    count = signed(tree.size[top])
    if 2 * count > len(potential):  # The rest of the tree is smaller, and only differences count.
        vertex, count, shift = tree.following[tree.last[top]], len(potential) - count, -shift
    for _ in range(count):
        potential[vertex] += shift
        vertex = tree.following[vertex]


@lean
def minimize(arcs: HeldArcs, length: Floats, tree: SpanningTree, potential: Floats, begin: int) -> bool:
    """Make the flow the cheapest on these arcs. No cycle of unlimited arcs may pay. Returns whether it was not.

    The search for arcs that would pay starts at `begin`.
    """
    count, root, noise, quiet, steps = len(arcs.flow), len(potential) - 1, NOISE, 0, 0
    while quiet < count:
        end, entering, steepest = min(begin + BLOCK, count), -1, 0.0
        for arc in range(unsigned(begin), unsigned(end)):
            slope = direction(arcs, length, potential, arc, noise)
            if abs(slope) > abs(steepest) and not is_in_tree(arcs, tree, arc):
                entering, steepest = signed(arc), slope
        quiet, begin = quiet + end - begin, end if end < count else 0
        if entering < 0:
            continue
        way = math.copysign(1.0, steepest)
        room, apex, top, is_up = find_block(arcs, tree, entering, way)
        if room < math.inf:
            quiet, steps = 0, steps + 1
            if room > 0:
                _send(arcs, tree, entering, way * room, apex)
            if top != root:
                shift_potentials(arcs, length, tree, potential, swap(arcs, tree, entering, way, apex, top, is_up))
        if room == math.inf or steps % (4 * count) == 0:  # Rounding may keep the steps going for ever.
            noise, quiet = 4 * noise, 0
            set_potentials(arcs, length, tree, potential)
    if steps:
        set_potentials(arcs, length, tree, potential)
    return steps > 0
