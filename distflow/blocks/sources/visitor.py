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
from distflow.blocks.sources.tracing import Part, Task, Traced, Tracer, new_tracer, room_for_cycles, trace_cycles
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

    def __init__(self, lag: int, parts: int, vertices: int, edges: int, pairs_by_source: Ints) -> None:
        """A batch is traced in so many `parts`, all at the same prices."""
        self.lag, self._new_tracer = lag, partial(new_tracer, vertices, edges, np.sort(pairs_by_source)[-LANES:].sum())
        self._size, self._ahead = LANES // parts, (lag - 1) * parts + 1
        self._alike = parts * (2 if lag >= SHARING_LAG else 1)
        """The sources of a part, the parts that can be traced at once, and those in a row that see the same prices."""
        self._tracers, self._rooms = Spares[Tracer](), Spares[Traced]()

    def visit(self, shard: Visited, sources: Ints, task: Task, live: LivePrices) -> float:
        """No source may be listed twice. Returns the value that the shifts admit."""
        begins, admitted = range(0, len(sources), self._size), list[float]()
        frozen = dict.fromkeys(range(self._ahead), live.price.copy())
        searched: dict[int, int] = {}  # By the id of each search, the batch whose distances it holds.

        def trace(number: int) -> tuple[int, Traced]:
            check_stop()
            seen, cycles = task._replace(price=frozen[number]), self._rooms.take(partial(room_for_cycles, FIRST_ROOM))
            batch, begin = divmod(begins[number], LANES)
            own = sources[batch * LANES :][:LANES]
            with shard.borrowed_search() as search, self._tracers.borrowed(self._new_tracer) as tracer:
                part = Part(own, begin, min(begin + self._size, len(own)), searched.get(id(search)) == batch)
                while not trace_cycles(search, seen, shard.store, part, tracer, cycles):
                    cycles = room_for_cycles(GROWTH * len(cycles.arc))
                searched[id(search)] = batch
            return number, cycles

        def shift(traced: tuple[int, Traced]) -> None:
            (number, cycles), later = traced, traced[0] + self._ahead
            own = sources[begins[number] :][: self._size]
            shard.store = shard.store.with_spare(2 * cycles.first[len(own)])
            admitted.append(shift_flows(cycles, own, task.pairs, task.routed, live, shard.store, shard.visits))
            frozen[later] = live.price.copy() if (number + 1) % self._alike == 0 else frozen[later - 1]
            del frozen[number]
            self._rooms.give_back(cycles)

        in_turn(trace, range(len(begins)), shift, self._ahead)
        batch = np.arange(len(sources)) // LANES
        shard.visits.cycles[sources] = (np.bincount(batch, shard.visits.cycles[sources]) / np.bincount(batch))[batch]
        return sum(admitted)
