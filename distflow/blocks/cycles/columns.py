"""The arcs that commodities hold, as the columns of a linear program."""

from typing import Any, NamedTuple

import numpy as np

from distflow.blocks.cycles.layout import ArcTable, Holdings, Terms, members
from distflow.model.arrays import Floats, Ints


class ArcColumns(NamedTuple):
    """A column for each held arc that is not artificial. Entry i puts `value[i]` of `column[i]`'s flow on `row[i]`."""

    owner: Ints
    key: Ints
    """The column's commodity, and a number that tells the column from that commodity's others in every round."""
    tail: Ints
    head: Ints
    cost: Floats
    upper: Floats
    flow: Floats
    volume: Floats
    """The most that the column's commodity can ship."""
    column: Ints
    row: Ints
    value: Floats
    commodities: int


def real_arcs(holdings: Holdings) -> Ints:
    """The places of the held arcs that do not end at the root."""
    return np.flatnonzero(holdings.arcs.head != holdings.links.shape[2] - 1)


def arc_columns(table: ArcTable, terms: Terms, holdings: Holdings, rows: int) -> ArcColumns:
    held = real_arcs(holdings)
    arc, tail, head, row = (each[held].astype(np.int64) for each in holdings.arcs[:4])
    owner = np.searchsorted(holdings.first, held, side="right") - 1
    key = np.where(arc < len(table.tail), arc, arc + held - holdings.first[owner])  # The hub's arcs come first.
    sides = (np.add.reduceat(np.maximum(way * terms.amount, 0.0), terms.first[:-1]) for way in (1, -1))
    begin, entry = members(table.entry_first.astype(np.int64), arc)
    column, limited = np.repeat(np.arange(len(held)), np.diff(begin)), np.flatnonzero(row < rows)
    value = table.entry_factor[entry] * terms.ratio[owner[column], table.entry_measure[entry]]
    entries: tuple[Any, ...] = (limited, column), (row[limited], table.entry_row[entry]), (np.ones(len(limited)), value)
    by_column = *(each[held] for each in holdings.arcs[4:]), np.minimum(*sides)[owner]
    return ArcColumns._make((owner, key, tail, head, *by_column, *map(np.concatenate, entries), len(terms.ratio)))


def joined_columns(parts: list[ArcColumns]) -> ArcColumns:
    """With the commodities and the columns numbered on from part to part."""
    shifted, owners, columns = [], 0, 0
    for part in parts:
        shifted.append(part._replace(owner=part.owner + owners, column=part.column + columns))
        owners, columns = owners + part.commodities, columns + len(part.owner)
    return ArcColumns._make((*map(np.concatenate, list(zip(*shifted, strict=True))[:-1]), owners))
