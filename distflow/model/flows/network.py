"""The network and the pairs' demands, validated and as flat arrays."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.ids import Ids
from distflow.model.table import Table

UNKNOWN_NODE = "node {} is on no edge"
EXPANSION_COST = "expansion_cost"
CARRIED = {b"distflow": b"carried"}
"""The metadata of a column that has a standard name, but was stored before that name had a meaning."""


class ListedTurns(NamedTuple):
    """The distinct turns of the table `turns`. Every other turn is free."""

    from_edge: Ints
    to_edge: Ints
    node: Ints
    penalty: Floats
    """A line for each class of vehicle, or one for all flow. A ban is inf."""
    of_row: Ints
    """The turn of each row of the table."""


@dataclass(frozen=True)
class Network:
    """Edge arrays are in the order of the `edges` table. Capacity inf is no limit, and 0 closes an edge."""

    nodes: Ids
    through: Flags
    tail: Ints
    head: Ints
    capacity: Floats
    cost: Floats
    lower: Floats
    gain: Floats
    undirected: Flags
    limited_nodes: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """The nodes that have a capacity. Methods meet them as edges: see passages.py."""
    node_capacity: Floats = field(default_factory=lambda: np.zeros(0))
    has_infinite_cost: bool = False
    """Whether an open edge has an infinite cost, which only a problem without costs allows. `cost` holds 0 there."""
    turns: ListedTurns | None = None
    """Methods meet them as edges too. A graph that is built from this network itself has no bans or penalties."""

    @property
    def unsplit(self) -> "Network":
        """The network as the user gave it."""
        return self

    def arrival(self, node: Ints) -> Ints:
        """Where flow into these nodes ends. The `head` of every edge is such a place."""
        return node

    def departure(self, node: Ints) -> Ints:
        """The reverse of `arrival`. Backwards, an edge leads from departure(head) to arrival(tail)."""
        return node

    @property
    def limited(self) -> Flags:
        """The edges that can carry a price: open, and with a finite capacity."""
        return (self.capacity > 0) & np.isfinite(self.capacity)

    def utilization(self, flow: Floats) -> Floats:
        return np.divide(flow, self.capacity, out=np.zeros(len(flow)), where=self.limited)

    def node_utilization(self, passing: Floats) -> Floats:
        return np.divide(passing, self.node_capacity, out=np.zeros(len(passing)), where=self.node_capacity > 0)

    def congestion(self, flow: Floats) -> float:
        return float(self.utilization(flow).max(initial=0.0))

    def capacity_value(self, price: Floats) -> float:
        """Σ price·capacity over the limited edges."""
        limited = self.limited
        return float((price[limited] * self.capacity[limited]).sum())

    def named(self, edge: int) -> dict[str, Any]:
        """The edge as a summary lists it. An edge that stands for a node's capacity is listed as that node."""
        tail, head = self.nodes.name(self.tail[edge]), self.nodes.name(self.head[edge])
        return {"edge": edge, "tail": tail, "head": head} if edge < len(self.unsplit.tail) else {"node": head}

    def describe(self, edge: int) -> str:
        return f"edge {edge} ({self.nodes.name(self.tail[edge])} -> {self.nodes.name(self.head[edge])})"


@dataclass(frozen=True)
class Demands:
    """Arrays are in the order of the `demands` table. An amount of inf asks for as much as fits."""

    source: Ints
    sink: Ints
    amount: Floats
    value: Floats

    def __len__(self) -> int:
        return len(self.source)

    def taking(self, rows: Ints) -> "Demands":
        return Demands(self.source[rows], self.sink[rows], self.amount[rows], self.value[rows])


def parse_network(edges: Table, nodes: Table | None) -> Network:
    tails, heads = edges.ids("tail"), edges.ids("head")
    capacity = edges.numbers("capacity", np.inf, required=True)
    edges.refuse(capacity < 0, "capacity", "{} is negative")
    cost = edges.numbers("cost", 0.0)
    infinite = np.isinf(cost)
    cost[infinite] = 0.0
    lower = edges.quantities("lower", 0.0)
    edges.refuse((lower > capacity) & (capacity >= 0), "lower", "{} is above the edge's capacity")
    gain = edges.numbers("gain", 1.0)
    edges.refuse((gain <= 0) | (gain > 1), "gain", "{} is not above 0 and at most 1")
    if len(edges) == 0:
        edges.fail(None, None, "the table has no rows")

    ids = Ids.of(tails, heads) if nodes is None or len(nodes) == 0 else Ids.of(tails, heads, nodes.ids("node"))
    through = np.ones(len(ids), dtype=np.bool_)
    node_capacity = np.full(len(ids), np.inf)
    if nodes is not None:
        listed = ids.find(nodes.ids("node"))
        nodes.refuse(repeats(listed), "node", "node {} is listed twice")
        through[listed] = nodes.flags("through", True)
        if "capacity" in nodes and not is_carried(nodes.data, "capacity"):
            node_capacity[listed] = nodes.numbers("capacity", np.inf)
            nodes.refuse(node_capacity[listed] < 0, "capacity", "{} is negative")
    limited = np.flatnonzero(np.isfinite(node_capacity)).astype(np.int32)
    undirected = edges.flags("undirected", False)
    columns = ids.find(tails), ids.find(heads), capacity, cost, lower, gain, undirected
    return Network(ids, through, *columns, limited, node_capacity[limited], bool(capacity[infinite].any()))


def is_carried(table: pa.Table, column: str) -> bool:
    return any(own.name == column and CARRIED.items() <= (own.metadata or {}).items() for own in table.schema)


def parse_demands(demands: Table, network: Network) -> Demands:
    source = network.nodes.index(demands, "source", UNKNOWN_NODE)
    sink = network.nodes.index(demands, "sink", UNKNOWN_NODE)
    amount = demands.numbers("demand")
    demands.refuse(amount < 0, "demand", "{} is negative")
    return Demands(source, sink, amount, demands.quantities("value", 1.0))


def repeats(keys: Ints) -> Flags:
    """Which entries have appeared before."""
    seen = np.ones(len(keys), dtype=np.bool_)
    seen[np.unique(keys, return_index=True)[1]] = False
    return seen
