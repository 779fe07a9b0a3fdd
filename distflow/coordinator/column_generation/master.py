"""The restricted master of column generation, solved by Mehrotra's predictor-corrector method.

    min cost·x + penalty·t,  with each pair's x adding up to its demand,  uses·x + slack − t·size = limit

and x, slack, t ≥ 0. The steps do not depend on the units of any row or column, and neither do the starts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse import csr_array

from distflow.coordinator.column_generation.normal_matrix import entries_of, normal_matrix
from distflow.coordinator.column_generation.tuning import TUNING
from distflow.model.arrays import Floats, Ints
from distflow.model.stopping import check_stop

ACCURACY = 1e-13
"""The steps end when the relative residuals and gap are this small, or have stopped falling."""


class Master(NamedTuple):
    """Pair k has the columns first[k]..first[k + 1], and at least one."""

    uses: csr_array
    """A row for each column, and in it 1 for each edge of its path."""
    first: Ints
    cost: Floats
    demand: Floats
    limit: Floats
    size: Floats
    overload_cost: float


class _Point(NamedTuple):
    primal: Floats
    """x, the slacks and t."""
    reduced_cost: Floats
    pair_dual: Floats
    price: Floats


def solve_master(master: Master, magnitude: Floats, last: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats]:
    """The flows and the edges' prices. `magnitude` is the most that each column is likely to carry.

    `last` has flows and prices that may be nearly optimal, for a master that should need no overload.
    """
    system = _System(master)
    near = None if last is None else _near(system, magnitude, *last)
    best, error = (None, np.inf) if near is None else _descend(system, near)
    if best is None or error > TUNING.warm_accuracy:
        best, _ = _descend(system, _cold(system, magnitude))
    return best.primal[: system.columns], np.maximum(best.price, 0.0)


def _cold(system: "_System", magnitude: Floats) -> _Point:
    primal = np.concatenate([magnitude, system.master.size, [1.0]])
    reduced_cost = np.abs(system.cost * primal).max() / primal
    return _Point(primal, reduced_cost, np.zeros(len(system.master.demand)), np.zeros(len(system.master.limit)))


def _near(system: "_System", magnitude: Floats, flow: Floats, price: Floats) -> _Point | None:
    """These flows and prices, moved inside by as much as they are wrong. None if they are too wrong to help."""
    master = system.master
    length, slack = master.cost + master.uses @ price, master.limit - system.by_edge @ flow
    least = np.minimum.reduceat(length, master.first[:-1])
    reduced_cost = np.concatenate([length - least[system.owner], price, [master.overload_cost - price @ master.size]])
    gap, paid = reduced_cost[: len(flow)] @ flow + price @ np.abs(slack), least @ master.demand
    if not (gap < TUNING.warm_error * paid and reduced_cost[-1] > 0):
        return None
    error = max(gap / paid, TUNING.least_warm_error)
    flow, product = flow + error**0.5 * magnitude, error * paid / len(flow)
    flow *= (master.demand / system.per_pair(flow))[system.owner]
    slack = np.maximum(slack, 0.0) + error**0.5 * master.size
    primal = np.concatenate([flow, slack, [product / reduced_cost[-1]]])
    reduced_cost += product / primal
    return _Point(primal, reduced_cost, least, reduced_cost[len(flow) : -1])


def _descend(system: "_System", point: _Point) -> tuple[_Point, float]:
    """The best point on the way, and its error."""
    best, least, idle_steps = point, np.inf, 0
    for _ in range(TUNING.most_steps):
        check_stop()
        with np.errstate(all="ignore"):  # The last steps may break down. They are then not kept.
            point = system.step(point)
            error = system.error(point)
        if error < least:
            best, least, idle_steps = point, error, 0
        idle_steps += least < 1e-6
        if not ACCURACY < error < np.inf or idle_steps > TUNING.stall_steps:
            break
    return best, least


class _System:
    def __init__(self, master: Master) -> None:
        self.master, self.columns, self.by_edge = master, len(master.cost), csr_array(master.uses.T)
        self.entries = entries_of(master.uses, master.first)
        self.owner = np.repeat(np.arange(len(master.demand)), np.diff(master.first))
        self.cost = np.concatenate([master.cost, np.zeros(len(master.limit)), [master.overload_cost]])

    def step(self, point: _Point) -> _Point:
        product, newton = point.primal * point.reduced_cost, _Newton(self, point)
        trial = _moved(point, affine := newton.direction(-product), 1.0)
        target = product.mean() * ((trial.primal * trial.reduced_cost).sum() / product.sum()) ** 3
        corrected = newton.direction(target - product - affine.primal * affine.reduced_cost)
        return _moved(point, corrected, TUNING.to_boundary)

    def error(self, point: _Point) -> float:
        demand, load, cost = self.residuals(point)
        scale = np.abs(self.cost * point.primal).sum()
        gap = ((point.primal * point.reduced_cost).sum() + np.abs(cost * point.primal).sum()) / (scale + 1e-300)
        misses = np.abs(np.concatenate([demand / self.master.demand, load / self.master.size]))
        return float(np.max([misses.max(), min(gap, 1 + np.log1p(scale))]))

    def residuals(self, point: _Point) -> tuple[Floats, Floats, Floats]:
        master, flow = self.master, point.primal[: self.columns]
        cost = self.cost + self.charges(point.price) - point.reduced_cost
        cost[: self.columns] -= point.pair_dual[self.owner]
        return master.demand - self.per_pair(flow), master.limit - self.load(point.primal), cost

    def load(self, primal: Floats) -> Floats:
        return self.by_edge @ primal[: self.columns] + primal[self.columns : -1] - primal[-1] * self.master.size

    def charges(self, price: Floats) -> Floats:
        return np.concatenate([self.master.uses @ price, price, [-(price * self.master.size).sum()]])

    def per_pair(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.master.first[:-1])


class _Newton:
    """The normal equations, with the pairs' rows eliminated."""

    def __init__(self, system: _System, point: _Point) -> None:
        size, count = system.master.size, system.columns
        self.system, self.point, self.residuals = system, point, system.residuals(point)
        self.weight = point.primal / point.reduced_cost
        self.pair_weight = system.per_pair(self.weight[:count])
        normal, self.key = normal_matrix(system.entries, self.weight, len(size))
        normal[np.diag_indices(len(size))] += self.weight[count:-1]
        normal += np.outer(self.weight[-1] * size, size)
        self.scale = 1 / np.sqrt(normal.diagonal())
        normal *= self.scale
        normal *= self.scale[:, None]
        self.factor = _cholesky(normal)

    def direction(self, product: Floats) -> _Point:
        """The step that removes the residuals and changes each primal·reduced cost by `product`, refined twice."""
        system, point, (demand, load, cost) = self.system, self.point, self.residuals
        price, descent = np.zeros(len(load)), product / point.primal - cost
        primal, pair_dual = self._solve_pairs(descent, demand)
        for _ in range(3):
            more = self.scale * cho_solve(self.factor, self.scale * (system.load(primal) - load), check_finite=False)
            shift, dual_shift = self._solve_pairs(-system.charges(more), 0 * demand)
            primal, pair_dual, price = primal + shift, pair_dual + dual_shift, price + more
        return _Point(primal, (product - point.reduced_cost * primal) / point.primal, pair_dual, price)

    def _solve_pairs(self, descent: Floats, demand: Floats) -> tuple[Floats, Floats]:
        """weight·(descent + the pair's dual), with the duals that make each pair's change add up to `demand`."""
        system, count = self.system, self.system.columns
        relative, change = descent[:count] - descent[self.key][system.owner], self.weight * descent
        dual = (demand - system.per_pair(self.weight[:count] * relative)) / self.pair_weight
        change[:count] = self.weight[:count] * (relative + dual[system.owner])
        return change, dual - descent[self.key]


def _cholesky(normal: Floats) -> tuple[Floats, bool]:
    """Factor a matrix with a unit diagonal. If rounding has made it indefinite, shift it as little as possible."""
    for shift in 10.0 ** np.arange(-15, 0):
        np.fill_diagonal(normal, 1 + shift)
        try:
            return cho_factor(normal.T, check_finite=False)
        except LinAlgError:
            continue
    return np.eye(len(normal)), False


def _moved(point: _Point, step: _Point, fraction: float) -> _Point:
    primal, dual = (min(1.0, fraction / max((-step[i] / point[i]).max(), 1e-300)) for i in (0, 1))
    return _Point(*(at + length * by for at, by, length in zip(point, step, (primal, dual, dual, dual), strict=True)))
