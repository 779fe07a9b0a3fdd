"""The engine's side of its shards: each method is one step of a round, taken by all of them."""

from collections.abc import Callable, Sequence
from operator import add
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distflow.blocks.paths.batch import Pricing, joint_pricing
from distflow.blocks.paths.path_shard import PathShard, joint_welfare
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Descent, Passes, RowCost, RowPoint
from distflow.blocks.utilities.utility import Welfare
from distflow.coordinator.exchange import Exchange
from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.certificate import combined
from distflow.model.flows.layers import NO_EDGES
from distflow.model.flows.network import Network
from distflow.model.problems import DistanceSums
from distflow.runtime.pool import Answer, Args, Pool


class Turns(NamedTuple):
    """How a round would be taken in turns, if the network is crowded."""

    number: int = 0
    batches: int = 0
    """Into which each shard is then cut."""


NO_TURNS = Turns()


class Shards:
    """Shards that all count in the same rows: one for each of the `priced` edges, or else for every edge."""

    FIXED: ClassVar[tuple[str, ...]] = ("priced", "offset")

    def __init__(
        self,
        pool: Pool,
        row_cost: RowCost,
        edges: int,
        turns: Turns = NO_TURNS,
        priced: Ints | None = None,
        teams: int = 1,
    ) -> None:
        self.pool, self.row_cost, self.edges, self.priced = pool, row_cost, edges, priced
        self.rows, self.turns = edges if priced is None else len(priced), turns
        self.teams = teams
        """Of each shard."""
        self.offset: Floats = np.zeros(1)
        """What is added to each row's load, so that its limit is positive."""
        self.awake = np.ones(1, np.bool_)
        """For each scenario, whether its shards take part."""
        self.begin()

    def begin(self) -> None:
        """Forget the exchanges of any earlier solve."""
        self.exchange = Exchange(self.pool, self.row_cost, self.rows, self.teams)
        self.working: Ints = NO_EDGES
        self.detours, self.excess_cost = 0, 0.0
        """How many detours the shards have drawn, and the excess cost that their last exchange met."""

    def capacities(self, network: Network) -> Floats:
        """Each row's limit, or 0 if it has none."""
        return self.by_row(np.where(network.limited, network.capacity, 0.0))

    def by_row(self, by_edge: NDArray[Any]) -> NDArray[Any]:
        return by_edge if self.priced is None else by_edge[self.priced]

    def by_edge(self, by_row: Floats) -> Floats:
        """An edge that has no row gets 0."""
        if self.priced is None:
            return by_row
        values = np.zeros(self.edges)
        values[self.priced] = by_row
        return values

    def generate_columns(self, price: Floats, tolerances: Tolerances) -> Pricing:
        self.exchange.finish()
        return self.pool.reduce(PathShard.generate_columns, joint_pricing, price, tolerances)

    def proved(self, price: Floats, pricing: Pricing) -> tuple[Floats, Pricing]:
        """The last pricing's prices as they can serve in a proof, and the answer to those."""
        return price, pricing

    def netted(self, price: Floats) -> Floats:
        """The two bounds of one limit have one price between them."""
        return price

    def draw_detours(self, working: Ints, averaged: bool) -> None:
        self.working, self.detours = working, self.pool.reduce(PathShard.draw_detours, add, working, averaged)

    def equilibrate(self, point: RowPoint, exchanges: Sequence[Passes]) -> Floats:
        """Returns the change of the working rows' load."""
        move = self.exchange.descend(point, exchanges, self.working)
        self.excess_cost = move.excess_cost
        return move.load

    def begin_turns(self, working: Ints, releases_best: bool) -> None:
        self.working = working
        self.pool.call(PathShard.begin_turns, *self.turns, working, releases_best)

    def take_turn(self, number: int, point: RowPoint, tolerances: Tolerances) -> None:
        self.exchange.finish()
        self.pool.call(PathShard.take_turn, number, self.row_cost.price(point.argument), tolerances)

    def assess(self, price: Floats) -> Pricing:
        self.exchange.finish()
        return self.pool.reduce(PathShard.assess, joint_pricing, price)

    def present_load(self) -> Floats:
        self.exchange.finish()
        return self.pool.reduce(PathShard.present_load, add)

    def best_load(self) -> Floats:
        return self.by_row(self.pool.reduce(PathShard.load, add))

    def spread(self, capacity: Floats) -> Floats:
        """Each shard loads an even part of the capacities. Returns the load."""
        return self.pool.reduce(PathShard.spread, add, capacity / len(self.pool))

    def trim(self, price: Floats, fraction: Floats, is_weighted: bool = False) -> Welfare:
        return self.pool.reduce(PathShard.trim, joint_welfare, price, fraction, is_weighted)

    def weigh_costs(self, weight: float, moves_flow: bool) -> None:
        self.pool.call(PathShard.weigh_costs, weight, moves_flow)

    def keep(self) -> None:
        self.pool.call(PathShard.keep)

    def distance_sums(self, price: Floats, with_costs: bool = True) -> DistanceSums:
        return combined(self.pool.call(PathShard.row_distance_sums, price, with_costs))

    def ask(self, which: Flags, method: Callable[[Any, *Args], Answer], args: Sequence[tuple[*Args]]) -> list[Answer]:
        """`method(shard, *its_args)` for the shards that `which` marks."""
        own = iter(args)
        calls = [(method, next(own)) if is_asked else (None, ()) for is_asked in which]
        answers = self.pool.scatter(PathShard.perform, calls)
        return [answer for answer, is_asked in zip(answers, which, strict=True) if is_asked]


class ScenarioShards(Shards):
    """A shard for each scenario, with rows of its own: one for each edge. Such shards need not agree on their moves."""

    FIXED: ClassVar[tuple[str, ...]] = ("spans",)
    SHARD: ClassVar[Any] = PathShard

    def __init__(self, pool: Pool, row_cost: RowCost, edges: int) -> None:
        super().__init__(pool, row_cost, edges)
        self.awake = np.ones(len(pool), np.bool_)
        self.use = np.zeros((len(pool), edges, 2))
        """From each scenario's last pricing."""
        self.spans: list[slice] = []
        """For each scenario that is awake, the places of its rows in the working set."""

    def generate_columns(self, price: Floats, tolerances: Tolerances) -> Pricing:
        prices = price.reshape(-1, self.edges)[self.awake]
        found = self.ask(self.awake, PathShard.generate_columns, [(own, tolerances) for own in prices])
        for at, own in zip(np.flatnonzero(self.awake), found, strict=True):
            self.use[at] = own.use
        sums = DistanceSums(sum(own.distance_sums.paid for own in found), 0.0, 1.0)
        excess_cost, pricing_gap = sum(own.excess_cost for own in found), sum(own.pricing_gap for own in found)
        return Pricing(
            self.use.reshape(-1, 2).copy(), 0.0, sums, excess_cost, pricing_gap, float(self.use[..., 0].sum())
        )

    def draw_detours(self, working: Ints, averaged: bool) -> None:
        cuts = np.searchsorted(working, self.edges * np.flatnonzero(self.awake)).tolist()
        self.working, self.spans = working, [*map(slice, cuts, [*cuts[1:], None])]
        self.ask(self.awake, self.SHARD.draw_detours, [(working[own] % self.edges, averaged) for own in self.spans])

    def equilibrate(self, point: RowPoint, exchanges: Sequence[Passes]) -> Floats:
        (argument, rate), (passes,) = point, exchanges
        descents = [(Descent(1.0, RowPoint(argument[own], rate[own]), passes),) for own in self.spans]
        return np.concatenate([move.load for move in self.ask(self.awake, self.SHARD.equilibrate, descents)])
