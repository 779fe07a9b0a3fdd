"""A runtime that runs its shards in turn on one thread, and works out what each call would cost on a cluster.

It times each shard by CPU time, and packs and unpacks every message that nodes would exchange. A node holds a block of
consecutive shards, hands them to its threads in order, and combines what it can of a `reduce` before it answers.
"""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any, NamedTuple

from distflow.runtime.messages.channel import decoded, encoded
from distflow.runtime.threads import Threads

Clock = Callable[[], float]


class Layout(NamedTuple):
    nodes: int
    threads: int

    def __str__(self) -> str:
        return f"{self.nodes} × {self.threads}"


class Link(NamedTuple):
    """The driver's network."""

    bytes_per_second: float = 10e9 / 8
    round_trip: float = 0.3e-3
    per_node: float = 0.05e-3
    """What each node adds to an exchange on the driver."""


@dataclass
class Cost:
    """Of some calls on one layout. Times are CPU seconds."""

    exchanges: int = 0
    messages: int = 0
    """Requests, each with its reply."""
    bytes: int = 0
    work: float = 0.0
    """All that one thread would do: every shard, every sum, and the coordinator's steps before the calls."""
    slowest: float = 0.0
    """The slowest node's time, added up over the calls."""
    driver: float = 0.0

    def network(self, link: Link) -> float:
        return self.bytes / link.bytes_per_second + self.exchanges * link.round_trip + self.messages * link.per_node

    def seconds(self, link: Link) -> float:
        """Nothing overlaps: the driver waits for the network, and the network for the nodes."""
        return self.slowest + self.driver + self.network(link)


def summed(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(*map(astuple, costs), strict=True)))


def makespan(seconds: Sequence[float], threads: int) -> float:
    """Each task goes to the first thread that is free."""
    ends = [0.0] * threads
    for task in seconds:
        heapq.heapreplace(ends, ends[0] + task)
    return max(ends)


class _Bill:
    """One call on one layout."""

    def __init__(self, layout: Layout, shards: int) -> None:
        nodes = min(layout.nodes, shards)
        self.blocks = [range(node * shards // nodes, (node + 1) * shards // nodes) for node in range(nodes)]
        self.node_of = [node for node, block in enumerate(self.blocks) for _ in block]
        self.threads, self.busy = layout.threads, [0.0] * nodes
        self.driver, self.bytes = 0.0, 0

    def holder(self, span: range | None) -> int | None:
        """The node that has all these shards, if one has."""
        return self.node_of[span[0]] if span and self.node_of[span[0]] == self.node_of[span[-1]] else None


class Meter(Threads):
    def __init__(self, layouts: Sequence[Layout], clock: Clock = time.process_time) -> None:
        super().__init__(1)
        self.workers = max(layout.nodes for layout in layouts)  # So that shards read their own parts of the demands.
        self.costs: dict[Layout, dict[str, Cost]] = {layout: defaultdict(Cost) for layout in layouts}
        """By the name of the call. The coordinator's own time counts to the call that follows it."""
        self._clock, self._resumed = clock, clock()

    def pool(self, builders: Sequence[Callable[[], Any]]) -> Any:
        return _Pool(self, self.exchange("build", builders, each=builders, answered=False))

    def finish(self) -> None:
        own = self._clock() - self._resumed
        for costs in self.costs.values():
            costs["(end)"] = Cost(work=own, driver=own)

    def exchange(
        self,
        name: str,
        tasks: Sequence[Callable[[], Any]],
        *,
        shared: Any = None,
        each: Sequence[Any] | None = None,
        combine: Callable[[Any, Any], Any] | None = None,
        answered: bool = True,
    ) -> Any:
        """Run one task for each shard. The request is `shared` by all of them, or there is one for `each`."""
        own = self._clock() - self._resumed
        bills = {layout: _Bill(layout, len(tasks)) for layout in self.costs}
        self._send(bills.values(), shared, each)
        answers, seconds = map(list, zip(*map(self._timed, tasks), strict=True))
        result, summing = answers, 0.0
        if combine is not None:
            result, summing = self._fold(list(bills.values()), answers, combine, range(len(tasks)), None)
        for layout, bill in bills.items():
            for node, block in enumerate(bill.blocks):
                bill.busy[node] += makespan(seconds[block.start : block.stop], bill.threads)
                if answered and combine is None:
                    self._reply(bill, node, answers[block.start : block.stop])
            work = own + sum(seconds) + summing
            cost = Cost(1, len(bill.blocks), bill.bytes, work, max(bill.busy), own + bill.driver)
            self.costs[layout][name] = summed([self.costs[layout][name], cost])
        self._resumed = self._clock()
        return result

    def _send(self, bills: Iterable[_Bill], shared: Any, each: Sequence[Any] | None) -> None:
        for bill in bills:
            if each is None:
                size, packing, unpacking = self._carried(shared)
            for node, block in enumerate(bill.blocks):
                if each is not None:
                    size, packing, unpacking = self._carried({shard: each[shard] for shard in block})
                bill.bytes += size
                bill.driver += packing if each is not None or node == 0 else 0.0
                bill.busy[node] += unpacking

    def _reply(self, bill: _Bill, node: int, value: Any) -> None:
        size, packing, unpacking = self._carried(value)
        bill.bytes += size
        bill.busy[node] += packing
        bill.driver += unpacking

    def _fold(
        self, bills: list[_Bill], answers: list[Any], combine: Callable[..., Any], span: range, above: range | None
    ) -> tuple[Any, float]:
        """As `pool.folded`, with its time. A sum travels when its node lacks some shard of the sum above it."""
        value, own, below = answers[span.start], 0.0, 0.0
        if len(span) > 1:
            halves = span[: len(span) // 2], span[len(span) // 2 :]
            values, times = zip(*(self._fold(bills, answers, combine, half, span) for half in halves), strict=True)
            (value, own), below = self._timed(partial(combine, *values)), sum(times)
        for bill in bills:
            if (node := bill.holder(span)) is None:
                bill.driver += own
                continue
            bill.busy[node] += own
            if bill.holder(above) is None:
                self._reply(bill, node, value)
        return value, own + below

    def _carried(self, value: Any) -> tuple[int, float, float]:
        """A message's bytes, and the seconds to pack it and to unpack it."""
        body, packing = self._timed(partial(encoded, value))
        return len(body.data), packing, self._timed(partial(decoded, body.data, body.typed))[1]

    def _timed(self, task: Callable[[], Any]) -> tuple[Any, float]:
        began = self._clock()
        return task(), self._clock() - began


class _Pool:
    def __init__(self, meter: Meter, shards: list[Any]) -> None:
        self._exchange, self._shards = meter.exchange, shards

    def __len__(self) -> int:
        return len(self._shards)

    def call(self, method: Callable[..., Any], *args: Any) -> Any:
        tasks = [partial(getattr(shard, method.__name__), *args) for shard in self._shards]
        return self._exchange(method.__name__, tasks, shared=args)

    def scatter(self, method: Callable[..., Any], args: Sequence[tuple[Any, ...]]) -> Any:
        tasks = [partial(getattr(shard, method.__name__), *own) for shard, own in zip(self._shards, args, strict=True)]
        return self._exchange(method.__name__, tasks, each=args)

    def apply(self, function: Callable[..., Any], *args: Any) -> Any:
        return self.reduce(function, None, *args)

    def reduce(self, function: Callable[..., Any], combine: Callable[[Any, Any], Any] | None, *args: Any) -> Any:
        tasks = [partial(function, shard, *args) for shard in self._shards]
        return self._exchange(_name(function), tasks, shared=(function, combine, args), combine=combine)

    def inspect(self, function: Callable[..., Any], args: Sequence[tuple[Any, ...]]) -> Any:
        tasks = [partial(function, shard, *own) for shard, own in zip(self._shards, args, strict=True)]
        return self._exchange(_name(function), tasks, each=[(function, own) for own in args])


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)
