"""First prices for a supply chain of many commodities, from a sample of them that is scaled up to stand for all.

A solve's first rounds are its dearest: their prices move far, and each commodity's cheapest flow has to follow.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from distflow.blocks.cycles.cycle_shard import CycleShard
from distflow.blocks.cycles.layout import ArcTable, Terms, terms_of
from distflow.coordinator.engine.cycle_schedule import CycleSchedule
from distflow.coordinator.engine.cycle_shards import CycleShards
from distflow.coordinator.engine.limits.signed import SignedLimits
from distflow.coordinator.engine.loop import Engine
from distflow.model.arrays import Floats
from distflow.model.supply.chain import Chain
from distflow.runtime.job import Job


@dataclass
class SampleTuning:
    commodities: int = 12
    terminals_per_row: float = 3.0
    share: float = 0.04
    """A sample has at least that many commodities, terminals for each row, and share of all. More cost time, and make
    better prices."""
    most_share: float = 0.25
    """A larger sample would cost more than its prices save."""
    rounds: int = 12
    overload: float = 0.05
    """The sample's prices are taken once it is so near its limits. If so many rounds fail at that, they are not."""


TUNING = SampleTuning()


def sampled_prices(job: Job, chain: Chain, table: ArcTable, terms: Terms) -> Floats | None:
    """For each edge and limit. None if a sample would not pay, or does not fit."""
    if (sample := sample_of(terms, len(chain.bounds.limit))) is None:
        return None
    job = replace(job, settings=replace(job.settings, shards=1, budget=None))
    shards = CycleShards(job, chain, True, (table, sample))
    if shards.pool.call(CycleShard.begin, np.zeros(shards.rows))[0].any():
        return None
    limits = SignedLimits(job, shards, None)
    for _ in islice(Engine(shards, limits, CycleSchedule(job.settings.gap)).rounds(), TUNING.rounds):
        if limits.residuals().primal < TUNING.overload and not limits.infeasible:
            return shards.by_edge(limits.prices())
    return None


def sample_of(terms: Terms, rows: int) -> Terms | None:
    """Commodities at even steps through all that is needed, from the smallest up. Each is scaled to its steps."""
    count = len(terms.ratio)
    by_rows = TUNING.terminals_per_row * rows * count / max(len(terms.vertex), 1)
    size = math.ceil(max(TUNING.commodities, by_rows, TUNING.share * count))
    if not rows or size > TUNING.most_share * count:
        return None
    needed = np.bincount(np.repeat(np.arange(count), np.diff(terms.first)), np.maximum(-terms.amount, 0.0), count)
    order, step = np.argsort(needed, kind="stable"), needed.sum() / size
    if not 0 < step < math.inf:
        return None
    hit = order[np.searchsorted(np.cumsum(needed[order]), (np.arange(size) + 0.5) * step)]
    chosen, steps = np.unique(hit, return_counts=True)
    sample, factor = terms_of(terms, chosen), steps * step / needed[chosen]
    return sample._replace(
        amount=sample.amount * np.repeat(factor, np.diff(sample.first)),
        own_limit=sample.own_limit * np.repeat(factor, np.diff(sample.own_first)),
    )
