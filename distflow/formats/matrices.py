"""A SciPy sparse matrix, with its rows and columns, as the three tables of a program."""

from typing import Any

import numpy as np
import pyarrow as pa

from distflow.model.errors import InputError
from distflow.model.table import Table


def is_sparse(data: Any) -> bool:
    return type(data).__module__.startswith("scipy.sparse")


def program_tables(matrix: Any, rows: Table | None, columns: Table | None) -> dict[str, Table]:
    """`rows` and `columns` go by position. One that has no column of ids is numbered from 0."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"matrix: expected real numbers in two dimensions, found {matrix.dtype} of shape {matrix.shape}"
        )
    entries, tables, cells = matrix.tocoo(), {}, {}
    sides = (("row", rows, entries.row), ("column", columns, entries.col))
    for (key, table, place), size in zip(sides, matrix.shape, strict=True):
        numbers = pa.array(np.arange(size))
        if table is None:
            table = Table(pa.table({key: numbers}), key + "s")
        elif len(table) != size:
            table.fail(None, None, f"the table has {len(table):,} rows, but the matrix has {size:,} {key}s")
        elif key not in table:
            table = Table(table.data.add_column(0, key, numbers), table.origin)
        tables[key + "s"], cells[key] = table, table.ids(key).take(place)
    cells["value"] = entries.data.astype(np.float64)
    return {"matrix": Table(pa.table(cells), "matrix"), **tables}
