"""The `supplies` table, validated and as flat arrays."""

import math
from dataclasses import dataclass

import numpy as np

from distflow.model.arrays import Floats, Ints
from distflow.model.graph import offsets
from distflow.model.ids import Ids
from distflow.model.network import UNKNOWN_NODE, Network
from distflow.model.table import Table

IMBALANCE = 1e-9
"""The share of a commodity's supply by which fractional supplies may miss its needs, as rounding."""


@dataclass(frozen=True)
class Supplies:
    """Commodity k has the entries first[k]..first[k + 1]: distinct nodes, each with the amount that leaves it."""

    commodities: Ids | None
    """None if the table has no `commodity` column, and so is one commodity."""
    first: Ints
    node: Ints
    amount: Floats

    def __len__(self) -> int:
        return len(self.first) - 1

    def at_nodes(self, commodity: int, nodes: int) -> Floats:
        own, supply = slice(self.first[commodity], self.first[commodity + 1]), np.zeros(nodes)
        supply[self.node[own]] = self.amount[own]
        return supply


def parse_supplies(table: Table, network: Network) -> Supplies:
    """Rows of one commodity and node add up. Unless edges lose flow, each commodity must balance."""
    node = network.nodes.index(table, "node", UNKNOWN_NODE)
    amount = table.numbers("supply")
    table.refuse(np.isinf(amount), "supply", "{} is not finite")
    ids = Ids.of(table.ids("commodity")) if "commodity" in table and len(table) else None
    commodity = np.zeros(len(table), np.int64) if ids is None else ids.find(table.ids("commodity")).astype(np.int64)

    nodes = len(network.nodes)
    keys, entry = np.unique(commodity * nodes + node, return_inverse=True)
    first = offsets(np.bincount(keys // nodes, minlength=1))
    supplies = Supplies(ids, first, keys % nodes, np.bincount(entry, amount, len(keys)).astype(np.float64))
    if (network.gain == 1).all():
        volume = np.bincount(commodity, np.abs(amount), 1) / 2
        fractional = np.bincount(commodity, amount != np.floor(amount), 1) > 0
        for index, slack in enumerate(np.where(fractional | (volume > 2**52), IMBALANCE * volume, 0)):
            _balance(table, supplies, index, slack)
    return supplies


def _balance(table: Table, supplies: Supplies, commodity: int, slack: float) -> None:
    """Scale down the larger side, so that no node is asked for more than its row says."""
    amount = supplies.amount[supplies.first[commodity] : supplies.first[commodity + 1]]
    offered, needed = math.fsum(amount[amount > 0]), -math.fsum(amount[amount < 0])
    if abs(offered - needed) > slack:
        whose = "" if supplies.commodities is None else f" of commodity {supplies.commodities.name(commodity)!r}"
        sums = f"{offered:.12g} leaves and {abs(needed):.12g} arrives, a difference of {abs(offered - needed):.12g}"
        table.fail(None, "supply", f"the supplies{whose} do not balance: {sums}")
    if offered > needed:
        amount[amount > 0] *= needed / offered
    elif needed > offered:
        amount[amount < 0] *= offered / needed
