"""The flows with which `potential` starts: each pair's demand on a shortest path."""

import numpy as np

from distflow.blocks.paths.arc_flows import ArcFlows
from distflow.blocks.shortest.search import Search, attach, set_lengths, tree_size, visit
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Ends, Pairs


def on_shortest_paths(search: Search, pairs: Pairs, ends: Ends, length: Floats, old: ArcFlows) -> ArcFlows:
    """The `old` flows of these sources, plus the pairs' amounts on shortest paths."""
    vertices = len(search.tree.members)
    room = len(old.arc) + len(pairs.source) * vertices + 1
    new = ArcFlows(np.zeros_like(old.first), np.empty(room, np.uint32), np.empty(room))
    set_lengths(search, length)
    _load_trees(search, pairs, ends, old, new, np.zeros(vertices), np.zeros(len(ends.head)))
    return new


@lean
def _load_trees(
    search: Search, pairs: Pairs, ends: Ends, old: ArcFlows, new: ArcFlows, inflow: Floats, held: Floats
) -> None:
    """`inflow`, by vertex, and `held`, by arc, are all zero between two sources."""
    tree = search.tree
    for source in range(len(pairs.source)):
        visit(search, pairs, source)
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            if pairs.amount[pair] > 0:
                attach(search, pairs.sink[pair])
                inflow[pairs.sink[pair]] += pairs.amount[pair]
        end, entries = new.first[source], range(old.first[source], old.first[source + 1])
        for entry in entries:
            held[old.arc[entry]] += old.flow[entry]
        for member in range(tree_size(search) - 1, 0, -1):
            vertex = tree.members[member]
            arc = 2 * tree.edge[vertex] + (ends.head[2 * tree.edge[vertex]] != vertex)
            new.arc[end], new.flow[end], held[arc] = arc, held[arc] + inflow[vertex], 0.0
            inflow[tree.parent[vertex]] += inflow[vertex]
            inflow[vertex], end = 0.0, end + 1
        for entry in entries:
            new.arc[end], new.flow[end], held[old.arc[entry]] = old.arc[entry], held[old.arc[entry]], 0.0
            end += new.flow[end] > 0
        inflow[tree.members[0]], new.first[source + 1] = 0.0, end
