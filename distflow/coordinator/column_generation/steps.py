"""What column generation does between two pricings, whatever its columns are."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distflow.coordinator.column_generation.master import Master, solve_master
from distflow.coordinator.column_generation.tuning import TUNING
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import offsets
from distflow.runtime.job import Job

MOST_OVERLOAD_COST = 1e30
"""Times the cost. It keeps the penalty on overload clear of overflow."""

TRACE = 1e-11
"""An interior point leaves some flow on every column. Less than this fraction of what it could carry counts as 0."""


class Held(NamedTuple):
    """All columns. Block k has the next `columns[k]`, whose flows add up to `demand[k]`.

    Where demand may be rejected, a block's first column is the rejection, and the others' costs are less their value.
    """

    uses: csr_array
    """A row for each column, with what a unit of it puts on each edge."""
    cost: Floats
    columns: Ints
    demand: Floats
    flow: Floats | None = None
    """What each column carries now, if the master may start from there."""


class MasterSteps(ABC):
    job: Job

    def __init__(self) -> None:
        self.overload_cost = 0.0
        self.limited = np.zeros(0, dtype=np.int64)
        """The edges whose capacity is a row of the master."""
        self.size, self.idle_rounds = -1, 0
        """The master's columns plus rows, and the rounds for which the master has not changed."""

    @abstractmethod
    def assign(self, flow: Floats) -> None:
        """Give the shards the master's flow on each column."""

    def try_refuting(self, price: Floats) -> None:  # noqa: B027
        """Try these prices as a proof that the demands do not fit. Only a problem that may overload needs that."""

    @property
    def has_stalled(self) -> bool:
        return self.idle_rounds >= TUNING.stall_rounds

    def step(self, held: Held, load: Floats, paid: float, price: Floats) -> Floats:
        """Solve the master and assign its flow. Returns its prices. `load`, `paid` and `price` are the last flow's."""
        network = self.job.model.network
        capacity = np.where(network.limited, network.capacity, 1.0)
        utilization = load / capacity
        self._add_rows(held.uses, utilization, price)
        size, congestion = held.uses.shape[0] + len(self.limited), float(utilization.max())
        if not self.overload_cost:
            unit = max(paid or float(held.cost.max(initial=0.0)), network.capacity_value(price))
            self.overload_cost = TUNING.first_overload_cost * (unit or 1.0)
        has_changed = size > self.size
        if self.job.settings.spec.may_overload and congestion > 1 + self.job.settings.allowed_overload:
            self.try_refuting(price)
            if not has_changed and self.overload_cost <= MOST_OVERLOAD_COST * (paid or 1.0):
                self.overload_cost, has_changed = self.overload_cost * TUNING.overload_cost_growth, True
        self.size, self.idle_rounds = size, 0 if has_changed else self.idle_rounds + 1
        return self._solve(held, capacity, congestion, price) if size else price

    def _add_rows(self, uses: csr_array, utilization: Floats, price: Floats) -> None:
        """Only after a warm start is an edge priced that has no row yet."""
        used = np.flatnonzero(self.job.model.network.limited & (uses.sum(axis=0) > 0))
        self.limited = np.union1d(self.limited, used[price[used] > 0])
        fullest = used[np.argsort(-utilization[used], kind="stable")]
        self.limited = np.union1d(self.limited, fullest[: len(self.limited) // 2 + TUNING.new_rows])

    def _solve(self, held: Held, capacity: Floats, congestion: float, last_price: Floats) -> Floats:
        (uses, cost, count, demand, last_flow), problem = held, self.job.settings.spec
        size = capacity * ((congestion or 1.0) if problem.scales_limits else max(congestion, 1.0))
        with np.errstate(divide="ignore"):
            width = 1 / (uses @ (self.job.model.network.limited / size))
        first, magnitude = offsets(count), np.minimum(np.repeat(demand, count), width)
        overload_cost = 1.0 if problem.scales_limits else self.overload_cost * max(congestion, 1.0)
        if problem.may_reject:  # Only so much of the rejected demand can matter.
            magnitude[first[:-1]] = 0.0
            most = 2 * np.maximum(np.diff(uses.indptr), 1) * magnitude
            demand = np.where(count > 1, np.minimum(demand, np.add.reduceat(most, first[:-1])), demand)
            magnitude[first[:-1]], overload_cost = demand, -float((cost * most).sum())
        rows, price = self.limited, np.zeros(len(capacity))
        limit = capacity[rows] * (not problem.scales_limits)
        master = Master(uses[:, rows], first, cost, demand, limit, size[rows], overload_cost)
        last = None if last_flow is None else (last_flow, last_price[rows])
        flow, price[rows] = solve_master(master, magnitude, last)

        flow = np.where(flow > TRACE * magnitude, flow, 0.0)
        self.assign(flow * np.repeat(demand / np.add.reduceat(flow, first[:-1]), count))
        return price
