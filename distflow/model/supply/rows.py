"""All that commodities share, as rows of one form: Σ factor × measure × flow ≤ limit. A lower bound is negated.

A *place* is what a user sees a price on: an edge, or after the edges a row of `limits`.
"""

from typing import NamedTuple

import numpy as np

from distflow.model.arrays import Flags, Floats, Ints
from distflow.model.flows.network import Network
from distflow.model.supply.shared_limits import SharedLimits


class RowEntries(NamedTuple):
    row: Ints
    edge: Ints
    factor: Floats
    measure: Ints


class SharedBounds(NamedTuple):
    """The first `capacities` rows are the capacities of edges, and have no entries: each counts its edge's size."""

    place: Ints
    sign: Floats
    """1 for an upper bound, and -1 for a lower one."""
    limit: Floats
    scale: Floats
    """What a row's overload is a fraction of."""
    room: Floats
    """How far below its limit a row could be, as far as the row and its opposite show."""
    unit: Floats
    """What a unit of size on one of the row's edges typically adds to it."""
    capacities: int
    entries: RowEntries
    is_paying: Flags
    """The rows whose price can make an edge shorter."""
    places: int

    def by_place(self, price: Floats) -> Floats:
        return np.bincount(self.place, self.sign * price, self.places).astype(np.float64)

    def by_row(self, price: Floats) -> Floats:
        return np.maximum(self.sign * price[self.place], 0.0)

    def netted(self, price: Floats) -> Floats:
        """The two bounds of one limit have one price between them."""
        return self.by_row(self.by_place(price)) if self.sign.min(initial=1.0) < 0 else price

    def excess(self, use: Floats) -> Floats:
        """By how much each row is over its limit, at this use of each place."""
        return np.maximum(self.sign * use[self.place] - self.limit, 0.0)


def limit_scales(limits: SharedLimits, measures: Floats, volumes: Floats) -> Floats:
    """The scale of a bound of 0: the limit's use if all that can be shipped crossed its weightiest edge."""
    largest = np.zeros(len(limits.names))
    np.maximum.at(largest, limits.limit, np.abs(limits.factor))
    scale = largest * (volumes[:, None] * np.abs(measures)).sum(axis=0)[limits.measure]
    return np.where(scale > 0, scale, 1.0)


def shared_bounds(
    network: Network, limits: SharedLimits, measures: Floats, volumes: Floats, limited: Flags | None = None
) -> SharedBounds:
    """`measures` and `volumes` are the blocks'. `limited` marks the edges with a row for their capacity.

    A closed edge has no least load.
    """
    edges, limited = len(network.tail), network.limited if limited is None else limited
    floored = np.flatnonzero((network.lower > 0) & (network.capacity > 0))
    # Least loads are entries of their own edges.
    owner, edge = np.append(floored, edges + limits.limit), np.append(floored, limits.edge)
    factor = np.append(np.ones(len(floored)), limits.factor)
    measure = np.append(np.zeros(len(floored), np.int64), limits.measure[limits.limit])
    least, most = np.append(np.full(edges, -np.inf), limits.at_least), np.append(network.capacity, limits.at_most)
    least[floored] = network.lower[floored]
    extremes = factor * np.array([measures.min(axis=0, initial=0.0), measures.max(axis=0, initial=0.0)])[:, measure]
    rises, falls = (np.bincount(owner, (way * extremes > 0).any(axis=0), len(most)) > 0 for way in (1, -1))

    capped = np.flatnonzero(np.append(limited, np.isfinite(limits.at_most)))
    held_up = np.flatnonzero(least > np.where(falls, -np.inf, 0.0))
    place, sign = np.append(capped, held_up), np.repeat([1.0, -1.0], [len(capped), len(held_up)])
    limit = np.append(most[capped], -least[held_up])
    scale = np.where(limit == 0, np.append(np.ones(edges), limit_scales(limits, measures, volumes))[place], abs(limit))
    with np.errstate(invalid="ignore"):
        room = np.maximum(most - np.where(falls, least, np.maximum(least, 0.0)), 0.0)[place]

    row, capacities = np.full((2, len(most)), -1), int(np.count_nonzero(limited))
    row[(sign < 0).astype(np.int64)[capacities:], place[capacities:]] = np.arange(capacities, len(place))
    side, entry = np.nonzero((row[:, owner] >= 0) & (factor != 0))
    entries = RowEntries(row[side, owner[entry]], edge[entry], (1 - 2 * side) * factor[entry], measure[entry])
    is_paying = np.where(sign > 0, falls[place], rises[place])
    # Sums that are 0 leave a unit of 1.
    per_size = (volumes[:, None] * np.abs(measures)).sum(axis=0) if len(limits.names) else np.ones(1)
    counted = np.abs(entries.factor) * per_size[entries.measure] / (per_size[0] or 1.0)
    unit = np.bincount(entries.row, counted, len(place)) / np.maximum(np.bincount(entries.row, minlength=len(place)), 1)
    return SharedBounds(
        place, sign, limit, scale, room, np.where(unit > 0, unit, 1.0), capacities, entries, is_paying, len(most)
    )
