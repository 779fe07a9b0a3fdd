"""A batch: a run of sources of one layer, with the paths that their pairs hold.

At frozen prices a batch's work depends on no other batch. `search` is working memory, and holds nothing between calls.
Its layer, pairs, paths and answers have the vertices and the edges of its subnetwork.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distflow.blocks.paths.choices import Choices
from distflow.blocks.paths.detours import WorkingSet, find_detours
from distflow.blocks.paths.distance_sums import sum_distances
from distflow.blocks.paths.dusting import DustRule, without_dust
from distflow.blocks.paths.path_store import Paths, export_batches, load_of, per_path, routed_of, trimmed
from distflow.blocks.paths.subnetwork import Subnetwork
from distflow.blocks.pricers.pricer import Pricer, Tolerances
from distflow.blocks.shortest.search import Search
from distflow.blocks.utilities.utility import Utility, Welfare
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.certificate import combined
from distflow.model.flows.graph import Pairs
from distflow.model.flows.layers import Layer
from distflow.model.flows.path_flows import PathFlows
from distflow.model.problems import DistanceSums


class Pricing(NamedTuple):
    """The answer of some pairs to a set of prices. It adds up over batches and shards."""

    use: Floats
    """For each row: its load, and how much more load the held paths could put on it. A batch has each of its edges."""
    cost: float
    """What the flow pays of the edges' costs."""
    distance_sums: DistanceSums
    excess_cost: float
    """What the routed flow pays at these prices, less what the pairs' best choices would pay."""
    pricing_gap: float
    """The part of the excess cost that only new paths can save. Equilibration can save the rest."""
    total_load: float = 0.0
    """On all edges, whether they have rows or not. A batch leaves the sum to its shard."""

    @property
    def load(self) -> Floats:
        return self.use[:, 0]

    @property
    def max_extra_load(self) -> Floats:
        return self.use[:, 1]


def joint_pricing(one: Pricing, other: Pricing) -> Pricing:
    return Pricing(
        one.use + other.use,
        one.cost + other.cost,
        combined([one.distance_sums, other.distance_sums]),
        one.excess_cost + other.excess_cost,
        one.pricing_gap + other.pricing_gap,
        one.total_load + other.total_load,
    )


class Batch:
    FIXED = ("subnetwork", "layer", "pairs", "places")

    def __init__(
        self,
        subnetwork: Subnetwork,
        layer: Layer,
        pairs: Pairs,
        places: slice | Ints,
        pricer: Pricer,
        utility: Utility,
        seed: tuple[int, ...],
    ) -> None:
        """`places` says where the pairs are among those of the shard."""
        self.subnetwork = subnetwork
        self.layer, self.pairs, self.places, self.pricer, self.utility = layer, pairs, places, pricer, utility
        self.seed, self.random = seed, np.random.default_rng(seed)
        self.paths = pricer.no_paths()
        self.offered: Paths | None = self.paths
        """The flow that the coordinator last scored."""
        self.best: Paths | None = self.paths
        """The best flow that the coordinator has scored, unless that has been released."""
        self.dusted: Paths | None = None
        """That flow without its dust, once that has been asked for."""
        self.undecided: Flags = np.zeros(len(pairs.sink), dtype=np.bool_)
        self.choices: Choices | None = None
        self.detour_edges = 0
        self.measured: tuple[Floats, Floats] | None = None
        """The lengths of the last search, and the distances that it found."""

    @property
    def open_choices(self) -> Choices:
        assert self.choices is not None, "no detours have been drawn"
        return self.choices

    def start_from(self, paths: Paths) -> None:
        """Hold these paths, with no flow on a closed edge.

        Each pair's flow is scaled to its demand, or only down to it if demand may be rejected. A pair with no value
        then gives its flow up at once, since fair rates would never take it away.
        """
        if len(self.layer.closed):
            paths = trimmed(paths, self.pairs, 1.0 * np.isfinite(self.layer.length(self.layer.cost)))
        routed, amount = routed_of(paths), self.pairs.amount
        scale = np.divide(amount, routed, out=np.ones(len(routed)), where=routed > 0)
        if self.utility.may_reject:
            scale = np.minimum(scale, self.pairs.value > 0)
        self.paths = paths._replace(flow=paths.flow * per_path(paths, scale))

    def with_closed(self, search: Search, closed: Ints) -> tuple["Batch", Ints]:
        """A new batch that starts from this one's flow with more edges closed, and the demands left without a path."""
        closed = np.append(self.layer.closed, self.subnetwork.own_edges(closed))
        layer, pairs = self.layer._replace(closed=closed), self.pairs
        is_cut_off = np.isinf(self.pricer.distances(search, layer.length(np.zeros(len(layer.cost)))))
        if is_cut_off.any():
            pairs = pairs._replace(amount=np.where(is_cut_off, 0.0, pairs.amount))
        pricer, utility = copy.copy(self.pricer), type(self.utility)(pairs)
        batch = Batch(self.subnetwork, layer, pairs, self.places, pricer, utility, self.seed)
        batch.start_from(self.paths)
        return batch, pairs.row[is_cut_off]

    def present_load(self) -> Floats:
        self.close_choices()
        return self.layer.size * load_of(self.paths, self.pairs, len(self.layer.cost))

    def load(self) -> Floats:
        """Of the flow to hand in."""
        return self.layer.size * load_of(self.kept(), self.pairs, len(self.layer.cost))

    def distances(self, search: Search, length: Floats) -> Floats:
        if self.measured is None or not np.array_equal(length, self.measured[0]):
            return self.pricer.distances(search, length)
        return self.measured[1]

    def generate_columns(self, search: Search, length: Floats, tolerances: Tolerances) -> Pricing:
        """Add each pair's best path if it is good enough, drop empty paths that are not, and offer the flow."""
        self.close_choices()
        self.offered = self.measured = None  # This frees their memory before the new store is made.
        self.paths, found = self.pricer.generate_columns(
            search, self.utility.marginal(self.paths), self.paths, length, tolerances, self.utility.may_reject
        )
        self.offered, self.undecided, self.measured = self.paths, found.undecided, (length, found.distance)
        size, (excess_cost, pricing_gap) = self.layer.size, found.excess_cost.tolist()
        use = found.use if size == 1 else size * found.use
        cost = float(np.einsum("i,i", self.layer.cost, use[:, 0]))
        return Pricing(use, cost, self.distance_sums(found.distance), size * excess_cost, size * pricing_gap)

    def assess(self, search: Search, length: Floats) -> Pricing:
        """Offer the flow as it is. The answer has no `max_extra_load` and no `pricing_gap`."""
        self.offered, self.measured = self.reached(), (length, self.pricer.distances(search, length))
        use, sums = np.zeros((len(length), 2)), self.distance_sums(self.measured[1])
        use[:, 0] = load = self.layer.size * load_of(self.offered, self.pairs, len(length))
        excess_cost = float((length[load > 0] * load[load > 0]).sum()) - sums.paid
        return Pricing(use, float(np.einsum("i,i", self.layer.cost, load)), sums, excess_cost, 0.0)

    def trim(self, search: Search, length: Floats, fraction: Floats) -> Welfare:
        """Offer the flow with each path cut to the least fraction on its edges. `fraction` is by row."""
        self.offered = trimmed(self.paths, self.pairs, self.subnetwork.by_edge(fraction, 1.0))
        return self.utility.welfare(self.distances(search, length), routed_of(self.offered), routed_of(self.paths))

    def draw_detours(self, working: WorkingSet, rows: Ints, averaged: bool) -> None:
        self.close_choices()
        pairs, self.undecided = self.utility.grouped(self.undecided)
        groups, detours = find_detours(
            self.paths, pairs, self.undecided, working, self.utility.may_reject, self.random, self.detour_edges
        )
        self.choices, self.detour_edges = Choices(groups, detours, rows, averaged), len(detours.edges)
        self.utility.prepare(self.choices, self.undecided)

    def reached(self) -> Paths:
        """The paths with the flows that equilibration has reached."""
        return self.paths if self.choices is None else self.utility.reached(self.paths, self.undecided, self.choices)

    def kept(self) -> Paths:
        """The flow to hand in."""
        return self.dusted or self.best or self.reached()

    def clear_dust(self, rule: DustRule, parts: int) -> None:
        room = rule.room[self.subnetwork.places] / parts
        self.dusted = without_dust(self.best or self.reached(), self.pairs, rule, room)

    def listed(self) -> Iterator[PathFlows]:
        """The flow to hand in, a part at a time, on the network's edges."""
        return map(self.subnetwork.network_paths, export_batches(self.kept(), self.pairs))

    def distance_sums(self, distance: Floats) -> DistanceSums:
        sums = sum_distances(self.pairs, distance)
        return sums._replace(paid=self.layer.size * sums.paid)

    def close_choices(self) -> None:
        self.paths, self.choices = self.reached(), None
