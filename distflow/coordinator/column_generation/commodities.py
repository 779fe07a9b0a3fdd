"""`column-generation` for `max-flow` on commodities with their own limits. A column is a commodity's flow."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, vstack

from distflow.blocks.master.block_shard import BlockShard, Points
from distflow.coordinator.column_generation.steps import Held, MasterSteps
from distflow.coordinator.commodities import CommodityPool, CommodityRun
from distflow.coordinator.run import Run
from distflow.model.arrays import Floats
from distflow.results.solution import Round
from distflow.runtime.job import Job

ROUNDING = 1e-12
"""A flow becomes a column if it is cheaper than all its commodity's columns by this fraction of what it pays."""


def start(job: Job) -> Run:
    return CommodityPool(job).unless_stranded(_Run)


class _Run(MasterSteps, CommodityRun):
    def __init__(self, commodity_pool: CommodityPool) -> None:
        MasterSteps.__init__(self)
        CommodityRun.__init__(self, commodity_pool)
        self.price: Floats | None = None
        self.blocks: list[int] = []
        """The number of blocks in each shard."""
        self.block = np.zeros(0, dtype=np.int64)
        """The block of each column, in rising order."""
        self.columns = Points(np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(1, np.int64), 0)

    def rounds(self) -> Iterator[Round]:
        rows = self.rows
        while True:
            if self.price is None:
                self.price = self._begin()
            else:
                self.price = np.append(self.step(self._held(), rows.load[:-1], rows.cost, self.price[:-1]), 0.0)
                if self.has_stalled:
                    return
            rows.try_price(self.price)
            self._generate(self.price)
            yield self.commodity_pool.stated(rows.figures())

    def assign(self, flow: Floats) -> None:
        weights = csr_array((flow, (self.block, np.arange(len(flow)))), shape=(sum(self.blocks), len(flow)))
        ends = np.cumsum([0, *self.blocks])
        parts = (weights[begin:end] for begin, end in pairwise(ends))
        mixes = [(_points(own @ self.columns.cost, own @ _matrix(self.columns)),) for own in parts]
        self.rows.pool.scatter(BlockShard.set_points, mixes)
        self.rows.move(BlockShard.usage)

    def _begin(self) -> Floats:
        rows, earlier = self.rows, self.commodity_pool.earlier_prices()
        plain = np.zeros(len(rows.size))
        rows.move(BlockShard.begin, plain, 1.0)
        self._generate(plain)
        return plain if earlier is None else earlier

    def _generate(self, price: Floats) -> None:
        parts: list[Points] = self.rows.pool.call(BlockShard.points, price, 1.0)
        self.blocks = [len(part.cost) for part in parts]
        blocks, cost = np.arange(sum(self.blocks)), np.concatenate([part.cost for part in parts])
        places = max(part.places for part in parts)
        new = csr_array(vstack([_matrix(part._replace(places=places)) for part in parts]))
        if not len(self.block):  # Each first column is the empty flow.
            self.block = blocks
            self.columns = _points(np.zeros(len(self.block)), csr_array((len(self.block), places)))
        old, least = _matrix(self.columns), np.full(len(blocks), np.inf)
        np.minimum.at(least, self.block, self.columns.cost + old[:, : len(price)] @ price)
        charged = new[:, : len(price)] @ price
        better = np.flatnonzero(cost + charged + ROUNDING * (np.abs(cost) + charged) < least)
        order = np.argsort(block := np.append(self.block, better), kind="stable")
        self.block = block[order]
        self.columns = _points(np.append(self.columns.cost, cost[better])[order], vstack([old, new[better]])[order])

    def _held(self) -> Held:
        uses, count = _matrix(self.columns)[:, : len(self.rows.load) - 1], np.bincount(self.block)
        return Held(uses, self.columns.cost, count, np.ones(len(count)))


def _matrix(points: Points) -> csr_array:
    return csr_array((points.value, points.place, points.first), shape=(len(points.cost), points.places))


def _points(cost: Floats, matrix: csr_array) -> Points:
    return Points(cost, matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64), matrix.shape[1])
