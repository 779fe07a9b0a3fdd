"""The restricted master over held arcs: each commodity's balance at each vertex, and the shared rows, in HiGHS.

A commodity's flows count in a power of two near its volume, and a shared row's use as a fraction of its scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.linalg import splu

from distflow.blocks.cycles.columns import ArcColumns
from distflow.blocks.linear.highs_model import HighsModel
from distflow.coordinator.column_generation.tuning import TUNING
from distflow.model.arrays import Flags, Floats
from distflow.model.programs.general_form import GeneralForm

SNAP = 1e-13
"""A flow this near to a bound is at that bound."""

IMBALANCE = 1e-14
"""The most by which a flow may miss a vertex's balance, as a fraction of the most that passes a vertex."""


class MasterRows(NamedTuple):
    limit: Floats
    """inf for a row that has none."""
    scale: Floats
    may_give: Flags
    """The rows that can be overloaded at a cost, since the held arcs may have no flow that keeps them."""
    bought: csr_array
    cost: Floats
    """A line for each amount that the master buys, with what a unit of it adds to each limit; and its cost."""


class MasterSolution(NamedTuple):
    flow: Floats
    price: Floats
    is_overloaded: bool


class ArcMaster:
    def __init__(self, rows: MasterRows, vertices: int, first: ArcColumns) -> None:
        """The `first` columns have a flow that meets the supplies."""
        self.rows, self.vertices, self.commodities = rows, vertices, first.commodities
        self.keys = np.zeros(0, np.int64)
        """Of the arcs that the model has, in its order. They follow the amounts bought and the overloads."""
        balance = self._incidence(first).T @ (first.flow / _unit(first))
        balance[np.abs(balance) < IMBALANCE] = 0.0
        bought = rows.bought @ diags_array(1 / rows.scale)
        self.bought_unit = 1 / np.maximum(abs(bought).max(axis=1).toarray().ravel(), 1e-100) if len(rows.cost) else 1.0
        giving = eye_array(len(rows.limit), format="csr")[np.flatnonzero(rows.may_give)]
        own = vstack([bought.multiply(np.reshape(self.bought_unit, (-1, 1))), giving], format="csr")
        self.own, none = own.shape[0], np.zeros(own.shape[0])
        matrix = vstack([-own.T, csr_array((len(balance), self.own))], format="csr")
        sides = np.append(np.full(len(rows.limit), -np.inf), balance), np.append(rows.limit / rows.scale, balance)
        self.model, self.balance = HighsModel(GeneralForm(none, matrix, *sides, none, none + np.inf)), balance

    def __len__(self) -> int:
        return len(self.keys)

    def solve(self, columns: ArcColumns, worth: float, overload_cost: float) -> MasterSolution | None:
        """`columns` has all earlier ones. `worth` is near the objective. None if HiGHS finds no sound flow."""
        keys, unit, rows = columns.owner << 32 | columns.key, _unit(columns), self.rows
        new, incidence, upper = ~np.isin(keys, self.keys), self._incidence(columns), columns.upper / unit
        use = columns.value * unit[columns.column] / rows.scale[columns.row]
        uses = csr_array((use, (columns.column, columns.row)), (len(keys), len(rows.limit)))
        self.model.add_columns(hstack([uses, incidence], format="csr")[new], 0 * unit[new], upper[new])
        self.keys, order = np.append(self.keys, keys[new]), np.argsort(keys)
        held = order[np.searchsorted(keys, self.keys, sorter=order)]
        overloads = np.full(self.own - len(rows.cost), overload_cost)
        costs = rows.cost * self.bought_unit / worth, overloads, (columns.cost * unit / worth)[held]
        self.model.set_cost(np.concatenate(costs))
        is_far = len(keys) >= TUNING.interior_columns and new.mean() > TUNING.interior_share
        if (self.model.solve_afresh() if is_far else self.model.solve()) != "optimal":
            return None
        (found, price), flow = self.model.vertex(), np.empty(len(keys))
        flow[held] = found[self.own :]
        flow = _balanced(incidence, self.balance, flow, upper)
        missed, passing = np.abs(self.balance - incidence.T @ flow), abs(incidence).T @ flow
        if not (
            IMBALANCE * passing.reshape(self.commodities, -1).max(axis=1) >= missed.reshape(self.commodities, -1).T
        ).all():
            return None
        price = np.maximum(price[: len(rows.limit)], 0.0) * worth / rows.scale
        return MasterSolution(flow * unit, price, bool(found[len(rows.cost) : self.own].any()))

    def _incidence(self, columns: ArcColumns) -> csr_array:
        """A line for each column: 1 at its tail, and -1 at its head. A loop has neither."""
        count, ends = len(columns.owner), np.array([columns.tail, columns.head]) + columns.owner * self.vertices
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel())
        incidence = csr_array(entries, (count, self.commodities * self.vertices))
        incidence.eliminate_zeros()
        return incidence


def _unit(columns: ArcColumns) -> Floats:
    return np.asarray(np.ldexp(1.0, np.frexp(columns.volume)[1]))


def _balanced(incidence: csr_array, balance: Floats, flow: Floats, upper: Floats) -> Floats:
    """The flow without HiGHS's rounding. The arcs that are between their bounds make up what the vertices lack."""
    flow = np.where(flow < SNAP * np.minimum(upper, 1.0), 0.0, np.where(flow > upper * (1 - SNAP), upper, flow))
    moving = diags_array(np.minimum(flow, upper - flow)) @ incidence
    laplacian = csr_array(incidence.T @ moving)
    laplacian.eliminate_zeros()
    component, degree = csgraph.connected_components(laplacian, directed=False)[1], laplacian.diagonal()
    order, grounding = np.argsort(-degree, kind="stable"), np.zeros(len(degree))
    roots = order[np.unique(component[order], return_index=True)[1]]
    grounding[roots] = np.where(degree[roots] > 0, degree[roots], 1.0)
    potential = splu((laplacian + diags_array(grounding)).tocsc()).solve(balance - incidence.T @ flow)
    return np.asarray(np.clip(flow + moving @ potential, 0.0, upper))
