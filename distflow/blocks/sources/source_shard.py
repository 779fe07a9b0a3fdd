"""What the shards that hold a flow for each source have in common: that flow is split into paths only for a result."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import ClassVar

import numpy as np

from distflow.blocks.paths.arc_flows import ArcFlows, as_paths
from distflow.blocks.paths.distance_sums import sum_distances
from distflow.blocks.paths.dusting import without_dust
from distflow.blocks.paths.pair_shard import Delivery, PairShard
from distflow.blocks.paths.path_store import Paths, export_paths, load_of, routed_of, trimmed
from distflow.blocks.paths.source_loads import SourceLoads, source_loads
from distflow.blocks.shortest.search import SearchGraph
from distflow.jit.compiler import lean
from distflow.model.arrays import Floats
from distflow.model.flows.graph import Pairs
from distflow.model.flows.path_flows import PathFlows
from distflow.model.parallel import Answer, in_parallel

PARTS_AT_ONCE = 32


class SourceShard(PairShard):
    FIXED: ClassVar[tuple[str, ...]] = ("_ends",)

    def __init__(self, search_graph: SearchGraph, pairs: Pairs, edges: int) -> None:
        super().__init__(search_graph, pairs, edges)
        self._ends, self._vertices = search_graph.graph.ends, search_graph.graph.vertices
        self._fraction: Floats | None = None

    @abstractmethod
    def _source_flows(self) -> Iterator[tuple[ArcFlows, Pairs]]:
        """The flows of all sources in order, a few at a time. The `amount` of their pairs is what is routed."""

    def arc_load(self) -> Floats:
        """The load of the sources' flows, untrimmed and with any cycles."""
        load = np.zeros(self.edges)
        for flows, _ in self._source_flows():
            _add_load(flows, load)
        return load

    def trim(self, fraction: Floats | None) -> None:
        """In results, scale each path's flow by the least `fraction` on its edges. None scales nothing."""
        self._fraction = None if fraction is None else np.array(fraction)

    def path_batches(self) -> Iterator[Iterator[PathFlows]]:
        def listed(part: tuple[ArcFlows, Pairs]) -> Iterator[PathFlows]:
            yield export_paths(*self._split(part))

        return map(listed, self._source_flows())

    def best_paths(self) -> list[Paths]:
        return list(self._of_paths(_themselves))

    def source_loads(self) -> list[SourceLoads]:
        return list(self._of_paths(partial(source_loads, edges=self.edges)))

    def routed(self) -> Floats:
        return np.concatenate([np.zeros(0), *map(routed_of, self._of_paths(_themselves))])

    def load(self) -> Floats:
        return sum(self._of_paths(partial(load_of, edges=self.edges)), np.zeros(self.edges))

    def deliver(self, price: Floats, with_paths: bool, with_costs: bool = True) -> Delivery:
        """Lists the paths edge by edge only if they are asked for."""

        def delivered(paths: Paths, pairs: Pairs) -> tuple[Floats, Floats, list[PathFlows]]:
            return (
                load_of(paths, pairs, self.edges),
                routed_of(paths),
                [export_paths(paths, pairs)] if with_paths else [],
            )

        load, routed, listed, done = np.zeros(self.edges), np.zeros(len(self.pairs.row)), list[PathFlows](), 0
        for own_load, own_routed, own_paths in self._of_paths(delivered):
            routed[done : done + len(own_routed)] = own_routed
            load, listed, done = load + own_load, listed + own_paths, done + len(own_routed)
        distance = self.distances(price)
        return Delivery(load, routed, distance, sum_distances(self.pairs, distance), listed)

    def _of_paths(self, function: Callable[[Paths, Pairs], Answer]) -> Iterator[Answer]:
        """`function` of each part of the flow, split into paths. Only some parts are in memory at a time."""
        parts = self._source_flows()
        while some := list(islice(parts, PARTS_AT_ONCE)):
            yield from in_parallel(lambda part: function(*self._split(part)), some)

    def _split(self, part: tuple[ArcFlows, Pairs]) -> tuple[Paths, Pairs]:
        flows, pairs = part
        paths = as_paths(flows, pairs, self._ends, self._vertices)
        paths, rule = paths if self._fraction is None else trimmed(paths, pairs, self._fraction), self.dust_rule
        if rule is not None:
            asked = self.pairs.amount[self._place_of(pairs)]
            paths = without_dust(
                paths, pairs._replace(amount=asked), rule, rule.room * len(asked) / len(self.pairs.row)
            )
        return paths, pairs

    def _place_of(self, run: Pairs) -> slice:
        """Where the pairs of a run of sources are among the shard's."""
        begin = self.pairs.first[np.searchsorted(self.pairs.source, run.source[0])]
        return slice(begin, begin + len(run.row))


def _themselves(paths: Paths, _: Pairs) -> Paths:
    return paths


def with_finite_demands(pairs: Pairs, most: float) -> Pairs:
    """`most` stands in for each demand without a cap, so no flow within capacity may route more."""
    uncapped = np.isinf(pairs.amount)
    return pairs._replace(amount=np.where(uncapped, most, pairs.amount)) if uncapped.any() else pairs


@lean
def _add_load(flows: ArcFlows, load: Floats) -> None:
    for entry in range(len(flows.arc)):
        load[flows.arc[entry] >> 1] += flows.flow[entry]
