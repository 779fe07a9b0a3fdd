"""`column-generation`: Dantzig and Wolfe's method over paths, with the restricted master solved to full precision.

A round costs far more than one of `multipliers`, and the coordinator holds every path. In return, ties, tight
cuts and mixed scales do not slow it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from distflow.blocks.paths.path_shard import PathShard
from distflow.blocks.paths.path_store import export_paths, path_lengths, per_path
from distflow.blocks.pricers.pricer import Tolerances
from distflow.coordinator.column_generation.steps import Held, MasterSteps
from distflow.coordinator.engine.compose import build_shards, penalized_limits
from distflow.coordinator.engine.shards import Shards
from distflow.coordinator.hopeless import unless_hopeless
from distflow.coordinator.run import Resumable, Run
from distflow.coordinator.warm_start import warm_start
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.certificate import proves_infeasible
from distflow.model.flows.graph import Indices
from distflow.results.solution import Round, Solution
from distflow.runtime.job import Job


def start(job: Job) -> Run:
    shards = build_shards(job)
    return unless_hopeless(job, shards.pool, lambda: _Run(job, shards))


class _Run(MasterSteps, Resumable):
    """The engine's shards generate the columns, and its limits score each round."""

    def __init__(self, job: Job, shards: Shards) -> None:
        super().__init__()
        self.job, self.shards = job, shards
        self.limits = penalized_limits(job, shards, warm_start(job, shards.pool))
        self.price: Floats | None = None
        self.cost = 0.0
        self.columns: list[int] = []
        """How many columns each shard holds."""

    def rounds(self) -> Iterator[Round]:
        """Generate new paths, then solve the master over all that are held."""
        limits = self.limits
        while not limits.infeasible:
            if self.price is None:
                self.price = limits.rows.multiplier
                self._generate(0 * self.price)
            else:
                self.price = self.step(self._held(), limits.rows.load, self.cost, self.price)
                if self.has_stalled:
                    return
            yield self._generate(self.price)

    def conclude(self) -> Solution:
        return self.limits.conclude()

    def assign(self, flow: Floats) -> None:
        flows = [(own,) for own in np.split(flow, np.cumsum(self.columns)[:-1])]
        self.shards.ask(np.ones(len(flows), np.bool_), _assign, flows)

    def try_refuting(self, price: Floats) -> None:
        sums = self.shards.distance_sums(price, with_costs=False)
        if proves_infeasible(sums, self.job.model.network.capacity_value(price)):
            self.limits.infeasible, self.limits.proof = True, price

    def _held(self) -> Held:
        found = self.shards.pool.apply(_held_columns)
        self.columns = [sum(len(part.cost) for part in own) for own in found]
        parts = [part for own in found for part in own]
        uses = csr_array(vstack([csr_array(part.uses, shape=(len(part.cost), self.shards.edges)) for part in parts]))
        cost, columns, demand, flow = (np.concatenate(each) for each in list(zip(*parts, strict=True))[1:])
        return Held(uses, cost, columns, demand, flow if self.job.settings.spec.may_overload else None)

    def _generate(self, price: Floats) -> Round:
        pricing = self.shards.generate_columns(price, Tolerances(0.0, 1e100))
        self.cost = pricing.cost
        return self.limits.score(price, pricing)


class _Columns(NamedTuple):
    """One batch's part of `Held`, for the pairs that hold any path. `uses` is the arrays of a sparse matrix."""

    uses: tuple[Floats, Indices, Ints]
    cost: Floats
    columns: Ints
    demand: Floats
    flow: Floats
    """Of the paths alone."""


def _held_columns(shard: PathShard) -> list[_Columns]:
    parts = []
    for batch in shard.batches:
        paths, pairs, may_reject = batch.paths, batch.pairs, batch.utility.may_reject
        listed = batch.subnetwork.network_paths(export_paths(paths._replace(flow=np.ones(len(paths.flow))), pairs))
        count = np.diff(paths.first).astype(np.int64)
        first, cost = listed.first, path_lengths(paths, pairs, batch.layer.cost)
        if may_reject:
            lead = paths.first[:-1][count > 0].astype(np.int64)
            first, cost = np.insert(first, lead, first[lead]), np.insert(-per_path(paths, pairs.value), lead, 0.0)
        uses = np.ones(len(listed.edges)), listed.edges, first
        parts.append(_Columns(uses, cost, count[count > 0] + may_reject, pairs.amount[count > 0], paths.flow))
    return parts


def _assign(shard: PathShard, flow: Floats) -> None:
    """Set the flows of the columns of `_held_columns`."""
    for batch in shard.batches:
        lead = batch.paths.first[:-1][np.diff(batch.paths.first) > 0]
        rejected = lead + np.arange(len(lead)) if batch.utility.may_reject else lead[:0]
        own, flow = np.split(flow, [len(batch.paths.flow) + len(rejected)])
        batch.paths = batch.paths._replace(flow=np.delete(own, rejected))
