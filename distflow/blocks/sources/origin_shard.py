"""The shard of `potential` on pairs: a block is a source, and holds its flow on each arc that it uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distflow.blocks.master.block_shard import Usage, joint_usage
from distflow.blocks.paths.arc_flows import ArcFlows
from distflow.blocks.paths.distance_sums import sum_distances
from distflow.blocks.paths.pair_groups import CRUMB
from distflow.blocks.paths.path_store import Paths, routed_of, trimmed
from distflow.blocks.paths.source_loads import source_loads
from distflow.blocks.shortest.search import (
    Search,
    SearchGraph,
    in_whole_batches,
    measure_pairs,
)
from distflow.blocks.sources.first_flows import on_shortest_paths
from distflow.blocks.sources.flow_store import flow_store
from distflow.blocks.sources.shifts import LivePrices, Visits
from distflow.blocks.sources.source_shard import SourceShard, with_finite_demands
from distflow.blocks.sources.tracing import Task
from distflow.blocks.sources.visitor import Visitor
from distflow.jit.simd import LANES
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.certificate import combined
from distflow.model.flows.graph import Pairs
from distflow.model.flows.layers import NO_EDGES
from distflow.model.problems import DistanceSums
from distflow.model.settings import Settings

RUN_SIZE = 100_000
"""A run has sources for about this many pairs, where a source counts as at least one pair for every four nodes."""


@dataclass(frozen=True)
class ShiftTuning:
    """The shards' part of `PotentialTuning`."""

    least_gain: float = 0.2
    least_step_gain: float = 0.6
    """An arc is looked at if all its flow could gain that fraction of a recent cycle's mean, and a cycle whose step
    the prices would cut short is tried if it gains this fraction. More saves work, and costs rounds. So the second
    applies only to a lone shard whose searches lag. With fewer sources most of a round's time is overhead, and
    several shards take only short steps."""
    lag: float = 1 / 3
    most_lag: int = 3
    """Searches lag by that times the root of a shard's batches, up to this. So many threads can trace at once, but a
    source then misses more of the others' moves. More than this costs too many rounds on dense traffic."""
    part_size: int = 1200
    most_parts: int = 8
    """Threads trace a batch in a part for every so many nodes and pairs that a source has, if its search uses shortcuts
    and so is cheap for each thread to repeat. Smaller parts would be mostly work under Python's lock."""
    revisit_gain: float = 10.0
    """A source that gains this many times the mean is visited again: a large source needs many trees."""
    revisits: int = 4
    """The most batches of such sources in one exchange. Each costs a search."""
    by_gain: float = 0.4
    """The fraction of each edge that is divided among the shards by their gains, and not by their moves on it."""
    evenly: float = 0.1
    """The fraction that is divided evenly, so that an idle shard can start to move."""
    ema_weight: float = 0.5
    """The weight of earlier exchanges in a shard's moves. More is steadier, and slower to adapt."""
    over_relaxation: float = 1.3
    """A factor on a shard's fraction of each edge. At 1 the potential is sure to fall, and near 2 the loads swing."""


class Activity(NamedTuple):
    """What shards have lately done. Each shard compares its own activity with the sum over all shards."""

    moved: NDArray[np.float32]
    """A moving sum of the changes to each edge's utilization. Empty if there is only one shard."""
    gain: float
    """The sum over the sources of what each gained in its last visit."""
    cycles: float
    """The cycles tried in those visits."""
    sources: int
    """How many sources tried any."""


def joint_shift(one: tuple[Usage, Activity], other: tuple[Usage, Activity]) -> tuple[Usage, Activity]:
    return joint_usage(one[0], other[0]), Activity._make(map(add, one[1], other[1]))


class OriginShard(SourceShard):
    FIXED = ("_visitor", "_capped", "_limit", "_intact_pairs", "_runs", "_spans", "_route_cost")

    def __init__(
        self,
        search_graph: SearchGraph,
        limit: Floats,
        route_cost: Floats,
        most: float,
        pairs: Pairs,
        settings: Settings,
        number: int,
        shards: int,
        tuning: ShiftTuning,
    ) -> None:
        super().__init__(search_graph, pairs, len(limit))
        count = np.diff(self.pairs.first)
        lag = int(np.clip(round(tuning.lag * (len(count) / LANES) ** 0.5), 1, tuning.most_lag))
        size = (self._vertices + len(self.pairs.sink) // max(len(count), 1)) * (len(search_graph.hierarchy.order) > 0)
        parts = 1 << (min(max(size // tuning.part_size, 1), tuning.most_parts).bit_length() - 1)
        self._visitor = Visitor(lag, parts, self._vertices, self.edges, count)
        runs = min(max(int(np.maximum(count, self._vertices // 4).sum()) // RUN_SIZE, 1), len(count) // LANES + 1)
        self._spans = [(begin, end) for begin, end in in_whole_batches(len(count), runs) if begin < end]
        """The runs of sources that threads take one at a time, where prices are frozen."""
        self._limit, self._number, self._shards, self._tuning = np.array(limit), number, shards, tuning
        self._may_reject, self._shuffled = settings.spec.may_reject, settings.order != "round-robin"
        self._most, self._seed, self._intact_pairs = most, (settings.seed, number), self.pairs
        self._intact: list[Paths] = []
        self._closed, self._route_cost = NO_EDGES, route_cost
        """The route costs are all 0 unless a short routing is wanted. Flow then begins on the cheapest paths."""
        self._reset()

    def _reset(self) -> None:
        sources = len(self.pairs.source)
        self._capped = with_finite_demands(self.pairs, self._most)
        self._routed = np.zeros(len(self.pairs.sink) * self._may_reject)
        self._runs = [self.pairs.of_sources(*span) for span in self._spans]
        self.store, self.visits = flow_store([]), Visits(np.zeros(sources), np.zeros(sources))
        self._moved = np.zeros(self.edges * (self._shards > 1), dtype=np.float32)
        self._random, self._order = np.random.default_rng(self._seed), np.arange(sources)
        self._fraction = None

    def set_intact(self, paths: list[Paths]) -> None:
        self._intact = paths

    def close_edges(self, closed: Ints) -> Ints:
        self._closed, self.pairs = closed, self._intact_pairs
        is_cut_off = np.isinf(self.distances(np.zeros(self.edges)))
        if is_cut_off.any():
            self.pairs = self.pairs._replace(amount=np.where(is_cut_off, 0.0, self.pairs.amount))
        self._reset()
        return self.pairs.row[is_cut_off]

    def begin(self, price: Floats, cost_weight: float) -> Usage:
        """Keep what is left of the intact flow. Other demand is rejected if it may be, or else takes shortest paths."""
        length = self._length(self._route_cost if self._route_cost.any() else price)
        found = self.searching(partial(self._first_flows, length), range(len(self._runs)))
        self.store = flow_store([flows for flows, _ in found])
        if self._may_reject:
            self._routed = np.concatenate([self._routed[:0], *(routed for _, routed in found)])
        return self.usage()

    def _first_flows(self, length: Floats, number: int, search: Search) -> tuple[ArcFlows, Floats]:
        """The flows of a run of sources and, if demand may be rejected, what each pair routes."""
        pairs = self._runs[number]
        first, routed = np.zeros(len(pairs.first), np.int64), np.zeros(len(pairs.sink))
        flows = ArcFlows(first, np.zeros(0, np.uint32), np.zeros(0))
        if self._intact:
            paths = trimmed(self._intact[number], pairs, 1.0 * np.isfinite(length))
            flows, routed = ArcFlows(*source_loads(paths, pairs, self.edges)[1:]), routed_of(paths)
        if self._may_reject:
            return flows, routed
        lacking = np.where(routed < pairs.amount * (1 - CRUMB), pairs.amount - routed, 0.0)
        return on_shortest_paths(search, pairs._replace(amount=lacking), self._ends, length, flows), routed[:0]

    def shift(
        self, price: Floats, sharpness: float, weight: float, total: Activity, part: int, parts: int
    ) -> tuple[Usage, Activity]:
        """Visit one part of the sources, and then those that gain most. Returns the change in usage.

        Parts are asked for in order. A price grows by exp(sharpness) when this shard fills its fraction of the edge.
        Flow also pays the route costs, times `weight`.
        """
        tuning, rate = self._tuning, sharpness / self._limit / self._edge_fraction(total)
        prices = LivePrices(self._length(price), rate, weight * self._route_cost, np.zeros(self.edges))
        mean = float(total.gain / max(total.cycles, 1.0))
        least = tuning.least_gain * mean, tuning.least_step_gain * mean * (self._visitor.lag > 1 and self._shards == 1)
        task = Task(self._capped, self._routed, self._ends, prices.price, rate, prices.cost, *least)
        if part == 0 and self._shuffled:
            self._random.shuffle(self._order)
        is_due = np.arange(len(self._order)) // LANES % parts == (part + self._number) % parts
        admitted = self._visitor.visit(self, self._order[is_due], task, prices)
        gain, cycles = self.visits
        for _ in range(tuning.revisits if total.gain else 0):
            best = np.flatnonzero(gain > tuning.revisit_gain * total.gain / total.sources)
            if not len(best):
                break
            admitted += self._visitor.visit(self, best[np.argsort(-gain[best], kind="stable")[:LANES]], task, prices)
        if self._shards > 1:
            self._moved = tuning.ema_weight * self._moved + (np.abs(prices.moved) / self._limit).astype(np.float32)
        activity = Activity(self._moved, float(gain.sum()), float(cycles.sum()), int(np.count_nonzero(cycles)))
        return Usage(prices.moved, -admitted), activity

    def usage(self) -> Usage:
        """Summed afresh, which clears the rounding that the changes have gathered."""
        value = float((self._routed * self.pairs.value).sum()) if self._may_reject else 0.0
        return Usage(self.arc_load(), -value)

    def distances(self, price: Floats, with_costs: bool = True) -> Floats:
        return np.concatenate([np.zeros(0), *self.searching(partial(_distances, self._length(price)), self._runs)])

    def distance_sums(self, price: Floats) -> DistanceSums:
        parts = self.searching(partial(_distance_sums, self._length(price)), self._runs)
        return combined([DistanceSums(0.0, 0.0, 1.0), *parts])

    def _length(self, price: Floats) -> Floats:
        length = np.array(price)
        length[self._closed] = np.inf
        return length

    def _edge_fraction(self, total: Activity) -> Floats | float:
        """The fraction of each edge that this shard treats as its own.

        Before over-relaxation the shards' fractions add up to 1, so by convexity their joint move lowers the potential.
        """
        if self._shards == 1:
            return 1.0
        tuning, even = self._tuning, 1 / self._shards
        gain, fixed = self.visits.gain.sum() / total.gain if total.gain else even, tuning.by_gain + tuning.evenly
        overall = (tuning.by_gain * gain + tuning.evenly * even) / fixed
        by_moves = np.full(self.edges, overall)
        if len(total.moved):
            np.divide(self._moved, total.moved, out=by_moves, where=total.moved > 1e-30)
        return np.minimum(tuning.over_relaxation * (by_moves + fixed * (overall - by_moves)), 1.0)

    def _source_flows(self) -> Iterator[tuple[ArcFlows, Pairs]]:
        routed = self.pairs._replace(amount=self._routed) if self._may_reject else self.pairs
        for span in self._spans if len(self.store.size) else []:
            yield self.store.flows(*span), routed.of_sources(*span)


def _distances(length: Floats, pairs: Pairs, search: Search) -> Floats:
    found = np.empty(len(pairs.sink))
    measure_pairs(search, pairs, length, found)
    return found


def _distance_sums(length: Floats, pairs: Pairs, search: Search) -> DistanceSums:
    return sum_distances(pairs, _distances(length, pairs, search))
