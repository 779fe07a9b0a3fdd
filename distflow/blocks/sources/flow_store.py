"""Each source's flow on arcs, in two flat arrays, so that kernels can replace any source's flow where it lies."""

from typing import NamedTuple

import numpy as np

from distflow.blocks.paths.arc_flows import ArcFlows
from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, unsigned
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Indices, offsets
from distflow.model.parallel import in_parallel


class FlowStore(NamedTuple):
    """Source s has `size[s]` entries from `start[s]`, and room for `room[s]`. A flow that needs more moves."""

    start: Ints
    """After the sources' starts comes the end of all their room."""
    size: Ints
    room: Ints
    arc: Indices
    flow: Floats

    def flows(self, begin: int, end: int) -> ArcFlows:
        """A copy of the flows of a run of sources."""
        packed = self._packed(self.start[begin:end], self.size[begin:end], self.size[begin:end], 0)
        return ArcFlows(packed.start, packed.arc, packed.flow)

    def with_spare(self, entries: int) -> "FlowStore":
        """This store or a new one, with at least that many free entries at its end."""
        if self.start[-1] + entries <= len(self.arc):
            return self
        size, begun = self.size.copy(), max(int(np.count_nonzero(self.size)), 1)
        coming = 3 * int(size.sum()) * (len(size) - begun) // (2 * begun)  # Sources that have no flow yet.
        return self._packed(
            self.start[:-1],
            size,
            _with_slack(size),
            entries + max(int(size.sum()) // 2, min(coming, 8 * len(self.arc))),
        )

    def _packed(self, start: Ints, size: Ints, room: Ints, spare: int) -> "FlowStore":
        first = offsets(room)
        new = FlowStore(first, size, room, np.zeros(first[-1] + spare, np.uint32), np.zeros(first[-1] + spare))
        _copy(start, self.arc, self.flow, new, 0)
        return new


def flow_store(parts: list[ArcFlows]) -> FlowStore:
    """From the flows of runs of sources that follow one another."""
    size = np.concatenate([np.zeros(0, np.int64), *(np.diff(part.first) for part in parts)])
    first, begins = offsets(room := _with_slack(size)), offsets(np.array([len(part.first) - 1 for part in parts]))
    store = FlowStore(first, size, room, np.zeros(2 * first[-1], np.uint32), np.zeros(2 * first[-1]))
    in_parallel(lambda at: _copy(parts[at].first[:-1], *parts[at][1:], store, begins[at]), range(len(parts)))
    return store


def _with_slack(size: Ints) -> Ints:
    return size + size // 3


@lean
def _copy(start: Ints, arc: Indices, flow: Floats, new: FlowStore, first: int) -> None:
    """The flows that begin at `start` become those of the new store's sources from `first` on."""
    for source in range(len(start)):
        old, place = unsigned(start[source]), unsigned(new.start[first + source])
        for entry in range(unsigned(new.size[first + source])):
            new.arc[place + entry], new.flow[place + entry] = arc[old + entry], flow[old + entry]


@lean
def replace_flow(store: FlowStore, source: int, arcs: Indices, flows: Floats) -> None:
    """Only the arcs with flow are kept. The store needs twice as many spare entries as there are `arcs`."""
    size = 0
    for flow in flows:
        size += flow > 0
    if size > store.room[source]:
        store.start[source], store.room[source] = store.start[-1], size + size // 3
        store.start[-1] += store.room[source]
    own_arc, own_flow = store.arc[store.start[source] :], store.flow[store.start[source] :]
    entry = end = unsigned(0)
    while end < unsigned(size):
        own_arc[end], own_flow[end] = arcs[entry], flows[entry]
        entry, end = entry + ONE, end + unsigned(flows[entry] > 0)
    store.size[source] = size
