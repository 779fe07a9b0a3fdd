"""The engine's shard for commodities that are each a min-cost flow. Its rounds are those of `PathShard`.

Every flow that it holds meets its commodity's supplies and own limits, so only the shared rows need prices.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distflow.blocks.cycles.batch import CycleBatch
from distflow.blocks.cycles.columns import ArcColumns, arc_columns, joined_columns, real_arcs
from distflow.blocks.cycles.layout import ArcTable, Terms, Workbench, new_workbench, terms_of
from distflow.blocks.cycles.pricing import CheapestFlows, Offer
from distflow.blocks.cycles.sweeps import LiveRows
from distflow.blocks.pricers.pricer import Tolerances
from distflow.blocks.row_costs.row_cost import Descent, Move
from distflow.blocks.spares import Spares
from distflow.model.arrays import Floats, Ints
from distflow.model.parallel import in_parallel
from distflow.model.state import Stateful
from distflow.model.stopping import check_stop

BATCH_WORK, VERTEX_WORK, MOST_BATCHES = 1 << 18, 20, 32
"""The least work of a batch, in arcs; the arcs that a vertex counts as; and the most batches, as a pass calls each."""

GENTLE_CUTS = 8
"""So many times, prices that make a cycle pay are cut by just enough. After that they are cut to 0."""

_EXACT = Tolerances()


class ArcLoads(NamedTuple):
    """Flows that count size. Entry i is the flow of the shard's commodity `owner[i]` on the arc `number[i]`."""

    owner: Ints
    number: Ints
    flow: Floats
    shipped: Floats
    """By each terminal, without a sign."""


class CycleShard(Stateful):
    FIXED = ("table", "_benches")

    def __init__(self, table: ArcTable, terms: Terms, rows: int, is_alone: bool, seed: tuple[int, int]) -> None:
        """Unless the shard `is_alone` in its rows, the coordinator may cut its moves short."""
        self.table, self.rows, self.is_alone = ArcTable(*map(np.array, table)), rows, is_alone
        count, work = len(terms.ratio), len(table.tail) + VERTEX_WORK * len(table.first)
        batches = min(1 << (max(count * work // BATCH_WORK, 1).bit_length() - 1), MOST_BATCHES, count)
        cuts = pairwise(np.arange(batches + 1) * count // batches)
        self.batches = [CycleBatch(terms_of(terms, np.arange(*cut)), (*seed, at)) for at, cut in enumerate(cuts)]
        self.order = np.arange(batches)
        self.terminals, self._benches = int(np.diff(terms.first).max()), Spares[Workbench]()

    def perform(self, function: Callable[..., Any] | None, args: tuple[Any, ...]) -> Any:
        """As `PathShard.perform`."""
        return None if function is None else function(self, *args)

    # Work at frozen prices.

    def begin(self, price: Floats) -> Floats:
        """Start from the cheapest flows, at prices that pay for no flow. Returns `CheapestFlows.unrouted`."""
        return self._respond(price, adopts=True, renews=True, in_full=True).unrouted

    def generate_columns(self, price: Floats, tolerances: Tolerances, adopts: bool) -> CheapestFlows:
        """Hold the arcs of the cheapest flows and those that nearly pay, and offer the flow.

        An arc is admitted and retained within one margin, unless all are retained.
        """
        return self._respond(price, True, tolerances, adopts, renews=True)

    def least(self, price: Floats, with_costs: bool, in_full: bool = False) -> CheapestFlows:
        """The answer to these prices, which changes nothing."""
        return self._respond(price, with_costs, in_full=in_full)

    def proving(self, price: Floats) -> tuple[Floats, float]:
        """For a shard that is alone: `cut_prices`, and the least that is then paid besides the costs."""
        price, answer = cut_prices(price, lambda own: self.least(own, False))
        return price, float(answer.sums[-1])

    def keep(self) -> None:
        """The flow on offer is the best so far."""
        for batch in self.batches:
            batch.best = batch.offered

    def _respond(
        self,
        price: Floats,
        with_costs: bool = True,
        tolerances: Tolerances = _EXACT,
        adopts: bool = False,
        renews: bool = False,
        in_full: bool = False,
    ) -> CheapestFlows:
        offer = Offer(
            np.append(price, 0.0), float(with_costs), float(tolerances.admit), adopts, math.isinf(tolerances.retain)
        )

        def respond(batch: CycleBatch) -> CheapestFlows:
            check_stop()
            with self._benches.borrowed(lambda: new_workbench(self.table, self.terminals)) as bench:
                return batch.respond(self.table, bench, offer, renews, in_full)

        whole = reduce(joint_flows, in_parallel(respond, self.batches))
        return whole._replace(load=whole.load[:-1], kept=whole.kept[:-1])

    # Work at live prices.

    def draw_detours(self, rows: Ints, averaged: bool) -> int:
        """Begin a round on the working set `rows`. The cycles need no drawing. Returns the number of held arcs."""
        self.working, self.order = rows.copy(), self.batches[0].random.permutation(len(self.batches))
        for batch in self.batches:
            batch.begin_round(self.table, averaged)
        return sum(len(batch.holdings.arcs.flow) for batch in self.batches)

    def equilibrate(self, descent: Descent) -> Move:
        """Propose a move of flow on the held arcs, as if no other shard moved."""
        self.apply_step(descent.step_size)
        (argument, rate), vertices, cost = descent.point, len(self.table.first) + 1, 0.0
        unclipped, penalty, use = np.zeros((3, self.rows + 1))
        unclipped[self.working], penalty[self.working] = argument, rate
        length, (potential, spare) = np.empty(len(self.table.tail) + self.terminals + vertices), np.empty((2, vertices))
        rows = LiveRows(unclipped, penalty, use, length, potential, spare, np.empty(vertices, np.uint32))
        for batch in self.batches:
            batch.begin_move(not self.is_alone)
        for is_full in descent.passes.full:
            for at in self.order:
                cost += self.batches[at].sweep(self.table, rows, is_full)
        return Move((unclipped[self.working] - argument) / rate, cost)

    def apply_step(self, step_size: float) -> None:
        for batch in self.batches:
            batch.apply_step(step_size)

    # For a master that solves all the held arcs at once.

    def columns(self) -> ArcColumns:
        return joined_columns([arc_columns(self.table, each.terms, each.holdings, self.rows) for each in self.batches])

    def assign(self, flow: Floats) -> None:
        """Take this flow on each of the `columns`."""
        for batch in self.batches:
            held = real_arcs(batch.holdings)
            batch.holdings.arcs.flow[held], flow = flow[: len(held)], flow[len(held) :]

    # The result.

    def arc_loads(self) -> ArcLoads:
        """The best flow."""
        parts, done = [], 0
        for batch in self.batches:
            (first, arc, flow), terms = batch.best, batch.terms
            used = np.flatnonzero((flow > 0) & (arc < len(self.table.tail)))
            shipped, chosen = np.abs(terms.amount), np.flatnonzero(np.isfinite(terms.penalty))
            owner = np.searchsorted(terms.first, chosen, side="right") - 1
            shipped[chosen] = flow[first[owner] + np.arange(len(chosen)) - np.searchsorted(owner, owner)]
            number = self.table.number[arc[used]].astype(np.int64)
            parts.append((done + np.searchsorted(first, used, side="right") - 1, number, flow[used], shipped))
            done += len(terms.ratio)
        return ArcLoads(*map(np.concatenate, zip(*parts, strict=True)))


def joint_flows(one: CheapestFlows, other: CheapestFlows) -> CheapestFlows:
    by_terminal = np.append(one.price, other.price), np.append(one.unrouted, other.unrouted)
    return CheapestFlows(one.load + other.load, np.minimum(one.kept, other.kept), one.sums + other.sums, *by_terminal)


def cut_prices(price: Floats, answer_to: Callable[[Floats], CheapestFlows]) -> tuple[Floats, CheapestFlows]:
    """These prices, cut until no cycle of unlimited edges pays; and the answer to those."""
    cuts, answer = 0, answer_to(price)
    while answer.kept.min(initial=1.0) < 1:
        price, cuts = price * (answer.kept if cuts < GENTLE_CUTS else answer.kept == 1), cuts + 1
        answer = answer_to(price)
    return price, answer
