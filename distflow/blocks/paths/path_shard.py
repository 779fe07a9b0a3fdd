"""The engine's shard: pairs that each hold a few paths, in batches.

A round is `generate_columns`, then `draw_detours`, then any number of `equilibrate`. In a round of turns it is
`begin_turns`, then `take_turn` and any number of `equilibrate` for each turn, and then `assess`. The threads of a
process share the batches' work at frozen prices. In equilibration they share only whole teams of batches.

In a round, vectors have an entry for each row. Those of the result have one for each edge.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce, wraps
from typing import Any, NamedTuple

import numpy as np

from distflow.blocks.paths.batch import Batch, Pricing
from distflow.blocks.paths.batch_work import (
    lengths_at,
    own_layer,
    search_for,
    sum_by_edge,
    sum_by_row,
    sum_of_pricings,
    working_places,
    working_sets,
)
from distflow.blocks.paths.choices import Choices
from distflow.blocks.paths.detours import WorkingSet
from distflow.blocks.paths.dusting import DustRule
from distflow.blocks.paths.equilibration import equilibrate
from distflow.blocks.paths.intake import Intake
from distflow.blocks.paths.merging import Merged
from distflow.blocks.paths.pair_shard import Delivery, PairShard
from distflow.blocks.paths.path_store import Paths, joined, load_of, routed_of
from distflow.blocks.paths.source_loads import SourceLoads, source_loads
from distflow.blocks.paths.subnetwork import Subnetwork
from distflow.blocks.pricers.first_loading import FirstLoading
from distflow.blocks.pricers.pricer import PricerMaker, Tolerances
from distflow.blocks.row_costs.row_cost import Descent, Move, RowCost
from distflow.blocks.shortest.search import Search, SearchGraph, in_whole_batches
from distflow.blocks.utilities.utility import Utility, Welfare
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.certificate import combined
from distflow.model.flows.graph import Ends, Indices, Pairs, graph_of
from distflow.model.flows.layers import Layer
from distflow.model.flows.network import Network
from distflow.model.flows.path_flows import PathFlows
from distflow.model.parallel import Answer, in_parallel
from distflow.model.problems import DistanceSums
from distflow.model.state import State
from distflow.model.stopping import check_stop

_NO_ARCS = np.zeros(0, np.uint32)
_NO_GRAPH = graph_of(Ends(_NO_ARCS, _NO_ARCS), 0, _NO_ARCS)


class ShardParts(NamedTuple):
    """What all the shards of a solve are made of."""

    search_graph: SearchGraph
    layers: list[Layer]
    row_cost: RowCost
    utility: type[Utility]
    batches: int
    """Into how many a shard cuts each layer."""
    priced: Ints | None = None
    """The edge of each row, in rising order, unless every edge has a row. No other edge can have a price."""
    reaches_little: bool = False
    """Whether to look for the subnetwork that each batch reaches."""
    route_costs: Sequence[Floats] = ()
    """For a short routing where the layers have no costs: what each would pay on each edge."""
    merged: Merged | None = None
    """If the search graph has merged edges, as on roads with listed turns."""


class PathShard(PairShard):
    FIXED = ("whole", "row_cost", "layers", "route_costs", "intact_pairs", "_making")

    def __init__(
        self, parts: ShardParts, pairs: Pairs, member: Ints | None, pricer: PricerMaker, seed: tuple[int, int]
    ) -> None:
        """`member` is each pair's layer, if there can be several."""
        super().__init__(parts.search_graph, pairs, len(parts.layers[0].cost))
        self.whole = Subnetwork.whole(parts.search_graph, self.edges, parts.priced)
        self.rows = self.edges if parts.priced is None else len(parts.priced)
        self.row_cost, self.layers = parts.row_cost, parts.layers
        self.intact_pairs = self.pairs
        self._making = parts.utility, parts.reaches_little, parts.merged, member, pricer, seed
        self.route_costs, self.cost_weight, self.cost_moves_flow = parts.route_costs, 0.0, False
        """The pricers see the route costs times that weight. Equilibration may see them too. No bound does."""
        self.intake: Intake | None = None
        self.turns: _Turns | None = None
        self._cut_into(parts.batches)
        if not any(batch.subnetwork.is_shared for batch in self.batches):  # Free the graph that none searches.
            self.search_graph = SearchGraph(_NO_GRAPH, parts.search_graph.hierarchy)
            self.whole = Subnetwork.whole(self.search_graph, self.edges, parts.priced)

    def restore(self, state: State | None) -> None:
        """A run in turns has cut its shards anew."""
        if state is not None and (count := state.get(".batch_count", self.batch_count)) != self.batch_count:
            self._cut_into(int(count))
        super().restore(state)

    def _cut_into(self, count: int) -> None:
        """Cut each layer into this many batches, which hold no flow yet."""
        utility, reaches_little, merged, member, pricer, seed = self._making
        shared, own = (
            (self.whole, self.pairs) if merged is None else (self.whole.merging(merged), merged.own_pairs(self.pairs))
        )
        cuts = list(_cut(own, member, [*map(shared.own_layer, self.layers)], count))

        def new_batch(number: int) -> Batch:
            layer, pairs, places = cuts[number]
            subnetwork, pairs = shared.reached_by(pairs, len(cuts)) if reaches_little else (shared, pairs)
            layer = layer if subnetwork is shared else subnetwork.own_layer(layer)
            own_pricer = pricer(subnetwork.search_graph.graph.ends, pairs, layer.cost)
            return Batch(subnetwork, layer, pairs, places, own_pricer, utility(pairs), (*seed, number))

        self.batches = in_parallel(new_batch, range(len(cuts)))
        self.batch_count, self.intact = np.int64(count), self.batches
        """Like `intact_pairs`, `intact` has the batches as they are with no edge closed by `close_edges`."""
        self.order: Ints = np.arange(len(self.batches))
        """In which a pass visits the batches."""

    def perform(self, function: Callable[..., Any] | None, args: tuple[Any, ...]) -> Any:
        """`function(self, *args)`, for a call that only some shards get."""
        check_stop()
        return None if function is None else function(self, *args)

    # The start.

    def open_intake(self, network: Network, arrival: Indices) -> None:
        self.intake = Intake(network, arrival)

    def note_demands(self, first_row: int, source: Ints, sink: Ints) -> None:
        assert self.intake is not None
        self.intake.note_demands(self.pairs, first_row, source, sink)

    def note_paths(self, paths: PathFlows) -> None:
        assert self.intake is not None
        self.intake.note_paths(self.pairs, paths)

    def close_intake(self) -> tuple[int, int]:
        """Start from the paths that have been noted. Returns how many they are, and how many demands they serve."""
        assert self.intake is not None
        paths, self.intake = self.intake.taken(), None
        for batch in self.intact:
            batch.start_from(batch.pricer.adopt(batch.subnetwork.own_paths(paths, batch.pairs)))
        return len(paths.flow), int(np.count_nonzero(np.bincount(paths.demand)))

    def best_paths(self) -> list[Paths]:
        return [batch.kept() for batch in self.batches]

    def set_intact(self, paths: list[Paths]) -> None:
        for batch, own in zip(self.intact, paths, strict=True):
            batch.paths = own

    def close_edges(self, closed: Ints) -> Ints:
        def close(batch: Batch) -> tuple[Batch, Ints]:
            with search_for(self, batch) as search:
                return batch.with_closed(search, closed)

        found = in_parallel(close, self.intact)
        self.batches, self.pairs = [batch for batch, _ in found], self.intact_pairs
        if any(len(cut_off) for _, cut_off in found):
            self.pairs = self.pairs._replace(amount=self._by_pair([batch.pairs.amount for batch in self.batches]))
        return np.concatenate([cut_off for _, cut_off in found])

    def spread(self, capacity: Floats) -> Floats:
        """Start from a flow that is spread over these capacities. Returns its load."""
        FirstLoading(capacity, self.batches[0].utility.may_reject, self.route_costs).load(self, self.batches)
        return self.present_load()

    # Work at frozen prices.

    def weigh_costs(self, weight: float, moves_flow: bool) -> None:
        self.cost_weight, self.cost_moves_flow = weight, moves_flow

    def generate_columns(self, price: Floats, tolerances: Tolerances) -> Pricing:
        """With route costs, the answer's `cost` is what the flow pays of those."""
        self.turns = None
        pricings = self._at(price, partial(Batch.generate_columns, tolerances=tolerances), layer_of=self._weighted)
        for at, batch in enumerate(self.batches if self.route_costs else ()):
            cost = np.einsum("i,i", self._route_cost(batch), pricings[at].load)
            pricings[at] = pricings[at]._replace(cost=float(cost))
        return sum_of_pricings(self.batches, pricings, self.rows)

    def row_distance_sums(self, price: Floats, with_costs: bool = True) -> DistanceSums:
        def sums(batch: Batch, search: Search, length: Floats) -> DistanceSums:
            return batch.distance_sums(batch.distances(search, length))

        return combined(self._at(price, sums, with_costs))

    def proving(self, price: Floats) -> tuple[Floats, float]:
        """As `CycleShard.proving`. No price pays for flow on paths, so none is cut."""
        return price, self.row_distance_sums(price).paid

    def trim(self, price: Floats, fraction: Floats, is_weighted: bool = False) -> Welfare:
        """Offer the flow with each path cut to the least fraction on its edges."""
        layer_of = self._weighted if is_weighted else own_layer
        return reduce(joint_welfare, self._at(price, partial(Batch.trim, fraction=fraction), layer_of=layer_of))

    def keep(self) -> None:
        """The flow on offer is the best so far."""
        for batch in self.batches:
            batch.best, batch.dusted = batch.offered, None

    def draw_detours(self, rows: Ints, averaged: bool) -> int:
        """`rows` is the working set, which `equilibrate` is told of. Returns the number of detours."""
        self.turns, rows = None, rows.copy()
        self.order = self.batches[0].random.permutation(len(self.batches))
        layer_of = self._weighted if self.cost_moves_flow else own_layer
        working = working_sets(working_places(rows, self.rows), len(rows), self.batches, layer_of)

        def draw(batch: Batch) -> None:
            batch.draw_detours(working(batch), rows, averaged)

        in_parallel(draw, self.batches)
        return sum(len(batch.open_choices.detours.cost) for batch in self.batches)

    # Work at live prices.

    def equilibrate(self, descent: Descent) -> Move:
        """Propose a move of flow among the held paths, as if no other shard moved."""
        order, fresh, turn = self.order.tolist(), {*range(len(self.batches))}, descent.passes.turn
        if turn is not None and self.turns is not None:  # In turns, a batch looks at its empty detours twice a round.
            groups = self.turns.groups[turn:] + self.turns.groups[:turn]
            order, fresh = [at for group in groups for at in group], {*groups[0], *groups[len(groups) // 2]}
        return equilibrate(self.row_cost, descent, self.batches, order, fresh)

    def apply_step(self, step_size: float) -> None:
        """Keep only this fraction of the last move."""
        choices = [batch.choices for batch in self.batches if batch.choices is not None]
        in_parallel(partial(Choices.apply_step, step_size=step_size), choices)

    def present_load(self) -> Floats:
        """The load of the flow that equilibration has reached, summed afresh from the paths."""
        return sum_by_row(self.batches, in_parallel(Batch.present_load, self.batches), self.rows)

    # Rounds in turns.

    def _recut(self, count: int) -> None:
        """Cut the one layer into this many batches, after a first round on shortest paths in the whole network."""
        paths, begin = joined([batch.paths for batch in self.batches]), 0
        self._cut_into(count)
        for batch in self.batches:
            end = begin + len(batch.pairs.source)
            batch.paths = batch.best = paths.of_sources(self.pairs, begin, end)
            begin = end

    def begin_turns(self, turns: int, batches: int, rows: Ints, releases_best: bool) -> None:
        """`rows` is the working set. Without a best flow to hold, each turn frees the paths that it replaces."""
        if self.turns is None:
            self._recut(batches)
        place = working_places(rows, self.rows)
        working = working_sets(place, len(rows), self.batches)(self.batches[0])
        groups = [each.tolist() for each in np.array_split(np.arange(len(self.batches)), turns)]
        self.turns = _Turns(groups, rows.copy(), working, np.zeros(self.rows), np.zeros(2))
        for batch in self.batches:
            batch.offered, batch.best = None, None if releases_best else batch.best
            if batch.choices is not None:
                batch.choices.follow(place)

    def take_turn(self, number: int, row_price: Floats, tolerances: Tolerances) -> None:
        """One group of batches finds new paths at these prices of the working set."""
        assert self.turns is not None
        groups, rows, working, max_extra_load, excess_cost = self.turns
        price = np.zeros(self.rows)
        price[rows] = row_price

        def renew(batch: Batch, search: Search, length: Floats) -> Pricing:
            pricing = batch.generate_columns(search, length, tolerances)
            batch.draw_detours(working, rows, False)
            return pricing

        for pricing in self._at(price, renew, batches=[self.batches[at] for at in groups[number]]):
            max_extra_load += self.whole.by_row(pricing.max_extra_load)
            excess_cost += pricing.excess_cost, pricing.pricing_gap

    def assess(self, price: Floats) -> Pricing:
        """End a round of turns. No path is added, so the pricing gap is estimated from its fraction in the turns."""
        assert self.turns is not None
        pricing = sum_of_pricings(self.batches, self._at(price, Batch.assess), self.rows)
        excess_cost, pricing_gap = self.turns.excess_cost.tolist()
        pricing_gap = pricing.excess_cost * pricing_gap / (excess_cost or 1.0)
        return pricing._replace(use=np.column_stack([pricing.load, self.turns.max_extra_load]), pricing_gap=pricing_gap)

    # The result.

    def distances(self, price: Floats, with_costs: bool = True) -> Floats:
        return self._by_pair(self._at(self.whole.by_row(price), Batch.distances, with_costs))

    def distance_sums(self, price: Floats, with_costs: bool = True) -> DistanceSums:
        return self.row_distance_sums(self.whole.by_row(price), with_costs)

    def clear_dust(self, rule: DustRule) -> None:
        in_parallel(partial(Batch.clear_dust, rule=rule, parts=len(self.batches)), self.batches)

    def path_batches(self) -> Iterator[Iterator[PathFlows]]:
        return (batch.listed() for batch in self.batches)

    def source_loads(self) -> list[SourceLoads]:
        """The best flow, added up for each source and arc."""
        found = []
        for batch in self.batches:
            loads = source_loads(batch.kept(), batch.pairs, batch.subnetwork.size)
            found.append(loads._replace(arc=batch.subnetwork.network_arcs(loads.arc)))
        return found

    def routed(self) -> Floats:
        return self._by_pair([routed_of(batch.kept()) for batch in self.batches])

    def load(self) -> Floats:
        return sum_by_edge(self.batches, in_parallel(Batch.load, self.batches), self.edges)

    def layer_flows(self) -> Floats:
        """Each layer's flow on each edge, not multiplied by its size."""
        flows = np.zeros((len(self.layers), self.edges))
        for batch in self.batches:
            own = batch.subnetwork
            own.add_by_edge(flows[batch.layer.number], load_of(batch.kept(), batch.pairs, own.size))
        return flows

    def deliver(self, price: Floats, with_paths: bool, with_costs: bool = True) -> Delivery:
        def deliver(batch: Batch, search: Search, length: Floats) -> Delivery:
            load, distance = batch.load(), batch.distances(search, length)
            paths = list(batch.listed()) if with_paths else []
            cost = float((batch.layer.cost * load).sum())
            return Delivery(load, routed_of(batch.kept()), distance, batch.distance_sums(distance), paths, cost)

        parts = self._at(self.whole.by_row(price), deliver, with_costs)
        loads, routed, distance, sums, paths, cost = zip(*parts, strict=True)
        load, listed = sum_by_edge(self.batches, loads, self.edges), [each for own in paths for each in own]
        return Delivery(load, self._by_pair(routed), self._by_pair(distance), combined(sums), listed, sum(cost))

    def _at(
        self,
        price: Floats,
        work: Callable[[Batch, Search, Floats], Answer],
        with_costs: bool = True,
        batches: list[Batch] | None = None,
        layer_of: Callable[[Batch], Layer] = own_layer,
    ) -> list[Answer]:
        """Let all batches, or some, work in parallel at the lengths that these prices of the rows give them."""
        batches = self.batches if batches is None else batches
        lengths = lengths_at(price, with_costs, batches, layer_of)

        @wraps(getattr(work, "func", work))
        def at_lengths(batch: Batch) -> Answer:
            with search_for(self, batch) as search:
                return work(batch, search, lengths(batch))

        return in_parallel(at_lengths, batches)

    def _route_cost(self, batch: Batch) -> Floats:
        return self.route_costs[batch.layer.number][batch.subnetwork.places]

    def _weighted(self, batch: Batch) -> Layer:
        if not self.cost_weight:
            return batch.layer
        return batch.layer._replace(cost=self.cost_weight * self._route_cost(batch))

    def _by_pair(self, parts: Sequence[Floats]) -> Floats:
        """The batches' values, in the order of the shard's pairs."""
        if len(parts) == 1:
            return parts[0]
        values = np.empty(len(self.pairs.sink))
        for batch, part in zip(self.batches, parts, strict=True):
            values[batch.places] = part
        return values


class _Turns(NamedTuple):
    """A round of turns: its working set, and sums over the turns so far."""

    groups: list[list[int]]
    """The batches of each turn."""
    rows: Ints
    working: WorkingSet
    max_extra_load: Floats
    excess_cost: Floats
    """The excess cost, and the pricing gap."""


def joint_welfare(one: Welfare, other: Welfare) -> Welfare:
    return one.plus(other)


def _cut(
    pairs: Pairs, member: Ints | None, layers: list[Layer], count: int
) -> Iterator[tuple[Layer, Pairs, slice | Ints]]:
    """Each batch's layer, its pairs, and their places among the shard's. A shard with no pairs has one empty batch."""
    if member is None or not len(member):
        for begin, end in in_whole_batches(len(pairs.source), count):
            if begin < end or not (begin or len(pairs.source)):
                yield layers[0], pairs.of_sources(begin, end), slice(pairs.first[begin], pairs.first[end])
        return
    for number in np.unique(member).tolist():
        own, places = pairs.only(member == number), np.flatnonzero(member == number)
        for _, part, run in _cut(own, None, layers, count):
            yield layers[number], part, places[run]
