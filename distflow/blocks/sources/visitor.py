"""Visits to sources, a batch at a time: any thread traces a batch's cycles, and the batches then shift flow in order.

So that several batches can be traced at once, each is traced at the prices of `lag` batches before. The lag depends on
the instance alone, and so the number of threads changes no result.
"""

from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol

import numpy as np

from distflow.blocks.shortest.search import Search
from distflow.blocks.sources.flow_store import FlowStore
from distflow.blocks.sources.shifts import LivePrices, Visits, shift_flows
from distflow.blocks.sources.tracing import Task, Traced, Tracer, new_tracer, room_for_cycles, trace_cycles
from distflow.blocks.spares import Spares
from distflow.jit.simd import LANES
from distflow.model.arrays import Ints
from distflow.model.stopping import check_stop
from distflow.model.streaming import in_turn

FIRST_ROOM, GROWTH = 1 << 16, 4
"""The room for a batch's cycles, and its factor whenever a batch has found too little."""

SHARING_LAG = 3
"""At this lag, every two batches see the same prices. That saves setting the lengths of a search."""


class Visited(Protocol):
    store: FlowStore
    visits: Visits

    def borrowed_search(self) -> AbstractContextManager[Search]: ...


class Visitor:
    """Holds only working memory."""

    def __init__(self, lag: int, vertices: int, edges: int, pairs_by_source: Ints) -> None:
        self.lag, self._new_tracer = lag, partial(new_tracer, vertices, edges, np.sort(pairs_by_source)[-LANES:].sum())
        self._tracers, self._rooms = Spares[Tracer](), Spares[Traced]()

    def visit(self, shard: Visited, sources: Ints, task: Task, live: LivePrices) -> float:
        """No source may be listed twice. Returns the value that the shifts admit."""
        batches, admitted = np.split(sources, range(LANES, len(sources), LANES)), list[float]()
        frozen = dict.fromkeys(range(self.lag), live.price.copy())

        def trace(number: int) -> tuple[int, Traced]:
            check_stop()
            seen, cycles = task._replace(price=frozen[number]), self._rooms.take(partial(room_for_cycles, FIRST_ROOM))
            with shard.borrowed_search() as search, self._tracers.borrowed(self._new_tracer) as tracer:
                while not trace_cycles(search, seen, shard.store, batches[number], tracer, cycles):
                    cycles = room_for_cycles(GROWTH * len(cycles.arc))
            return number, cycles

        def shift(traced: tuple[int, Traced]) -> None:
            (number, cycles), later = traced, traced[0] + self.lag
            shard.store = shard.store.with_spare(2 * cycles.first[len(own := batches[number])])
            admitted.append(shift_flows(cycles, own, task.pairs, task.routed, live, shard.store, shard.visits))
            frozen[later] = frozen[later - 1] if self.lag >= SHARING_LAG and number % 2 == 0 else live.price.copy()
            del frozen[number]
            self._rooms.give_back(cycles)

        in_turn(trace, range(len(batches) if len(sources) else 0), shift, self.lag)
        return sum(admitted)
