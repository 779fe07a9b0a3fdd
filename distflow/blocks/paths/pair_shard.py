"""What every shard of source-sink pairs can do, whatever the method: measure its pairs, and hand in their flow."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial, update_wrapper
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from distflow.blocks.paths.distance_sums import sum_distances
from distflow.blocks.paths.dusting import DustRule
from distflow.blocks.paths.path_store import Paths
from distflow.blocks.paths.path_sums import path_load
from distflow.blocks.paths.source_loads import SourceLoads
from distflow.blocks.shortest.search import Search, SearchGraph, measure_pairs, new_search
from distflow.blocks.spares import Spares
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Pairs
from distflow.model.flows.path_flows import PathFlows, joined_paths
from distflow.model.parallel import Answer, Item, in_parallel
from distflow.model.problems import DistanceSums
from distflow.model.state import Stateful


class Delivery(NamedTuple):
    """A shard's part of a result. `routed` and `distance` are in the order of the shard's pairs."""

    load: Floats
    routed: Floats
    distance: Floats
    distance_sums: DistanceSums
    paths: list[PathFlows]
    """Empty unless the paths were asked for."""
    cost: float = 0.0
    """What the flow pays of the edges' costs."""


class PairShard(Stateful, ABC):
    """An edge's length is its price, plus its cost in a shard that has costs."""

    FIXED: ClassVar[tuple[str, ...]] = ("pairs", "search_graph", "_searches")

    def __init__(self, search_graph: SearchGraph, pairs: Pairs, edges: int) -> None:
        self.pairs = Pairs._make(getattr(pairs, name) for name in Pairs._fields)  # This reads pairs that are on disk.
        self.edges = edges
        self.search_graph, self._searches = search_graph, Spares[Search]()
        self.dust_rule: DustRule | None = None

    @property
    def search(self) -> Search:
        """The working memory of a search, for work that no other thread shares."""
        with self.borrowed_search() as search:
            return search

    def borrowed_search(self) -> AbstractContextManager[Search]:
        return self._searches.borrowed(partial(new_search, self.search_graph, self.edges))

    def searching(self, function: Callable[[Item, Search], Answer], items: Sequence[Item]) -> list[Answer]:
        """As `in_parallel`, where each task borrows the working memory of a search."""

        def with_search(item: Item) -> Answer:
            with self.borrowed_search() as search:
                return function(item, search)

        return in_parallel(update_wrapper(with_search, getattr(function, "func", function)), items)

    @abstractmethod
    def path_batches(self) -> Iterator[Iterable[PathFlows]]:
        """The best flow so far, on paths that all carry some, in runs that any thread may list a part at a time."""

    def clear_dust(self, rule: DustRule) -> None:
        """Hand the best flow in without its dust. The flow that the method goes on with stays as it is."""
        self.dust_rule = rule

    def path_flows(self) -> PathFlows:
        return joined_paths([paths for run in self.path_batches() for paths in run])

    def load(self) -> Floats:
        """The load of the best flow so far."""
        return path_load(self.path_flows(), self.edges)

    def distances(self, price: Floats, with_costs: bool = True) -> Floats:
        distance = np.empty(len(self.pairs.sink))
        measure_pairs(self.search, self.pairs, price, distance)
        return distance

    def distance_sums(self, price: Floats) -> DistanceSums:
        return sum_distances(self.pairs, self.distances(price))

    def deliver(self, price: Floats, with_paths: bool, with_costs: bool = True) -> Delivery:
        paths, row, distance = self.path_flows(), self.pairs.row, self.distances(price)
        routed = np.bincount(paths.demand, paths.flow, minlength=row.max(initial=0) + 1)[row].astype(np.float64)
        distance_sums = sum_distances(self.pairs, distance)
        return Delivery(path_load(paths, self.edges), routed, distance, distance_sums, [paths] * with_paths)


class ReusableShard(Protocol):
    """A shard of pairs that serves one scenario after another."""

    pairs: Pairs

    def best_paths(self) -> list[Paths]: ...

    def set_intact(self, paths: list[Paths]) -> None:
        """Take the `best_paths` of a shard built in the same way, as the flow that each scenario starts from."""

    def close_edges(self, closed: Ints) -> Ints:
        """Start again from the intact flow, with only these edges closed.

        Returns the rows of the demands that then have no path. Those demands count as 0.
        """

    def source_loads(self) -> list[SourceLoads]:
        """The best flow, added up for each source and arc."""

    def routed(self) -> Floats: ...
