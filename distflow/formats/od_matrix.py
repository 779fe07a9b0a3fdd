"""Demands as a square matrix: a row for each origin, and a column for each destination."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from distflow.formats.cells import numbers, unchanged_as
from distflow.formats.headers import candidates
from distflow.formats.hints import Hints
from distflow.model.arrays import Floats, Ints
from distflow.model.network import repeats
from distflow.model.table import Table, plain_id


def matrix_pairs(table: Table, hints: Hints, *, point_is_usual: bool = True) -> Table | None:
    """The matrix's filled cells as `demands`, row by row. None if the table is not such a matrix."""
    headers = table.data.column_names
    if len(headers) < 3 or len(set(headers)) < len(headers):
        return None
    if {"source", "sink", "demand"} <= candidates("demands", headers, hints).keys():
        return None
    # The origins come first in a sheet, and last where a data frame's index was saved.
    corner = next((name for name in (headers[0], headers[-1]) if _labels_rows(table, name)), None)
    if corner is None:
        return None
    origins, zones = table.ids(corner).cast(pa.string()), [name for name in headers if name != corner]
    position = {plain_id(zone): at for at, zone in enumerate(zones)}
    origin = np.array([position.get(name, -1) for name in origins.to_pylist()])
    table.refuse(origin < 0, corner, "the matrix is not square: origin {} has no column")
    table.refuse(repeats(origin), corner, "origin {} has two rows")
    if len(origin) < len(zones):
        table.fail(None, zones[np.setdiff1d(range(len(zones)), origin)[0]], "the matrix is not square: it has no row")

    if all(table.data[zone].type == pa.string() for zone in zones):
        floats = numbers(table, zones, hints.decimal, point_is_usual=point_is_usual)
        table = replace(table, data=pa.table(floats))
    amounts = np.zeros((len(zones), len(zones)))
    for at, zone in enumerate(zones):
        column = replace(table, data=table.data.select([zone]))
        amounts[:, at] = column.numbers(zone, 0.0)
        column.refuse(amounts[:, at] < 0, zone, "{} is negative")
    names = pa.chunked_array([zones])
    return cell_pairs(amounts, origin, unchanged_as(names, pa.int64()) or names, table.origin, table.lines)


def cell_pairs(amounts: Floats, origin: Ints, zones: pa.ChunkedArray, place: str, lines: Ints | None = None) -> Table:
    """Column j of `amounts` is the zone j, and row i the zone `origin[i]`."""
    row, column = np.nonzero(amounts)
    data = {"source": zones.take(origin[row]), "sink": zones.take(column), "demand": amounts[row, column]}
    return Table(pa.table(data), place, None if lines is None else lines[row])


def _labels_rows(table: Table, corner: str) -> bool:
    """Whether most of the other headers are among this column's cells."""
    try:
        cells = set(table.data[corner][: 2 * table.data.num_columns].cast(pa.string()).to_pylist())
    except pa.ArrowException:
        return False
    shared = {plain_id(cell) for cell in cells if cell} & set(map(plain_id, table.data.column_names))
    return 2 * len(shared) > table.data.num_columns - 1
